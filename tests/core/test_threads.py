import pytest

from zacreg.core import each, thread_limit


def test_threads_keep_order_and_pass_on_errors():
    with thread_limit(4):
        assert each(lambda x: x * x, range(50)) == [x * x for x in range(50)]
        with pytest.raises(ZeroDivisionError):
            each(lambda x: 1 / (x - 30), range(50))

"""Compiled kernels give what the same functions give in plain Python."""

import itertools
import pickle
import random
import textwrap
import threading

import numpy as np
import pytest

from zacreg.compiler import cache, kernel
from zacreg.compiler.values import CompileError


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ZACREG_CACHE_DIR", str(tmp_path / "kernels"))


@pytest.fixture
def define(tmp_path):
    numbers = itertools.count()

    def define(arguments, body, before=""):
        path = tmp_path / f"module{next(numbers)}.py"
        body = textwrap.indent(textwrap.dedent(body), "    ")
        path.write_text(
            "import numpy as np\nfrom zacreg.compiler import inlined, kernel\n"
            f"{textwrap.dedent(before)}\n@kernel\ndef f({arguments}):\n{body}\n"
        )
        namespace = {}
        exec(compile(path.read_text(), str(path), "exec"), namespace)
        return namespace["f"]

    return define


def agree(f, *arguments):
    """Both the result and what is left in the arrays."""
    own, plain = (pickle.loads(pickle.dumps(arguments)) for _ in range(2))
    with np.errstate(all="ignore"):
        np.testing.assert_equal((f(*own), own), (f.function(*plain), plain))


def test_integer_operators(define):
    f = define(
        "a, b",
        "return (a + b, a - b, a * b, a // b, a % b, a // 8, a % 8, a // 3, a % -3, a & b, a | b,"
        " a ^ b, ~a, -a, a << 3, a >> 2, a**3, abs(a), min(a, b), max(a, b), a / 4, not a,"
        " a < b, a <= b, a == b, a != b, -3 < a <= b, a in (b, 7), (a > 0) + (b > 0))",
    )
    for a, b in itertools.product([-1000, -17, -8, -1, 0, 1, 7, 8, 999], [-9, -2, -1, 1, 2, 7]):
        assert f(a, b) == f.function(a, b)


def test_integers_wrap_and_never_trap(define):
    f = define("a, b", "return a // b, a % b, a * a, np.uint64(a) >> np.uint64(1), np.int32(a)")
    assert f(5, 0)[:2] == (0, 0)
    assert f(-(2**63), -1) == (-(2**63), 0, 0, 2**62, 0)
    assert f(2**32 + 3, 1)[2:] == (6 * 2**32 + 9, 2**31 + 1, 3)
    with pytest.raises(OverflowError):
        f(2**63, 1)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_float_functions(define, dtype):
    f = define(
        "x, y",
        "return (np.sqrt(x), np.exp(x), np.log(x), np.log1p(x), np.sin(x), np.cos(x), np.floor(x),"
        " np.arccos(x), np.rint(x), np.copysign(x, y), abs(x), x / y, x**y, x**2, min(x, y),"
        " max(x, y), x < y, x >= y, x == y, x != y, not x)",
    )
    for pair in itertools.product(dtype([-2.5, -0.3, 0, 0.5, 1.5, np.inf, np.nan]), repeat=2):
        with np.errstate(all="ignore"):
            expected = np.array(f.function(*pair), float)
        np.testing.assert_allclose(f(*pair), expected, rtol=4 * np.finfo(dtype).eps)


def test_single_precision_stays_single_until_it_meets_a_double(define):
    f = define("x", "return x + np.float32(1), x + 1.0")
    assert f(np.float32(2**-30)) == (1, 1 + 2**-30)


@pytest.mark.parametrize("source", "?BbHhIiQqfd")
def test_loads_and_stores_convert_as_numpy_does(define, source):
    values = np.array([0, 1, 100, 2.75, -3 if source in "bhiqfd" else 127]).astype(source)
    f = define("x, a, b, c, d", "for i in range(len(x)):\n    a[i] = b[i] = c[i] = d[i] = x[i]")
    outputs = [np.empty(len(values), x) for x in "?hqf"]
    assert f(values, *outputs) is None
    for output in outputs:
        np.testing.assert_array_equal(output, values.astype(output.dtype))


def test_rows_negative_indices_tuples_and_constants(define):
    before = """
        TABLE, STEPS = np.array([[1.5, 2], [3, 4]]), (3, -1)

        @inlined
        def pair(row, at):
            if at > 1:
                return 0, row[at]
            return row[at], 0.5
    """
    body = """
        n, m, _ = x.shape
        total, scratch = 0, np.zeros((n, m), np.int32)
        for plane in x:
            for step in STEPS:
                both = pair(plane[-1], step) + (TABLE[1, step % 2], len(STEPS))
                for k in range(-4, 4):
                    total += both[k] * (k + 6)
        for i in range(n - 1, -1, stride[0]):
            x[i, 0, -2], x[i][1, 0] = x[i, 1, 0], x[i, 0, -2]
            scratch[i, -1] += i
        return total, scratch[n - 1, m - 1], scratch[0, 0] == 0
    """
    agree(define("x, stride", body, before), np.arange(40.0).reshape(5, 2, 4), (-2, 1.0))


def test_a_variable_widens_across_nested_loops(define):
    body = """
        a = b = c = 1
        for _ in range(n):
            for _ in range(2):
                a, b = b, c
            c = c / 2
        return a, b, c
    """
    f = define("n", body)
    assert [f(n) for n in range(4)] == [f.function(n) for n in range(4)]


def random_block(rng, depth, in_loop):
    def term():
        x, y = rng.choices("abc", k=2)
        return rng.choice([x, f"x[{x} % 9 - 4]", f"({x} if {test()} else {y} // 3)", f"{x} * {y}"])

    def test():
        x, y, z = rng.sample("abc", 3)
        return rng.choice(
            [f"{x} < {y}", f"{x} % 2 and not {y} > {z}", f"{x} < {y} <= {z} or {x} & 4"]
        )

    def inner(loop):
        return textwrap.indent(random_block(rng, depth + 1, loop), "    ")

    lines = []
    for _ in range(rng.randint(2, 3)):
        x, y = rng.sample("abc", 2)
        leave = rng.choice(["return a, b, c", *["break", "continue"] * 3 * in_loop])
        match rng.randrange(6 if depth < 3 else 3):
            case 0:
                lines += [f"{x}, {y} = ({term()} + {term()}) % 101 - 50, {x}"]
            case 1:
                lines += [f"x[{x} % 5] ^= {term()}"]
            case 2:
                lines += [f"if {test()} and {x} % 3 == 0:\n    {leave}"]
            case 3:
                lines += [f"if {test()}:", inner(in_loop), "else:", inner(in_loop)]
            case 4:
                lines += [
                    f"for {x} in range({x} % 7, {y} % 5, {rng.choice([1, 2, -1])}):",
                    inner(True),
                ]
            case 5:
                count = f"n{depth}"
                lines += [f"{count} = 3\nwhile {count}:\n    {count} -= 1", inner(True)]
    return "\n".join(lines)


@pytest.mark.parametrize("seed", range(25))
def test_random_programs(define, seed):
    rng = random.Random(seed)
    f = define("a, b, c, x", random_block(rng, 0, False) + "\nreturn c, b, a")
    for _ in range(20):
        agree(f, *rng.sample(range(-50, 50), 3), np.array(rng.sample(range(-50, 50), 5)))


@kernel
def _copy(source, target):
    for i in range(len(source)):
        target[i] = source[i]


def test_any_layout_is_read():
    values, frozen = np.arange(4.0), np.arange(4.0)
    frozen.flags.writeable = False
    unaligned = np.frombuffer(b"\0" + values.tobytes(), offset=1)
    subclass = values.view(np.recarray)
    for source in (
        values,
        frozen,
        values.repeat(2)[::2],
        values.astype(">f8"),
        unaligned,
        subclass,
    ):
        _copy(source, target := np.zeros(4))
        np.testing.assert_array_equal(target, values)


def test_an_output_is_never_a_copy():
    frozen = np.zeros(4)
    frozen.flags.writeable = False
    for target in (frozen, np.zeros(8)[::2], np.zeros(4, ">f8")):
        with pytest.raises(TypeError, match="_copy writes to an array that is read-only or not"):
            _copy(np.ones(4), target)
        assert not target.any()


@pytest.mark.parametrize("argument", [[1.0], None, np.ones(1, complex), np.ones(1, np.float16)])
def test_other_arguments_are_refused(argument):
    with pytest.raises(TypeError, match="a kernel takes numbers, arrays of them and tuples"):
        _copy(argument, np.zeros(1))


def test_checking_finds_bad_indices_and_overlaps(define, monkeypatch):
    monkeypatch.setenv("ZACREG_CHECK_KERNELS", "1")
    f, x = define("x, y, i", "y[0] = x[1, i]\nreturn y[0]"), np.arange(9).reshape(3, 3)
    assert [f(x, np.zeros(1), i) for i in (-3, 2)] == [3, 5]
    for i in (-4, 3):
        with pytest.raises(IndexError, match="out of bounds in f"):
            f(x, np.zeros(1), i)
    with pytest.raises(ValueError, match="given twice"):
        f(x, x[2], 0)


def test_too_large_an_array_is_a_memory_error(define):
    f = define("n, i", "x = np.zeros(n)\nx[i] = 2\nreturn x[n - 1 - i]")
    assert f(1, 0) == 2
    with pytest.raises(MemoryError, match="no memory in f"):
        f(2**59, 0)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("return [n]", r"'\[n\]' is not supported"),
        ("assert n", "'assert n' is not supported"),
        ("return x + 1", "a number is needed"),
        ("return x", "a number is needed"),
        ("return x[n / 2]", "an index must be an integer"),
        ("return x[n, n]", "2 indices for 1 axes"),
        ("return (n, n)[2]", "no such item"),
        ("return sum(x)", "sum cannot be called"),
        ("return n or 2", "take booleans"),
        ("return np.uint64(n) + n", "may be negative"),
        ("return missing", "missing is not defined"),
        ("if n:\n    y = 1\nreturn y", "y does not hold one kind"),
        ("for i in range(n):\n    y = 1\nreturn y", "y does not hold one kind"),
        ("if n:\n    return 1", "does not return one kind"),
        ("while n:\n    y = np.empty(n)", "outside its loops"),
    ],
)
def test_what_is_outside_the_subset_is_named(define, body, cause):
    with pytest.raises(CompileError, match=cause):
        define("x, n", body)(np.ones(3), 1)


def test_an_error_names_its_line(define):
    with pytest.raises(CompileError) as raised:
        define("n", "if n:\n    n = {}")(1)
    assert raised.value.__notes__[0].endswith("module0.py, line 7")


def test_a_file_that_changes_after_its_import_does_not_change_the_kernel(define, tmp_path):
    f = define("", "return 1")
    (tmp_path / "module0.py").write_text("@kernel\ndef f():\n    return 2")
    assert f() == 1


def test_a_missing_source_is_named():
    with pytest.raises(CompileError, match=r"keep zacreg's \.py files"):
        kernel(eval("lambda: 1"))()


def test_threads_may_make_the_first_call_together(define):
    f, results = define("x", "return 2 * x"), {}
    threads = [
        threading.Thread(target=lambda x=x: results.update({x: f(x)})) for x in (1, 2.5, 3, 4.5)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert results == {1: 2, 2.5: 5, 3: 6, 4.5: 9}
    assert len(f.versions) == len(list(cache.folders()[0].iterdir())) == 2

"""Compiled kernels are kept on disk, and never outlive the source that they were made from."""

import os
import subprocess
import sys

HELPER = """
from zacreg.core import inlined
OFFSET = {offset}

@inlined
def helper(x):
    return {factor} * x + OFFSET
"""
CALLER = """
from zacreg.core import kernel
from helper import helper

@kernel
def caller(x):
    return helper(x)

print(caller(10), sum(caller.stats.cache_hits.values()))
"""


def test_a_changed_helper_in_another_file_is_compiled_again(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)

    def answer_and_hits(factor, offset):
        (tmp_path / "helper.py").write_text(HELPER.format(factor=factor, offset=offset))
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        command = [sys.executable, str(tmp_path / "caller.py")]
        return subprocess.check_output(command, env=environment, text=True).split()

    assert answer_and_hits(2, 0) == ["20", "0"]
    assert answer_and_hits(2, 0) == ["20", "1"]
    assert answer_and_hits(3, 0) == ["30", "0"]
    assert answer_and_hits(3, 1) == ["31", "0"]

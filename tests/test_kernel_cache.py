"""Compiled kernels are kept on disk, and never outlive the source that they were made from."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import zacreg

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


EVERY_JOB = """
import importlib, os, pathlib, sys, numpy as np, zacreg
from numba.core import event
from zacreg.cli.compile import JOBS
from zacreg.core.kernels import _Cache

assert zacreg.__file__.startswith(sys.argv[1])
package = pathlib.Path(zacreg.__file__).parent
with event.install_recorder("numba:compile") as compiled:
    for job in JOBS.values():
        job()
    src, dst = zacreg.shapes.load("clutter_src"), zacreg.shapes.load("clutter_dst")
    assert zacreg.register(np.float32(src), np.asfortranarray(dst)).trusted
print(sorted({x.data["dispatcher"].py_func.__name__ for _, x in compiled.buffer}))
unused = []
for path in package.rglob("*.py"):
    if "\\n@kernel" in path.read_text("utf-8"):
        name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        for value in vars(importlib.import_module(name)).values():
            if isinstance(getattr(value, "_cache", None), _Cache) and not value.signatures:
                unused.append(value.py_func.__name__)
print(unused)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it changes user as Linux does")
def test_after_compile_another_user_of_a_read_only_install_compiles_nothing():
    with tempfile.TemporaryDirectory() as folder:
        install, source = Path(folder, "zacreg"), Path(zacreg.__file__).parent
        shutil.copytree(source, install)  # With the kernels so far, which only saves time.
        shapes = zacreg.shapes.path("cat").parent
        shutil.copytree(shapes, install / "shape_files", dirs_exist_ok=True)
        plain = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA")}
        settings = {"cwd": folder, "env": plain | {"PYTHONPATH": folder}, "text": True}
        said = subprocess.check_output([sys.executable, "-m", "zacreg", "compile"], **settings)
        assert f"{install}, for every user" in said

        paths = [Path(folder), *Path(folder).rglob("*")]
        for path in paths:
            os.utime(path, (0, 0))  # As unpacking an image may leave them.
            path.chmod(0o555)
        settings["env"] |= {"HOME": folder, "XDG_CACHE_HOME": folder, "MPLCONFIGDIR": folder}
        try:
            command = [*without_privileges(), sys.executable, "-c", EVERY_JOB, folder]
            compiled, unused = subprocess.check_output(command, **settings).splitlines()
        finally:
            for path in paths:
                path.chmod(0o755)
    assert compiled == "[]"
    assert unused == "['_describe']"  # Only other kernels call it.


def without_privileges():
    """Root writes anywhere, so it becomes another user, who may still read root's interpreter."""
    if os.geteuid():
        return []
    reading = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
    command = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", *reading]
    if not shutil.which("setpriv") or subprocess.run([*command, "true"], check=False).returncode:
        pytest.skip("setpriv cannot change the user here")
    return command

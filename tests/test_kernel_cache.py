"""Compiled kernels are kept on disk, and never outlive the source that they were made from."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import zacreg
from zacreg.compiler import cache

HELPER = """
from zacreg.compiler import inlined
OFFSET = {offset}

@inlined
def helper(x):
    return {factor} * x + OFFSET
"""
CALLER = """
from zacreg.compiler import kernel, on_first_compile
from helper import helper

@kernel
def caller(x):
    return helper(x)

with on_first_compile(lambda: print("compiled")):
    print(caller(10))
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)

    def run(factor=2, offset=0, **settings):
        (tmp_path / "helper.py").write_text(HELPER.format(factor=factor, offset=offset))
        settings |= {"PYTHONDONTWRITEBYTECODE": "1", "ZACREG_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, str(tmp_path / "caller.py")]
        return subprocess.check_output(command, env=os.environ | settings, text=True).split()

    return run


def test_a_changed_helper_in_another_file_is_compiled_again(run):
    assert run(2, 0) == ["compiled", "20"]
    assert run(2, 0) == ["20"]
    assert run(3, 0) == ["compiled", "30"]
    assert run(3, 1) == ["compiled", "31"]


def test_a_damaged_file_is_replaced(run, tmp_path):
    run()
    [path] = tmp_path.glob("*.kernel")
    path.write_bytes(path.read_bytes()[:-200] + bytes(200))
    assert run() == ["compiled", "20"]
    assert run() == ["20"]


def test_code_for_one_processor_is_not_run_for_another(run):
    run()
    assert run(ZACREG_CPU="generic") == ["compiled", "20"]
    assert run(ZACREG_CPU="generic") == ["20"]


def test_an_unknown_processor_is_named(run, capfd):
    with pytest.raises(subprocess.CalledProcessError):
        run(ZACREG_CPU="pentium9")
    assert "InputError: ZACREG_CPU must be one of generic" in capfd.readouterr().err


def test_the_first_folder_that_can_be_written_is_used(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path / "file" / "no", tmp_path / "yes"])
    cache.save("name", b"code")
    assert cache.load("name") == b"code"
    assert [x.name for x in (tmp_path / "yes").iterdir()] == ["name.kernel"]


def test_the_folder_that_was_set_for_release_0_1_is_still_used(monkeypatch):
    monkeypatch.delenv("ZACREG_CACHE_DIR", raising=False)
    monkeypatch.setenv("NUMBA_CACHE_DIR", "kernels")
    assert cache.folders()[0] == Path("kernels")


EVERY_JOB = """
import importlib, os, pathlib, sys, numpy as np, zacreg
from zacreg.cli.compile import JOBS
from zacreg.compiler.dispatch import Kernel, on_first_compile

assert zacreg.__file__.startswith(sys.argv[1])
package = pathlib.Path(zacreg.__file__).parent
compiled = []
with on_first_compile(lambda: compiled.append(job.__name__)):
    for job in JOBS.values():
        job()
    src, dst = zacreg.shapes.load("clutter_src"), zacreg.shapes.load("clutter_dst")
    assert zacreg.register(np.float32(src), np.asfortranarray(dst)).trusted
print(compiled)
unused = []
for path in package.rglob("*.py"):
    if "\\n@kernel" in path.read_text("utf-8"):
        name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        for value in vars(importlib.import_module(name)).values():
            if isinstance(value, Kernel) and not value.versions:
                unused.append(value.__name__)
print(unused)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it changes user as Linux does")
def test_after_compile_another_user_of_a_read_only_install_compiles_nothing():
    with tempfile.TemporaryDirectory() as folder:
        install, source = Path(folder, "zacreg"), Path(zacreg.__file__).parent
        shutil.copytree(source, install)  # With the kernels so far, which only saves time.
        shapes = zacreg.shapes.path("cat").parent
        shutil.copytree(shapes, install / "shape_files", dirs_exist_ok=True)
        plain = {key: value for key, value in os.environ.items() if not key.endswith("CACHE_DIR")}
        settings = {"cwd": folder, "env": plain | {"PYTHONPATH": folder}, "text": True}
        said = subprocess.check_output([sys.executable, "-m", "zacreg", "compile"], **settings)
        assert f"{install}/__pycache__, for every user" in said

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
    assert compiled == unused == "[]"


def without_privileges():
    """Root writes anywhere, so it becomes another user, who may still read root's interpreter."""
    if os.geteuid():
        return []
    reading = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
    command = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", *reading]
    if not shutil.which("setpriv") or subprocess.run([*command, "true"], check=False).returncode:
        pytest.skip("setpriv cannot change the user here")
    return command

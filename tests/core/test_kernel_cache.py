"""Compiled kernels are kept on disk, and never outlive the source that they were made from."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import zacreg
from zacreg.core import kernel_cache as cache

HELPER = """
from zacreg.core.kernels import inlined
OFFSET = {offset}

@inlined
def helper(x):
    return {factor} * x + OFFSET
"""
CALLER = """
from zacreg.core.kernels import kernel
from helper import helper

@kernel
def caller(x):
    return helper(x)

value = caller(10)
print("compiled" * len(caller.stats.cache_misses), value)
caller(0.5)
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)

    def run(factor=2, offset=0, stderr=None, **settings):
        (tmp_path / "helper.py").write_text(HELPER.format(factor=factor, offset=offset))
        settings |= {"PYTHONDONTWRITEBYTECODE": "1", "ZACREG_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, str(tmp_path / "caller.py")]
        return subprocess.check_output(
            command, env=os.environ | settings, text=True, stderr=stderr
        ).split()

    return run


def test_a_changed_helper_in_another_file_is_compiled_again(run):
    assert run(2, 0) == ["compiled", "20"]
    assert run(2, 0) == ["20"]
    assert run(3, 0) == ["compiled", "30"]
    assert run(3, 1) == ["compiled", "31"]


def test_a_damaged_file_is_replaced(run, tmp_path):
    run()
    for path in tmp_path.glob("*.kernel"):
        path.write_bytes(path.read_bytes()[:-200] + bytes(200))
    assert run() == ["compiled", "20"]
    assert run() == ["20"]


@pytest.mark.skipif(os.name != "posix", reason="it needs POSIX permissions and terminals")
def test_a_file_that_others_could_have_written_is_not_run(run, tmp_path):
    run()
    for path in tmp_path.glob("*.kernel"):
        path.chmod(0o666)
    assert run() == ["compiled", "20"]
    assert run() == ["20"]


@pytest.mark.skipif(os.name != "posix", reason="it needs POSIX permissions and terminals")
def test_compiling_is_announced_once_and_only_on_a_terminal(run, capfd):
    run()
    assert not capfd.readouterr().err
    ours, theirs = os.openpty()
    run(3, stderr=theirs)
    run(3, stderr=theirs)
    os.close(theirs)
    assert os.read(ours, 1000).count(b"compiling") == 1
    os.close(ours)


def test_indices_are_checked_on_request(tmp_path):
    code = (
        "import numpy as np; from zacreg.models.poses import _scales;"
        "_scales(np.ones((9, 2, 3)), np.empty(99)[:1])"
    )
    settings = os.environ | {"ZACREG_CHECK_KERNELS": "1", "ZACREG_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", code], env=settings, capture_output=True)
    assert b"IndexError" in done.stderr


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
from numba.core.dispatcher import Dispatcher

assert zacreg.__file__.startswith(sys.argv[1])
package = pathlib.Path(zacreg.__file__).parent
for job in JOBS.values():
    job()
src, dst = zacreg.shapes.load("clutter_src"), zacreg.shapes.load("clutter_dst")
src.flags.writeable = False
assert zacreg.register(src, np.asfortranarray(dst, np.float32)).trusted
kernels = {}
for path in package.rglob("*.py"):
    if "\\n@kernel" in path.read_text("utf-8"):
        name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        for key, value in vars(importlib.import_module(name)).items():
            if isinstance(value, Dispatcher) and not value.targetoptions.get("forceinline"):
                kernels[f"{name}.{key}"] = value
print([name for name, value in kernels.items() if value.stats.cache_misses])
print([name for name, value in kernels.items() if not 1 <= len(value.signatures) <= 2])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it changes user as Linux does")
def test_after_compile_another_user_of_a_read_only_install_compiles_nothing():
    with tempfile.TemporaryDirectory() as folder:
        install, source = Path(folder, "zacreg"), Path(zacreg.__file__).parent
        shutil.copytree(source, install)
        kernels = Path(folder, *cache.IN_INSTALL.parts[-2:])
        shutil.copytree(cache.writable_folder(), kernels)  # This only saves time.
        shapes = zacreg.shapes.path("cat").parent
        shutil.copytree(shapes, install / "shape_files", dirs_exist_ok=True)
        plain = {key: value for key, value in os.environ.items() if not key.endswith("CACHE_DIR")}
        settings = {"cwd": folder, "env": plain | {"PYTHONPATH": folder}, "text": True}
        said = subprocess.check_output([sys.executable, "-m", "zacreg", "compile"], **settings)
        assert f"{kernels}, for every user" in said
        assert not list(install.rglob("*.kernel"))  # They would outlive pip uninstall.

        paths = [Path(folder), *Path(folder).rglob("*")]
        for path in paths:
            os.utime(path, (0, 0))  # As unpacking an image may leave them.
            path.chmod(0o555)
        settings["env"] |= {"HOME": folder, "XDG_CACHE_HOME": folder, "MPLCONFIGDIR": folder}
        try:
            command = [*without_privileges(), sys.executable, "-c", EVERY_JOB, folder]
            compiled, unused_or_many = subprocess.check_output(command, **settings).splitlines()
        finally:
            for path in paths:
                path.chmod(0o755)
    assert compiled == unused_or_many == "[]"


def without_privileges():
    """Root writes anywhere, so it becomes another user, who may still read root's interpreter."""
    if os.geteuid():
        return []
    reading = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
    command = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", *reading]
    if not shutil.which("setpriv") or subprocess.run([*command, "true"], check=False).returncode:
        pytest.skip("setpriv cannot change the user here")
    return command

"""Every example script and every Python block of the docs runs, in an empty folder."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import KDTree

import zacreg
from zacreg import InputError, shapes

ROOT = Path(__file__).resolve().parents[1]
OPTIONAL = "open3d|pygmtools|skimage|pandas|trimesh|dask|distributed|pycpd|laspy|pye57|SimpleITK"


def blocks(page):
    """Each block, padded so that a traceback gives its line in the page."""
    text = page.read_text("utf-8")
    found = re.finditer(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return ["\n" * text.count("\n", 0, block.start(1)) + block[1] for block in found]


def skip_without_its_libraries(code):
    for library in re.findall(rf"^\s*(?:import|from) ({OPTIONAL})\b", code, re.MULTILINE):
        pytest.importorskip(library, exc_type=ImportError)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example(script, monkeypatch, capsys):
    skip_without_its_libraries(script.read_text("utf-8"))
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if blocks(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_python_in_the_docs(page):
    namespace = {"__name__": "__main__"}
    for block in blocks(page):
        skip_without_its_libraries(block)
        exec(compile(block, str(page), "exec"), namespace)


def test_the_shapes_are_what_their_script_draws(tmp_path):
    runpy.run_path(str(ROOT / "shapes/make_shapes.py"))["main"](tmp_path)
    for name in shapes.NAMES:
        drawn = zacreg.read_points(tmp_path / shapes.path(name).name)
        # Rounding may decide differently, on another processor, whether a grazing ray arrives.
        assert abs(len(drawn) - len(shapes.load(name))) <= len(drawn) // 1000
        assert np.quantile(KDTree(drawn).query(shapes.load(name))[0], 0.99) < 2e-4


@pytest.mark.parametrize(("pair", "close"), [("clutter", 0.015), ("scan", 0.001)])
def test_true_poses_overlap_their_pairs_in_part(pair, close):
    moved = shapes.true_pose(pair)(shapes.load(f"{pair}_src"))
    assert 0.5 < np.mean(KDTree(shapes.load(f"{pair}_dst")).query(moved)[0] < close) < 0.9


def test_an_unknown_shape_lists_the_known_ones():
    with pytest.raises(InputError, match="bird, cat"):
        shapes.load("dog")

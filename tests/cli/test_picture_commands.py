"""Pictures on the command line."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageDraw

import zacreg
from zacreg.pictures.files import read_raster

pytest.importorskip("skimage")

CORNERS = np.array([[10, 8], [80, 8], [80, 25], [35, 25], [35, 60], [10, 60]])
PALETTE = [0, 0, 0, 200, 0, 0, 0, 90, 0]


@pytest.fixture(autouse=True)
def labels(tmp_path, monkeypatch):
    """Classes with a palette in src.png, and a quarter turn of them in dst.png and turn.json."""
    monkeypatch.chdir(tmp_path)
    image = Image.new("P", (100, 70))
    image.putpalette(PALETTE)
    ImageDraw.Draw(image).polygon(CORNERS.ravel().tolist(), 1)
    ImageDraw.Draw(image).ellipse([15, 30, 28, 50], 2)
    image.save("src.png")
    image.transpose(Image.Transpose.ROTATE_90).save("dst.png")
    zacreg.RigidTransform([[0, 1], [-1, 0]], [0, 99]).save("turn.json")
    return np.array(image)


def test_register_writes_the_resampled_picture(cli, labels):
    outputs = "-o", "out.png", "--plot", "over.png", "--animate", "film.gif", "--json"
    status, out, _ = cli("register", "src.png", "dst.png", *outputs)
    assert status == 0
    assert json.loads(out)["coordinates"]["src"] == "the labels' boundaries"
    with Image.open("out.png") as written:
        assert np.array_equal(written, np.rot90(labels))
        assert written.getpalette()[:9] == PALETTE
    with Image.open("over.png") as plot, Image.open("film.gif") as film:
        assert plot.width > 2 * plot.height
        assert film.n_frames >= 4


def test_a_batch_of_pictures(cli, labels):
    Path("pairs.csv").write_text("src,dst,out\nsrc.png,dst.png,out.tif\n")
    assert cli("batch", "pairs.csv")[0] == 0
    assert np.array_equal(read_raster("out.tif").pixels, np.rot90(labels))


def test_points_onto_a_picture(cli, labels):
    assert cli("outline", "src.png", "-o", "points.csv")[0] == 0
    np.save("dst.npy", np.rot90(labels))
    assert cli("register", "points.csv", "dst.npy", "-o", "aligned.csv")[0] == 0
    assert cli("apply", "turn.json", "src.png", "-o", "moved.csv")[0] == 0
    aligned, moved = map(zacreg.read_points, ("aligned.csv", "moved.csv"))
    assert aligned == pytest.approx(moved, abs=0.05)


@pytest.mark.parametrize(
    ("name", "dtype", "channels"),
    [
        ("a.png", bool, ()),
        ("a.png", np.uint16, ()),
        ("a.png", np.uint8, (4,)),
        ("a.tif", np.uint16, (3,)),
        ("a.tif", np.uint8, (2,)),
        ("a.tif", np.int16, ()),
        ("a.tif", np.float64, ()),
    ],
)
def test_apply_keeps_every_bit(cli, name, dtype, channels):
    pixels = np.random.default_rng(0).integers(0, 60_000, (70, 100, *channels)).astype(dtype)
    np.save("in.npy", pixels)
    assert cli("apply", "turn.json", "in.npy", "--like", "dst.png", "-o", name)[0] == 0
    assert (
        cli("apply", "turn.json", name, "--inverse", "--size", "100x70", "-o", "back.npy")[0] == 0
    )
    assert np.load("back.npy").dtype == dtype
    assert np.array_equal(np.load("back.npy"), pixels)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("register points.csv dst.png -o out.png", "no pixels to resample"),
        ("register src.png points.csv -o out.png", "gives no size"),
        ("register deep.png dst.png -o out.jpg", "cannot hold these uint16"),
        ("register src.png dst.png --animate out.avi", "a film ends in"),
        ("register src.png dst.png -o dst.png", "is an input"),
        ("apply turn.json src.png -o out.png --size 7", "WIDTHxHEIGHT"),
        ("apply turn.json src.png -o out.png --size 7x7x7", "3-D"),
        ("apply turn.json points.csv -o out.csv --order 1", "are for a picture"),
    ],
)
def test_what_cannot_be_written_is_refused(cli, labels, arguments, cause):
    zacreg.write_points("points.csv", CORNERS)
    Image.fromarray(labels * np.uint16(999)).save("deep.png")
    status, _, err = cli(*arguments.split())
    assert (status, cause in err) == (2, True), err
    assert not list(Path().glob("out.*"))

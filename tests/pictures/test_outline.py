"""Outlines of masks, labels, photographs, volumes and contours, against shapes of known form."""

import sys

import numpy as np
import pytest
from PIL import Image
from scipy.spatial import KDTree

import zacreg
from zacreg import InputError

Y, X = np.mgrid[:70, :100]
CENTRE, RADIUS = np.array([60.3, 30.6]), 21.7
BEYOND = np.hypot(X - CENTRE[0], Y - CENTRE[1]) - RADIUS
MASK, COVER = BEYOND < 0, np.clip(0.5 - BEYOND, 0, 1)
GREY = (255 * COVER).round().astype(np.uint8)
NOISE = np.random.default_rng(0).normal(size=(70, 100, 3))
CORNERS = np.array([[10, 8], [80, 8], [80, 25], [35, 25], [35, 60], [10, 60]])
TURN = zacreg.RigidTransform([[0.8, -0.6], [0.6, 0.8]], [50, 5])


@pytest.fixture
def skimage():
    return pytest.importorskip("skimage")


def off_the_circle(points):
    """The root mean square, once the points are seen to go all the way round."""
    arms = points - CENTRE
    assert np.histogram(np.arctan2(*arms.T), 24, (-np.pi, np.pi))[0].all()
    return np.sqrt(np.mean((np.hypot(*arms.T) - RADIUS) ** 2))


ARRAYS = {
    "mask": (MASK, 0.2),
    "dark on light": (np.where(MASK, 3, 200), 0.2),
    "NaN outside": (np.where(MASK, 1.0, np.nan), 0.2),
    "masked": (np.ma.masked_array(np.ones(MASK.shape), ~MASK), 0.2),
    "smoothed": (GREY, 0.06),
    "half floats": (COVER.astype(np.float16), 0.06),
    "probabilities": (1 / (1 + np.exp(BEYOND)), 0.06),
    "red on a green as bright": (np.dstack([GREY, 255 - GREY, 0 * GREY]), 0.06),
    "cut-out": (np.dstack([(128 + 30 * NOISE).astype(np.uint8), GREY]), 0.06),
    "unevenly lit": (80 * COVER + 2 * X + 2 * NOISE[..., 0], 0.1),
}


@pytest.mark.parametrize("name", ARRAYS)
def test_a_disc_to_a_fraction_of_a_pixel(skimage, name):
    picture, allowed = ARRAYS[name]
    assert off_the_circle(zacreg.outline(picture)) < allowed


FILES = {
    "bits.png": lambda: Image.fromarray(MASK),
    "deep.png": lambda: Image.fromarray(GREY.astype(np.uint16) + 1000),
    "palette.gif": lambda: Image.fromarray(np.dstack(3 * [GREY])).quantize(32),
    "alpha.png": lambda: Image.fromarray(np.dstack([0 * GREY, GREY])),
    "lossy.JPG": lambda: Image.fromarray(GREY),
    "print.jpg": lambda: Image.fromarray(GREY).convert("CMYK"),
    "floats.tif": lambda: Image.fromarray(COVER.astype(np.float32)),
}


@pytest.mark.parametrize("name", FILES)
def test_files(skimage, name, tmp_path):
    FILES[name]().save(tmp_path / name)
    assert off_the_circle(zacreg.outline(tmp_path / name)) < 0.2
    assert off_the_circle(zacreg.outline(Image.open(tmp_path / name))) < 0.2


@pytest.mark.parametrize("name", ["phone.jpg", "scan.tif"])
def test_a_picture_is_turned_as_its_exif_says(skimage, tmp_path, name):
    exif = Image.Exif()
    exif[274] = 6  # To be turned clockwise.
    Image.fromarray(np.rot90(GREY)).save(tmp_path / name, exif=exif)
    assert off_the_circle(zacreg.outline(tmp_path / name)) < 0.1


def test_the_axes_are_those_of_scikit_image_and_opencv(skimage):
    (rows_and_columns,) = skimage.measure.find_contours(COVER, 0.5)
    assert KDTree(rows_and_columns[:, ::-1]).query(zacreg.outline(COVER))[0].max() < 1e-4
    cv2 = pytest.importorskip("cv2")
    mask = cv2.fillPoly(np.zeros((70, 100), np.uint8), [CORNERS], 1)
    cv2.circle(mask, (70, 50), 9, 1, -1)
    contours = cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]
    # OpenCV's contours join the centres of the outer pixels, half a pixel further in.
    for first, second in ((mask, contours), (contours, mask)):
        assert KDTree(zacreg.outline(first)).query(zacreg.outline(second))[0].max() < 1
    assert zacreg.register(contours, mask).transform(CORNERS) == pytest.approx(CORNERS, abs=0.8)


@pytest.mark.parametrize("colours", [np.array([0, 7, 8, 300]), np.eye(4, 3, dtype=np.uint8)])
def test_labels_have_one_point_between_any_two_pixels_that_differ(skimage, colours):
    labels = MASK * (1 + (X > 55))
    labels[5, 3:30] = labels[60, 5] = 3  # A hairline and a speck.
    labels[:9, 90:] = 2  # The frame is no boundary.
    points = zacreg.outline(colours[labels])
    ends = [labels[tuple(side(points).astype(int)[:, ::-1].T)] for side in (np.floor, np.ceil)]
    assert (ends[0] != ends[1]).all()
    assert len(points) == sum(np.count_nonzero(np.diff(labels, axis=axis)) for axis in (0, 1))


def test_kind_overrules_the_guess(skimage):
    rings = 200 * MASK + 10 * (BEYOND < -10)
    assert off_the_circle(zacreg.outline(rings)) > 3
    assert off_the_circle(zacreg.outline(rings, kind="mask")) < 0.2
    assert off_the_circle(zacreg.outline(rings, kind="edges")) < 0.3


def test_an_enlarged_photograph_is_no_label_image(skimage):
    blocky = np.kron(80 * COVER + 2 * X + 2 * NOISE[..., 0], np.ones((2, 2))).astype(int)
    assert off_the_circle((zacreg.outline(blocky) - 0.5) / 2) < 0.2


def test_a_volume_gives_its_surface(skimage, tmp_path):
    z, y, x = np.mgrid[:24, :30, :40]
    ball = np.sqrt((x - 25.2) ** 2 + (y - 14.5) ** 2 + (z - 11.3) ** 2) < 9
    points = zacreg.outline(ball)
    assert np.abs(np.linalg.norm(points - [25.2, 14.5, 11.3], axis=1) - 9).mean() < 0.2
    first, *others = map(Image.fromarray, ball * np.uint8(255))
    first.save(tmp_path / "stack.tif", save_all=True, append_images=others, compression="tiff_lzw")
    assert np.array_equal(zacreg.outline(tmp_path / "stack.tif"), points)
    with pytest.raises(InputError, match="threshold it"):
        zacreg.outline(x + y * z)


def test_polygons_close_and_open_curves_do_not():
    points = zacreg.outline(CORNERS)
    assert KDTree(points).query([*CORNERS, [10, 34]])[0].max() < 0.2
    assert np.ptp(np.linalg.norm(np.diff(points, axis=0), axis=1)) < 0.01
    turns = np.linspace(0, np.pi, 40)
    arcs = zacreg.outline([np.column_stack([np.cos(turns), np.sin(turns)])] * 2)
    assert np.hypot(*arcs.T) == pytest.approx(1, abs=0.001)


@pytest.mark.parametrize("mirror", [False, True])
def test_six_corners_on_an_outline_are_a_shape(mirror):
    scene = TURN(zacreg.outline(CORNERS))[1::4]
    result = zacreg.register(CORNERS * [1 - 2 * mirror, 1], scene, mirror=mirror)
    assert result.trusted
    assert result.aligned == pytest.approx(TURN(CORNERS), abs=0.05)
    assert zacreg.register(scene, CORNERS).aligned == pytest.approx(TURN.inverse()(scene), abs=0.05)


def test_a_few_points_of_a_curve_may_still_be_its_partners():
    cat = zacreg.shapes.load("cat")
    result = zacreg.register(cat[::14], TURN(cat))
    assert result.aligned == pytest.approx(TURN(cat[::14]), abs=1e-6)


def test_register_takes_masks(skimage):
    src = skimage.draw.polygon2mask((70, 100), CORNERS[:, ::-1] + 0.5)
    dst = skimage.draw.polygon2mask((110, 130), TURN(CORNERS + 0.5)[:, ::-1])
    result = zacreg.register(src, dst * 5)
    assert result.trusted
    assert len(result.aligned) == len(zacreg.outline(src))
    assert result.transform(CORNERS) == pytest.approx(TURN(CORNERS), abs=0.15)


def test_a_photograph_in_floats_is_pointed_to_outline():
    with pytest.raises(InputError, match=r"pass zacreg.outline\(src\)"):
        zacreg.register(NOISE[..., 0], CORNERS)


@pytest.mark.parametrize(
    ("picture", "cause"),
    [
        (np.zeros((20, 20)), "blank"),
        ((), "blank"),
        (np.full((20, 20), np.nan), "only NaN"),
        (np.zeros(30), "has shape"),
        (np.full((9, 9), "a"), "holds numbers"),
        ([[0, 0], [1, np.nan], [2, 2]], "NaN"),
        ([[0, 0, 1], [1]], "differ in length"),
        ("points.csv", "a picture ends in"),
        ("absent.png", "cannot read absent.png"),
    ],
)
def test_bad_pictures(picture, cause):
    with pytest.raises(InputError, match=cause):
        zacreg.outline(picture)


def test_a_cut_off_file(tmp_path):
    Image.fromarray(GREY).save(path := tmp_path / "cut.png")
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match=r"cut\.png: it is cut off"):
        zacreg.outline(path)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "skimage.measure", None)
    with pytest.raises(InputError, match="pip install scikit-image"):
        zacreg.outline(MASK)

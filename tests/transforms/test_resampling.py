"""``Transform.resample``, against scikit-image, OpenCV and images that hold their coordinates."""

import numpy as np
import pytest
from scipy import ndimage

from zacreg import AffineTransform, InputError, RigidTransform, Warp

RNG = np.random.default_rng(0)
PHOTO = ndimage.gaussian_filter(RNG.random((60, 80, 3)), (2, 2, 0))
MOVE = AffineTransform([[0.9, -0.4, 20.3], [0.3, 1.1, -6.1], [0, 0, 1]])


def coordinates(*shape):
    """An image whose channels are each pixel's own x, y and z."""
    return np.moveaxis(np.indices(shape, float)[::-1], 0, -1)


@pytest.mark.parametrize("order", [0, 1])
def test_the_axes_are_those_of_scikit_image_and_opencv(order):
    ours = MOVE.resample(PHOTO, (70, 90), order=order, fill=np.nan)
    inner = ndimage.binary_erosion(np.isfinite(ours[..., 0]), iterations=2)
    assert inner.mean() > 0.5
    warp = pytest.importorskip("skimage.transform").warp
    theirs = warp(PHOTO, np.linalg.inv(MOVE.matrix), output_shape=(70, 90), order=order)
    assert np.mean(np.abs(ours - theirs)[inner] < 1e-9) > 0.99  # Ties go either way.
    cv2 = pytest.importorskip("cv2")
    theirs = cv2.warpAffine(PHOTO, MOVE.matrix[:2], (90, 70), flags=order)
    assert np.mean(np.abs(ours - theirs)[inner] < 1e-3) > 0.99


@pytest.mark.parametrize("shape", [(40, 600), (20, 30, 70)])
def test_each_pixel_of_a_warp_comes_from_its_origin(shape):
    dim, rng = len(shape), np.random.default_rng(1)
    centres = rng.random((12, dim)) * shape[::-1]
    warp = Warp(np.eye(dim + 1), centres, rng.normal(0, 1.5, centres.shape), 9)
    origins = warp.resample(coordinates(*shape), fill=np.nan)
    inner = ((origins > 0.1) & (origins < np.array(shape[::-1]) - 1.1)).all(axis=-1)
    assert inner.mean() > 0.7
    assert np.abs(warp(origins) - coordinates(*shape))[inner].max() < 0.04


@pytest.mark.parametrize("order", [None, 3])
@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, np.float16, ">u2"])
def test_a_quarter_turn_loses_nothing(dtype, order):
    image = (255 * RNG.random((7, 9))).astype(dtype)
    turned = RigidTransform([[0, 1], [-1, 0]], [0, 8]).resample(image, (9, 7, 3), order=order)
    assert turned.dtype == image.dtype
    assert np.array_equal(turned, np.rot90(image))


def test_labels_are_not_blended_and_shades_are():
    labels = np.kron([[0, 10], [2**60 + 1, 3]], np.ones((20, 30), int))
    assert set(MOVE.resample(labels).ravel()) == set(labels.ravel())
    ramp = np.tile(np.arange(0, 200, 10, np.uint8), (5, 1))
    assert RigidTransform(np.eye(2), [0.3, 0]).resample(ramp)[2, 5] == 47


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"image": "a.png"}, "read a file first"),
        ({"image": np.zeros(5)}, "height, width"),
        ({"shape": (4.5, 3)}, "whole numbers"),
        ({"shape": PHOTO}, "target.shape"),
        ({"shape": (10**6, 10**6)}, "too large"),
        ({"order": 7}, "order must"),
        ({"image": np.nan * PHOTO, "order": 3}, "spread"),
        ({"image": PHOTO.astype(np.uint8), "fill": np.nan}, "uint8 can hold"),
    ],
)
def test_bad_requests(arguments, cause):
    with pytest.raises(InputError, match=cause):
        MOVE.resample(**{"image": PHOTO} | arguments)

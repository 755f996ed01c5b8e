"""What ``register`` accepts, what it refuses, and what its results do not depend on."""

import dataclasses
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scenes import bend, cluttered, gap, hills, random_pose

import zacreg
from zacreg import InputError

CAT = zacreg.shapes.load("cat")
CLOUD = np.random.default_rng(0).random((30, 3))


def pair(kind):
    rng = np.random.default_rng(0)
    if kind == "scan":
        return zacreg.shapes.load("scan_src"), zacreg.shapes.load("scan_dst"), "rigid"
    dst = bend(rng, CAT, 0.08)(CAT) if kind == "nonrigid" else random_pose(rng, 2)(CAT)
    return cluttered(rng, CAT, 40), cluttered(rng, dst, 40), kind


@pytest.fixture(scope="module", params=["rigid", "affine", "nonrigid", "scan"])
def solved(request):
    src, dst, model = pair(request.param)
    return src, dst, model, zacreg.register(src, dst, model)


@pytest.mark.parametrize(("unit", "origin"), [(1e-6, 0), (1e6, 0), (1, (5e5, 5.8e6, 30))])
def test_units_and_origin_do_not_matter(solved, unit, origin):
    src, dst, model, plain = solved
    origin = np.broadcast_to(origin, 3)[: src.shape[1]]
    result = zacreg.register(src * unit + origin, dst * unit + origin, model)
    assert result.trusted
    assert gap((result.aligned - origin) / unit, plain.aligned) < 1e-5 * np.ptp(dst)
    assert result.error / unit == pytest.approx(plain.error, rel=1e-2)


def test_threads_and_preparing_do_not_matter(solved):
    src, dst, model, plain = solved
    prepared = zacreg.prepare(dst)
    for threads, target in (
        (1, prepared),
        (3, prepared),
        (2, pickle.loads(pickle.dumps(prepared))),
    ):
        result = zacreg.register(src, target, model, threads=threads)
        np.testing.assert_array_equal(result.aligned, plain.aligned)
        np.testing.assert_array_equal(result.matches, plain.matches)


def test_the_result_is_consistent(solved):
    src, dst, _, result = solved
    rows, cols = result.matches.T
    assert len(set(rows)) == len(set(cols)) == len(rows)
    assert result.src_inliers[rows].all() and result.dst_inliers[cols].all()
    assert (len(result.src_inliers), len(result.dst_inliers)) == (len(src), len(dst))
    np.testing.assert_array_equal(result.aligned, result.transform(src))
    assert result.error == pytest.approx(gap(result.aligned[rows], dst[cols]))
    assert result.converged and result.iterations == len(result.history) > 0
    assert "\n" not in repr(result)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).aligned, result.aligned)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.error = 0


def read_only(points):
    points = points.copy()
    points.flags.writeable = False
    return points


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.float32,
        np.int32,
        np.copy,
        read_only,
        np.asfortranarray,
        lambda x: np.repeat(x, 2, axis=0)[::2],
    ],
)
def test_any_kind_of_array_is_taken_and_left_unchanged(convert):
    src = (CAT * 1000).round()
    dst = src[:, ::-1] * [-1, 1] + 50
    given = convert(src), convert(dst)
    np.testing.assert_allclose(zacreg.register(*given).aligned, dst, atol=1e-6)
    np.testing.assert_array_equal(given, (src, dst))


def test_holes_and_repeats_keep_the_callers_rows():
    pose = random_pose(np.random.default_rng(0), 2)
    src, dst = np.vstack([CAT, CAT[20:60]]), pose(CAT)
    src[3, 0], dst[7, 1] = np.nan, np.inf
    with pytest.warns(UserWarning, match="left out 1 of") as caught:
        result = zacreg.register(src, dst)
    assert [warning.filename for warning in caught] == [__file__] * 2
    assert result.matches.tolist() == [[i, i] for i in range(len(CAT)) if i not in (3, 7)]
    assert np.flatnonzero(~result.src_inliers).tolist() == [3, 7]


@pytest.mark.parametrize(
    ("src", "dst", "options", "message"),
    [
        ([], CAT, {}, "src is empty"),
        (CAT, [[1, 2]] * 9, {}, "dst has too few distinct"),
        (CAT, CLOUD, {}, "src is 2-D and dst is 3-D"),
        (CAT.T, CAT, {}, "transposed"),
        ([[1, 2], [3]], CAT, {}, "rectangular"),
        (CAT * 1j, CAT, {}, "complex"),
        (CAT, CAT, {"k": 1000}, "between 2 and 140"),
        (CAT, CAT, {"k": 2.5}, "whole number"),
        (CAT, CAT, {"k": 0}, "k must be"),
        (CAT, CAT, {"model": "bendy"}, "unknown model 'bendy'"),
        (CAT, CAT, {"method": "magic"}, "unknown method 'magic'"),
        (CAT, CAT, {"scale": 2}, "scale must be"),
        (CAT, CAT, {"seed": -1}, "seed must be"),
        (CAT, CAT, {"up": "z"}, "up applies to 3-D"),
        (CLOUD, CLOUD, {"up": [0, 0, 0]}, "non-zero"),
        (CAT, CAT, {"smoothness": 1}, "smoothness applies"),
        (CAT, CAT, {"init": np.eye(4)}, "init is unusable: it is 3-D"),
        (CAT, CAT, {"init": np.diag([1, 2, 1])}, "init is unusable: .* shears"),
        (CAT, CAT, {"landmarks": [[0, 999]]}, "row 999 of dst"),
        (CAT, CAT, {"landmarks": [[0, 1], [0, 2]]}, "one-to-one"),
    ],
)
def test_bad_input_is_explained(src, dst, options, message):
    with pytest.raises(InputError, match=message):
        zacreg.register(src, dst, **options)


def test_a_misspelt_option_is_refused():
    with pytest.raises(TypeError, match="sclae"):
        zacreg.register(CAT, CAT, sclae=True)


class Tensor:
    """As much of a PyTorch tensor that requires gradients as zacreg meets."""

    def __init__(self, values, tracked=True):
        self.values, self.tracked, self.shape = values, tracked, values.shape

    def detach(self):
        return Tensor(self.values, tracked=False)

    def cpu(self):
        return self

    def double(self):
        return Tensor(np.float64(self.values), self.tracked)

    def is_floating_point(self):
        return self.values.dtype.kind == "f"

    def numpy(self):
        if self.tracked:
            raise RuntimeError("Can't call numpy() on Tensor that requires grad")
        return self.values

    def __array__(self, dtype=None, copy=None):
        return self.numpy()


def test_tensors_that_require_gradients_are_taken():
    known = {
        "src_weights": np.ones(140),
        "init": np.eye(3),
        "src_features": CAT,
        "dst_features": CAT,
    }
    tensors = {name: Tensor(values) for name, values in known.items()}
    result = zacreg.register(Tensor(np.float32(CAT)), Tensor(CAT + 0.002), **tensors)
    assert result.trusted and gap(result.aligned, CAT + 0.002) < 1e-6


@pytest.mark.filterwarnings("error")
def test_a_depth_frame_with_holes_is_taken_pixel_by_pixel():
    rng = np.random.default_rng(0)
    frame = hills(rng, 3)(np.mgrid[:60, :80].reshape(2, -1).T).reshape(60, 80, 3)
    frame[rng.random((60, 80)) < 0.2] = np.nan
    pose, weights = random_pose(rng, 3), np.ones((60, 80))
    weights[:5] = 0
    result = zacreg.register(frame, pose(frame), src_weights=weights)
    used = np.isfinite(frame[..., 0]) & (weights > 0)
    assert result.trusted and gap(result.aligned[used.ravel()], pose(frame)[used]) < 0.01
    assert not result.src_inliers.reshape(60, 80)[~used].any()


@pytest.mark.filterwarnings("ignore:.*left out")
@pytest.mark.parametrize("model", ["rigid", "affine", "nonrigid"])
@pytest.mark.parametrize("dim", [2, 3])
def test_tiny_and_degenerate_sets_give_an_answer(model, dim):
    rng = np.random.default_rng(dim)
    line = np.outer(rng.random(12), np.ones(dim))
    lattice = np.argwhere(np.ones((3,) * dim))
    far = np.vstack([rng.random((6, dim)), np.full(dim, 1e9)])
    few = rng.random((3, dim))
    for src, dst in ((few, lattice), (line, line), (lattice, line), (far, few), (few, few)):
        result = zacreg.register(src, dst, model)
        assert np.isfinite(result.aligned).all() and len(result.matches) >= dim


def test_progress_rises_to_one_and_can_stop_the_run(solved):
    src, dst, model, _ = solved
    shares = []
    zacreg.register(src, dst, model, progress=lambda stage, done: shares.append(done))
    assert shares == sorted(shares) and len(set(shares)) > 2 and shares[-1] == 1

    def interrupt(stage, done):
        if stage == "matching":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        zacreg.register(src, dst, model, progress=interrupt)


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, env=os.environ | environment, text=True).strip()


def test_importing_loads_nothing_heavy():
    assert python("import sys, zacreg; print({'numpy', 'numba'} & set(sys.modules))") == "set()"


def test_kernels_run_where_no_cache_can_be_written():
    code = (
        "import os, pathlib, zacreg, zacreg.core.kernel_cache as cache;"
        "cache.folders = lambda: [pathlib.Path(os.devnull, 'kernels')];"
        "print(len(zacreg.prepare([[0, 0], [1, 0], [0, 1], [0, 1]])))"
    )
    assert python(code) == "3"

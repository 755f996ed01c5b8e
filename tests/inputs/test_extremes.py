"""No finite number crashes a call, or makes its answer NaN: the result is finite or refused."""

import warnings

import numpy as np
import pytest
from scenes import bend, gap, random_pose

import zacreg
from zacreg import InputError
from zacreg.io.cloud import Cloud, Lists

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")

CAT = zacreg.shapes.load("cat")
SCANS = zacreg.shapes.load("scan_src"), zacreg.shapes.load("scan_dst")
MODELS = "rigid", "affine", "nonrigid"
NO_DATA = -3.4028235e38
SEEDS = range(40)


def extreme(rng):
    return float(rng.choice([-1, 1]) * 10 ** rng.choice([3, 3.7, 6, 9, 12, 38, 150, 200, 308]))


def awkward(rng, dim):
    """A small set with one or two faults."""
    points = rng.normal(size=(rng.choice([3, 4, 7, 12, 30, 70]), dim))
    for fault in rng.integers(10, size=rng.integers(1, 3)):
        some = rng.random(len(points)) < rng.choice([0.1, 0.45, 0.7])
        with np.errstate(over="ignore", invalid="ignore"):
            match fault:
                case 0:
                    points[some, rng.integers(dim)] = extreme(rng)
                case 1:
                    points[some] *= abs(extreme(rng)) ** rng.choice([-1, 1])
                case 2:
                    points *= abs(extreme(rng)) ** rng.choice([-1, 1, 0.1, -0.1])
                case 3:
                    points += extreme(rng)
                case 4:  # On a line or a plane, or all but.
                    points[:, rng.integers(1, dim) :] *= rng.choice([0, 1e-13, 1e-6])
                case 5:  # In a few tight knots.
                    knots = points[rng.integers(rng.integers(2, 4), size=len(points))]
                    points = knots + points * rng.choice([1e-14, 1e-9, 1e-4])
                case 6:
                    points = points.round()
    return points


def pair(seed):
    rng = np.random.default_rng(seed)
    src = awkward(rng, dim := rng.integers(2, 4))
    return rng, src, random_pose(rng, dim)(src) if rng.random() < 0.4 else awkward(rng, dim)


def finite_or_refused(call, *arguments, **options):
    try:
        found = call(*arguments, **options)
    except InputError:
        return
    for result in found if isinstance(found, list) else [found]:
        if isinstance(result, zacreg.Matching):
            figures = [result.soft, result.confidence]
        elif isinstance(result, zacreg.Alignment):
            figures = [transform.matrix for transform in result.in_groups]
        else:
            figures = [result.aligned[result.src_inliers], result.error, result.confidence]
            figures += [result.distances[result.src_inliers].clip(max=1), result.history]
            figures += [x for x in [result.point_confidence] if x is not None]
        assert all(np.isfinite(values).all() for values in figures)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", SEEDS)
def test_register(seed, model):
    rng, src, dst = pair(seed)
    method = rng.choice(["zac"] * 5 + ["zacr", "paper", "cpd", "gls", "icp"])
    effort = "quick" if seed % 4 and method.startswith("zac") else "normal"
    finite_or_refused(zacreg.register, src, dst, model, method=str(method), effort=effort)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_other_entry_points(seed):
    rng, src, dst = pair(1000 + seed)
    finite_or_refused(zacreg.match, src, dst, method=str(rng.choice(["zac", "zacr", "paper"])))
    finite_or_refused(zacreg.find_all, src, dst, MODELS[seed % 2], effort="quick", most=2)
    finite_or_refused(zacreg.align_all, [src, dst, src[::-1]], tries=1, scale=bool(seed % 2))
    edges = rng.random((2, 6, 6))
    edges[rng.random(edges.shape) < rng.choice([0.05, 1])] *= abs(extreme(rng)) ** (1 - seed % 3)
    finite_or_refused(zacreg.match_graphs, *edges, edges[0] if seed % 2 else None)


@pytest.mark.parametrize("seed", SEEDS)
def test_meshes(seed):
    rng = np.random.default_rng(2000 + seed)
    vertices = awkward(rng, 3)
    mesh = Cloud(vertices, faces=Lists.of_equal_rows(rng.integers(len(vertices), size=(3, 3))))
    finite_or_refused(zacreg.register, mesh, mesh, MODELS[seed % 8 == 0], init=np.eye(4))


@pytest.mark.parametrize("size", [1e-308, 1e-30, 1e-5, 1e5, 1e30, 1e308])
@pytest.mark.parametrize("dim", [2, 3])
def test_options(size, dim):
    rng = np.random.default_rng(dim)
    src, values = rng.random((25, dim)), rng.random(25)
    spiked, shifted = np.r_[size, values[1:]], np.eye(dim + 1)
    shifted[0, -1] = size
    for model, options in [
        ("rigid", {"voxel": size, "max_shift": size, "max_rotation": size}),
        ("rigid", {"scale": (size, size)}),
        ("rigid", {"scale": (min(size, 1), max(size, 1))}),
        ("rigid", {"src_weights": values * size, "dst_weights": spiked}),
        ("rigid", {"src_features": values * size, "dst_features": spiked}),
        ("rigid", {"up": [size, size, 0]}),
        ("nonrigid", {"smoothness": size}),
        *((model, {"init": shifted}) for model in MODELS),
        *((model, {"init": np.diag([size] * dim + [1])}) for model in MODELS),
        *((model, {"landmarks": (src[:3] * size, src[:3])}) for model in MODELS),
    ]:
        finite_or_refused(zacreg.register, src, src + 1, model, effort="quick", **options)
    finite_or_refused(zacreg.register, src, src * size, scale=False, effort="quick")
    finite_or_refused(zacreg.match, src, src, None, "zac", values * size, spiked)


def test_a_rasters_no_data_value_is_left_out_by_name(tmp_path):
    src, dst = SCANS[0], SCANS[1].copy()
    dst[::20, 2] = NO_DATA
    with pytest.warns(UserWarning, match=f"dst: left out {len(dst[::20])} of .* no-data"):
        result = zacreg.register(src, dst)
    assert result.trusted and not result.dst_inliers[::20].any()
    assert gap(result.aligned, zacreg.shapes.true_pose("scan")(src)) < 1e-3
    assert np.isfinite(result.distances).all()
    assert np.abs(result.plot(tmp_path / "scans.png").axes[-1].get_xlim()).max() < 100


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("far", [30, 1e3, 3e3, 1e9, 1e12, 1e200])
@pytest.mark.parametrize("side", [0, 1])
def test_one_far_row_does_not_move_the_answer(model, far, side):
    rng = np.random.default_rng(0)
    truth = bend(rng, CAT, 0.05)(CAT) if model == "nonrigid" else random_pose(rng, 2)(CAT)
    sets = [CAT.copy(), truth.copy()]
    sets[side][0, 0] = far
    result = zacreg.register(*sets, model)
    assert result.trusted and np.isfinite(result.aligned).all()
    assert gap(result.aligned[1:], truth[1:]) < 1e-3
    assert not (result.src_inliers, result.dst_inliers)[side][0]


@pytest.mark.parametrize(
    ("src", "message"),
    [
        (CAT * 1e200, "src has a radius of .* change its units"),
        (CAT * 1e-200, "src has a radius of .* change its units"),
        (CAT + [0, NO_DATA], "lost in rounding"),  # noqa: RUF005
    ],
)
def test_units_that_cannot_be_computed_in_are_refused(src, message):
    with warnings.catch_warnings(action="error"), pytest.raises(InputError, match=message):
        zacreg.register(src, CAT)

"""The paper's registration, the baselines and users' own matchers, against known poses."""

import tracemalloc

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import zacreg
from zacreg import InputError, RigidTransform, metrics, shapes
from zacreg.baselines import mixture
from zacreg.baselines.task import Task, spread
from zacreg.evaluation import evaluate
from zacreg.inputs import as_point_sets
from zacreg.options import Options
from zacreg.problem import Problem

EVERY_METHOD = pytest.mark.parametrize("method", ["paper", "cpd", "gls", "icp"])
SHAPE = np.random.default_rng(0).permutation(shapes.load("cat"))[:50]


def pose(degrees, scale=1.0, dim=2):
    turn = Rotation.from_euler("z", degrees, degrees=True).as_matrix()[:dim, :dim]
    return RigidTransform(turn, [3, -2, 1][:dim], scale)


def noisy(points, seed=0):
    return points + np.random.default_rng(seed).normal(0, 0.002, points.shape)


def miss(result, truth):
    return np.linalg.norm(result.aligned[: len(truth)] - truth, axis=1).mean()


@EVERY_METHOD
@pytest.mark.parametrize("model", ["rigid", "affine", "nonrigid"])
def test_each_model_is_recovered(method, model):
    bent = {
        "rigid": SHAPE,
        "affine": SHAPE @ [[1.06, 0.05], [0, 0.95]],
        "nonrigid": SHAPE + 0.06 * SHAPE[:, ::-1] ** 2,
    }
    truth = pose(4)(bent[model])
    result = zacreg.register(SHAPE, noisy(truth)[::-1], model, method=method)
    assert miss(result, truth) < 0.005
    assert metrics.precision(result.matches, np.c_[:50, 49:-1:-1]) > 0.9
    assert result.converged
    assert result.history[-1] == pytest.approx(result.error, rel=0.5)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("method", ["paper", "gls"])
def test_shape_contexts_find_any_turn_among_outliers(method, dim):
    rng = np.random.default_rng(1)
    shape = np.c_[SHAPE, SHAPE[:, 0] * SHAPE[:, 1]][:, :dim]
    src, dst = (np.vstack([noisy(shape, s), rng.normal(0, 0.5, (8, dim))]) for s in (1, 2))
    result = zacreg.register(src, pose(140, dim=dim)(dst), method=method)
    assert metrics.rotation_error(result.transform, pose(140, dim=dim)) < 1
    assert result.trusted


@EVERY_METHOD
def test_scale_is_exactly_one_unless_the_data_or_the_caller_say_otherwise(method):
    def scale(true, option):
        dst = noisy(pose(4, true)(SHAPE))
        return zacreg.register(SHAPE, dst, method=method, scale=option).transform.scale

    assert scale(1, "auto") == 1
    assert 0 < abs(scale(1, True) - 1) < 0.01
    assert scale(1.5, "auto") == pytest.approx(1.5, rel=0.01)
    assert scale(1.5, False) == 1


@EVERY_METHOD
@pytest.mark.parametrize("model", ["rigid", "nonrigid"])
def test_units_and_origin_change_nothing(method, model):
    dst = noisy(pose(4)(SHAPE))
    plain = zacreg.register(SHAPE, dst, model, method=method)
    for unit, origin in ((1e-6, 0), (100, np.array([5e5, 5.8e6]))):
        other = zacreg.register(unit * SHAPE + origin, unit * dst + origin, model, method=method)
        np.testing.assert_allclose((other.aligned - origin) / unit, plain.aligned, atol=1e-5)


@EVERY_METHOD
@pytest.mark.parametrize(("k", "count"), [(7, 7), (0.8, 40), (1.0, 50)])
def test_k_is_obeyed(method, k, count):
    matches = zacreg.register(SHAPE, noisy(pose(4)(SHAPE)), method=method, k=k).matches
    assert len(set(matches[:, 0])) == len(set(matches[:, 1])) == len(matches) == count


@EVERY_METHOD
@pytest.mark.parametrize("model", ["rigid", "nonrigid"])
def test_init_and_landmarks_lead_to_a_far_pose(method, model):
    truth = pose(170)(SHAPE)
    started = zacreg.register(SHAPE, noisy(truth), model, method=method, init=pose(169))
    assert miss(started, truth) < 0.01
    landmarks = [[0, 0], [7, 7], [30, 30]]
    pinned = zacreg.register(SHAPE, noisy(truth), model, method=method, landmarks=landmarks)
    assert miss(pinned, truth) < 0.01
    assert metrics.recall(pinned.matches, landmarks) == 1


@EVERY_METHOD
def test_a_warp_can_be_refined_and_made_stiff(method):
    truth = SHAPE + 0.1 * SHAPE[:, ::-1] ** 2
    stiff = zacreg.register(SHAPE, truth, "nonrigid", method=method, smoothness=1e6)
    refined = zacreg.register(SHAPE, truth, "nonrigid", method=method, init=stiff.transform)
    assert miss(refined, truth) < 0.2 * miss(stiff, truth)


@EVERY_METHOD
def test_up_max_iterations_and_progress(method):
    src = np.c_[SHAPE, SHAPE[:, 0] * SHAPE[:, 1]]
    dst = src @ Rotation.from_euler("xz", [3, 5], degrees=True).as_matrix().T
    calls = []
    options = {"up": "z", "max_iterations": 1, "progress": lambda *call: calls.append(call)}
    result = zacreg.register(src, dst, method=method, **options)
    np.testing.assert_allclose(result.transform.rotation[2], [0, 0, 1], atol=1e-12)
    assert (result.iterations, result.converged) == (1, False)
    assert {"matching", method} & {stage for stage, _ in calls}


@EVERY_METHOD
def test_large_sets_are_sampled(method):
    rng = np.random.default_rng(2)
    src = rng.choice(shapes.load("cat"), 30_000) + rng.normal(0, 0.003, (30_000, 2))
    options = {"method": method, "scale": False, "max_iterations": 3, "init": pose(0.5)}
    with pytest.raises(InputError, match=r"sets over [\d,]+ points.*as a share"):
        zacreg.register(src, pose(0)(src), k=100, **options)
    tracemalloc.start()
    result = zacreg.register(src, pose(0)(src), landmarks=[[29_999, 29_999]], **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6
    assert miss(result, pose(0)(src)) < 0.01
    assert [29_999, 29_999] in result.matches.tolist()
    assert result.src_inliers.mean() > 0.5


def test_voxel_is_refused():
    with pytest.raises(InputError, match="voxel does not apply"):
        zacreg.register(SHAPE, SHAPE, method="cpd", voxel=0.1)


@pytest.mark.parametrize("model", ["rigid", "affine", "nonrigid"])
@pytest.mark.parametrize("chosen", [{}, {"w": 0.1, "beta": 0.8, "lambda": 7}])
def test_cpd_takes_the_same_steps_as_pycpd(model, chosen):
    pycpd = pytest.importorskip("pycpd")
    dst = np.vstack([noisy(pose(15)(SHAPE * [1, 1.2])), [[3.5, -2.5], [2.4, -1.9]]])
    sets = as_point_sets(src=SHAPE, dst=dst)
    options = Options(model, "cpd", max_iterations=12, settings=chosen | {"tolerance": 0})
    task = Task(Problem(*sets, options, lambda *_: None), 100)
    ours = mixture.maximise_likelihood(task, True)

    x, y = ((points - points.mean(0)) / spread(points) for points in (task.dst, task.src))
    settings = {"X": x, "Y": y, "w": chosen.get("w", 0.5), "max_iterations": 12, "tolerance": 0}
    if model == "nonrigid":
        settings |= {"alpha": chosen.get("lambda", 3), "beta": chosen.get("beta", 1.5)}
    kind = {"rigid": "Rigid", "affine": "Affine", "nonrigid": "Deformable"}[model]
    theirs = getattr(pycpd, f"{kind}Registration")(**settings).register()[0]
    expected = theirs * spread(task.dst) + task.dst.mean(0)
    np.testing.assert_allclose(ours.transform(task.src), expected, atol=1e-4)


def test_icp_trims_what_has_no_partner():
    extra = np.random.default_rng(3).normal([0.9, 0], 0.1, (20, 2))
    src, truth = np.vstack([SHAPE, extra]), pose(3)(SHAPE)
    result = zacreg.register(src, noisy(truth), method="icp", init=pose(0))
    assert miss(result, truth) < 0.003
    assert not result.src_inliers[50:].any()


def test_the_papers_table_on_its_own_templates(shared_data):
    files = [shared_data / "templates" / f"{name}.txt" for name in ("fish_cpd", "chinese")]
    levels = evaluate("paper", "rigid", files, trials=1).summary()["paper"]
    assert np.median([figures["error"] for figures in levels.values()]) < 0.007


@pytest.mark.parametrize(
    "matcher",
    [
        lambda src, dst, k: np.c_[:k, :k],
        lambda src, dst, k: np.eye(50) - 1e-3 * cdist(src, dst),
        lambda src, dst, k: zacreg.match(src, dst, k).matches,
    ],
)
def test_an_own_matcher_returns_pairs_or_scores(matcher):
    truth = pose(100)(SHAPE)
    result = zacreg.Registrar("rigid", matcher=matcher).register(SHAPE, noisy(truth))
    assert miss(result, truth) < 0.003
    assert len(result.matches) == 25


def test_an_own_matcher_decides_and_cannot_spoil_the_sets():
    def crossed(src, dst, k):
        src[:] = dst[:] = np.nan
        return [[0, 1], [1, 2], [2, 3]]

    result = zacreg.register(SHAPE, SHAPE, matcher=crossed)
    assert result.matches.tolist() == [[0, 1], [1, 2], [2, 3]]
    assert np.isfinite(result.aligned).all()
    assert not result.trusted


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (None, "must return"),
        ([], "must return"),
        (np.ones((3, 3)), "must return"),
        (np.full((50, 50), np.nan), "NaN"),
        ([[0, 50]], "rows of its 50 and 50"),
        ([[0, 0.5]], "rows of its"),
        ([[0, 1], [0, 2]], "one-to-one"),
    ],
)
def test_a_matchers_bad_answer_is_named(answer, cause):
    with pytest.raises(InputError, match=cause):
        zacreg.register(SHAPE, SHAPE, matcher=lambda *_: answer)

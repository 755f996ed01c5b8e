"""The evidence against independent answers, and the cases that one evidence has to cover."""

import numpy as np
import pytest
from scenes import along_outline, gap, hills, random_pose
from scipy.spatial import KDTree
from scipy.special import rel_entr, softmax

import zacreg
from zacreg.spatial.cells import Cells
from zacreg.spatial.sample import Sample
from zacreg.verify import patches
from zacreg.verify.partners import Partners
from zacreg.verify.verdict import Findings, verdict


@pytest.fixture
def rng():
    return np.random.default_rng(3)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_partners_nats_follow_their_formula(dim, rng):
    dst = rng.random((200, dim))
    src = np.vstack([rng.normal(dst[:40], 0.002), rng.random((60, dim))])
    target, tree = Sample(dst, np.arange(200)), KDTree(dst)
    nats = Partners(Sample(src, np.arange(100)), target).evidence(
        np.eye(dim, dim + 1)[None], np.array([3])
    )

    reach, (gaps, near) = tree.query(dst, 13)[0][:, -1], tree.query(src)
    relative, gains = gaps / reach[near], []
    landed = np.count_nonzero(relative < 1)
    for radius in 2.0 ** (-np.arange(1, 26) / 2):
        share = len(set(near[relative < radius])) / landed
        chance = 1 - (1 - target.regularity) * (1 - radius**target.dimension) ** 12
        gain = landed * (rel_entr(share, chance) + rel_entr(1 - share, 1 - chance))
        gains += [gain - 3 * np.log1p(1 / np.median(reach) / radius)] * int(share > chance)
    assert max(gains) > 20 and nats[0] == pytest.approx(max(gains), rel=1e-3)


def test_hills_on_hills_are_evidence_and_a_floor_on_a_floor_is_not(rng):
    def nats(ground, shift):
        src, dst = (Cells(ground(rng.random((20_000, 2)) * 100), 2.0).indexed() for _ in range(2))
        pose = np.c_[np.eye(3), [shift, 0, 0]][None]
        return patches.tally(pose, src, dst)[0, patches.NATS]

    rough, floor = hills(rng, 5), hills(rng, 0)
    assert nats(rough, 0) > 20 and nats(rough, 15) < 0
    assert nats(floor, 0) < nats(rough, 0) / 5


def test_confidences_are_the_softmax_of_the_scores_and_of_chance():
    other = zacreg.RigidTransform(np.eye(2), np.ones(2))
    found = verdict(Findings(3.0, [(other, 1.0), (other, -0.5)]))
    shares = [found.confidence, *(share for _, share in found.alternatives)]
    assert shares == pytest.approx(softmax([3.0, 1.0, -0.5, 0.0])[:3])


@pytest.mark.parametrize(("agrees", "status"), [(True, "weak"), (False, "unrelated")])
def test_only_sets_that_do_not_agree_are_unrelated(agrees, status):
    assert verdict(Findings(-9.0, [], agrees=agrees)).status == status


@pytest.mark.parametrize("count", [1500, 10_000])
def test_exact_partners_on_a_shallow_sheet_are_found_at_any_size(count, rng):
    sheet = rng.random((count, 3)) * [1, 1, 0.002]
    result = zacreg.register(random_pose(rng, 3)(sheet), rng.permutation(sheet))
    assert result.trusted and gap(result.aligned, sheet) < 1e-5


@pytest.mark.parametrize("seed", range(4))
def test_an_evenly_spaced_outline_does_not_slide_under_a_shear(seed):
    rng = np.random.default_rng(seed)
    corners = zacreg.shapes.load("cat") @ [1, 1j]
    corners = np.r_[corners, corners[0]]
    lengths = np.r_[0, np.cumsum(np.abs(np.diff(corners)))]
    places = np.interp(np.linspace(0, lengths[-1], 200, endpoint=False), lengths, corners)
    src = rng.permutation(np.c_[places.real, places.imag])
    truth = random_pose(rng, 2)(src @ [[1.2, 0.25], [0, 0.85]])
    result = zacreg.register(src, rng.permutation(truth), "affine")
    assert result.trusted and gap(result.aligned, truth) < 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_a_symmetric_outline_that_was_sampled_apart_is_ambiguous(seed):
    rng = np.random.default_rng(seed)
    src, dst = (
        np.add(along_outline(rng, "key", 400), [0.6, 0]) * rng.choice([-1, 1], (400, 1))
        for _ in range(2)
    )
    assert zacreg.register(random_pose(rng, 2)(src), dst).status == "ambiguous"

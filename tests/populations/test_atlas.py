"""atlas and its command, on populations with known modes."""

import csv
import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scenes import gap, random_pose
from scipy.spatial import ConvexHull, procrustes

import zacreg
from zacreg.core.arrays import even_directions
from zacreg.io.cloud import Cloud, Lists
from zacreg.io.formats import read_cloud, write_cloud
from zacreg.populations.detail import drawn_onto

BASE = np.random.default_rng(0).random((45, 2)) - 0.5
MODE = np.c_[np.zeros(45), BASE[:, 0] ** 2 - np.mean(BASE[:, 0] ** 2)]
AMOUNTS = np.array([0.4, -0.4, 0.2, -0.2, 0.0])


@pytest.fixture(scope="module")
def population():
    """The specimens with their rows in order, and the atlas of their shuffles and a stranger."""
    rng = np.random.default_rng(1)
    sizes = 1, 1.1, 3, 0.9, 1
    true = [random_pose(rng, 2, s)(BASE + a * MODE) for a, s in zip(AMOUNTS, sizes, strict=True)]
    shapes = [true[0], *map(rng.permutation, true[1:]), zacreg.shapes.load("key")[::4]]
    with (
        pytest.warns(UserWarning, match=r"does not fit: shapes\[5\]"),
        ThreadPoolExecutor(1) as pool,
    ):
        return true, shapes, zacreg.atlas(shapes, template=0, executor=pool)


def test_the_mean_is_free_of_the_templates_bias(population):
    true, _, atlas = population
    assert procrustes(BASE, atlas.mean)[2] < procrustes(BASE, true[0])[2] / 100
    assert gap(atlas.mean, true[0]) < 0.2


def test_every_specimen_is_in_correspondence_and_the_stranger_is_left_out(population):
    true, _, atlas = population
    assert (
        atlas.left_out == [5]
        and np.isnan(atlas.shapes[5]).all()
        and np.isnan(atlas.scores[5]).all()
    )
    for shape, place, found in zip(atlas.shapes, true, atlas.registrations, strict=False):
        assert gap(shape, place) < 0.003 * np.ptp(place)
        np.testing.assert_allclose(found.transform(atlas.mean), shape, atol=1e-8)


def test_the_first_mode_is_the_true_one(population, tmp_path):
    atlas = pickle.loads(pickle.dumps(population[2]))
    assert atlas.variances[0] > 0.98 * atlas.variances.sum()
    assert abs(np.corrcoef(atlas.scores[:5, 0], AMOUNTS)[0, 1]) > 0.999
    np.testing.assert_allclose(atlas.variances, atlas.scores[:5].var(axis=0, ddof=1))
    rebuilt = atlas.mean + np.tensordot(atlas.scores[1], atlas.modes, 1)
    assert procrustes(rebuilt, atlas.shapes[1])[2] < 1e-12
    assert "Left out: 5" in atlas.plot(tmp_path / "atlas.png").texts[0].get_text()


def test_labels_pass_from_the_template_to_a_specimen(population):
    true, shapes, atlas = population
    np.testing.assert_array_equal(
        true[3][atlas.registrations[3].transfer(np.arange(45))], shapes[3]
    )


def test_size_stays_and_a_mirror_image_joins_when_asked():
    atlas = zacreg.atlas([BASE, 1.2 * BASE * [-1, 1]], 0, scale=False, mirror=True)
    assert np.std(atlas.mean, axis=0) == pytest.approx(1.1 * np.std(BASE, axis=0), rel=1e-3)
    assert atlas.variances[0] == pytest.approx(
        0.02 * np.square(BASE - BASE.mean(0)).sum(), rel=0.02
    )


def test_detail_follows_a_small_bump():
    def bumpy(ways):
        return 1 + 0.05 * np.exp(-np.square(ways - [0, 0, 1]).sum(axis=1) / 0.1)

    ways = np.random.default_rng(0).normal(size=(4000, 3))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    moved = drawn_onto(even_directions(3000), zacreg.prepare(ways * bumpy(ways)[:, None]), 0)
    radii = np.linalg.norm(moved, axis=1)
    assert np.abs(radii - bumpy(moved / radii[:, None])).max() < 0.015


@pytest.mark.parametrize(
    ("shapes", "options", "message"),
    [
        (BASE, {}, "list of specimens"),
        ([BASE], {}, "at least two"),
        ([BASE, np.eye(3)], {}, r"shapes\[1\] is 3-D"),
        ([BASE, BASE], {"template": 2}, "from 0 to 1"),
        ([BASE, BASE], {"template": BASE[:5]}, "has 5 points"),
        ([BASE, BASE], {"scale": "auto"}, "True or False"),
    ],
)
def test_bad_input_is_named(shapes, options, message):
    with pytest.raises(zacreg.InputError, match=message):
        zacreg.atlas(shapes, **options)


def test_the_command_keeps_faces_and_carries_labels(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ways = np.random.default_rng(0).normal(size=(60, 3))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    egg, faces = ways * [1, 0.7, 0.5], Lists.of_equal_rows(ConvexHull(ways).simplices)
    write_cloud(Cloud(egg, {"part": np.arange(60, dtype=np.int32)}, faces), "a.ply")
    zacreg.write_points("=b.csv", egg[::-1] * [1.05, 1, 1])
    files, labels = ("a.ply", "=b.csv"), ("--transfer", "part", "--labelled", "out")
    outputs = "--out", "mean.ply", "--shapes", "fitted", "--scores", "s.csv", "--plot", "a.png"
    status, out, _ = cli("atlas", *files, "--template", "a.ply", *labels, *outputs, "--json")
    assert status == 0 and json.loads(out)["left_out"] == []
    fitted = read_cloud("fitted/=b.ply")
    assert len(fitted.faces) == len(read_cloud("mean.ply").faces) == len(faces)
    assert gap(fitted.points, egg * [1.05, 1, 1]) < 0.03
    assert read_cloud("out/=b.csv").fields["part"].tolist() == list(range(60))[::-1]
    assert [row[0] for row in csv.reader(Path("s.csv").read_text().split())] == [
        "file",
        "a.ply",
        "'=b.csv",
    ]
    for arguments, message in [
        (("--shapes", ".", "--template", "a.ply"), "is an input"),
        (labels, "need a --template"),
        ((*labels, "--template", "=b.csv"), "no attribute 'part'"),
    ]:
        status, _, err = cli("atlas", *files, *arguments)
        assert status == 2 and message in err

"""Hold ``covariance`` against the scatter over noisy repeats, and against real scans.

    python benchmarks/covariance.py [--repeats 60] [--field FILE ...]

Each figure is a real error over the predicted one, so 1 is right and more is overconfident.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import zacreg
from zacreg.io.cloud import Cloud, Lists

Draw = Callable[[np.random.Generator], tuple[np.ndarray, object]]


def motion_of(transform: zacreg.AffineTransform) -> np.ndarray:
    """A small rigid transform in the order of ``covariance``."""
    turn = transform.matrix[:-1, :-1]
    angles = [turn[1, 0]] if transform.dim == 2 else Rotation.from_matrix(turn).as_rotvec()
    return np.r_[angles, transform.translation]


def hills(places: np.ndarray) -> np.ndarray:
    x, y = places.T
    return np.c_[places, 0.2 * np.sin(5 * x) * np.cos(4 * y + x) + 0.1 * np.sin(7 * y)]


def partners(rng: np.random.Generator) -> tuple[np.ndarray, object]:
    points = np.random.default_rng(0).random((100, 3))
    return tuple(points + rng.normal(0, 0.003, points.shape) for _ in range(2))


def outlines(rng: np.random.Generator) -> tuple[np.ndarray, object]:
    corners = zacreg.shapes.load("cat")
    at = rng.integers(len(corners), size=(2, 300))
    points = corners[at] + rng.random((2, 300, 1)) * (np.roll(corners, -1, axis=0) - corners)[at]
    return tuple(points + rng.normal(0, 0.002, points.shape))


def scans(rng: np.random.Generator) -> tuple[np.ndarray, object]:
    return tuple(hills(rng.random((8000, 2))) + rng.normal(0, 0.002, (8000, 3)) for _ in range(2))


def scan_on_mesh(rng: np.random.Generator) -> tuple[np.ndarray, object]:
    corners = np.arange(6400).reshape(80, 80)
    squares = np.dstack([corners[:-1, :-1], corners[1:, :-1], corners[1:, 1:], corners[:-1, 1:]])
    vertices = hills(np.mgrid[:80, :80].reshape(2, -1).T / 79)
    faces = Lists.of_equal_rows(squares.reshape(-1, 4))
    triangles = vertices[faces.triangles()][rng.integers(2 * len(faces), size=8000)]
    scan = np.einsum("ij,ijk->ik", rng.dirichlet(np.ones(3), 8000), triangles)
    return scan + rng.normal(0, 0.002, scan.shape), Cloud(vertices, faces=faces)


def ratio(result: zacreg.Registration, truth: zacreg.AffineTransform) -> float:
    """The root mean square of the error's parts, each in its predicted standard deviations."""
    error = motion_of(result.transform @ truth.inverse())
    return float(np.sqrt(error @ np.linalg.solve(result.covariance, error) / len(error)))


def refined(src: np.ndarray, dst: object) -> zacreg.Registration:
    return zacreg.register(src, dst, init=np.eye(src.shape[1] + 1), scale=False)


def simulated(draw: Draw, repeats: int) -> float:
    results = [refined(*draw(np.random.default_rng(seed))) for seed in range(repeats)]
    same = zacreg.AffineTransform(np.eye(results[0].transform.dim + 1))
    return float(np.sqrt(np.mean([ratio(result, same) ** 2 for result in results])))


def real(path: Path) -> tuple[float, float]:
    """For a file's first pair: between random halves of its points, and between two regions."""
    file, rng = np.load(path), np.random.default_rng(0)
    src, dst = (file[f"cloud_{index}"] * file["step"] for index in file["pairs"][0])
    src = zacreg.AffineTransform(file["poses"][0])(src)
    middle = np.median(src[refined(src, dst).src_inliers], axis=0)
    src, dst = src - middle, dst - middle

    def apart(src_half: np.ndarray, dst_half: np.ndarray | None) -> float:
        first, second = (
            refined(src[src_half == side], dst if dst_half is None else dst[dst_half == side])
            for side in (True, False)
        )
        error = motion_of(first.transform @ second.transform.inverse())
        return error @ np.linalg.solve(first.covariance + second.covariance, error) / len(error)

    halves = [apart(rng.random(len(src)) < 0.5, rng.random(len(dst)) < 0.5) for _ in range(3)]
    regions = [apart(src[:, axis] > 0, None) for axis in (0, 1)]
    return float(np.sqrt(np.mean(halves))), float(np.sqrt(np.mean(regions)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=60)
    parser.add_argument("--field", type=Path, nargs="*", default=[], help="NPZ files of scan pairs")
    args = parser.parse_args()
    for draw in (partners, outlines, scans, scan_on_mesh) if args.repeats else ():
        print(f"{draw.__name__:32}{simulated(draw, args.repeats):6.2f}", flush=True)
    for path in args.field:
        halves, regions = real(path)
        print(
            f"{path.stem:32}{halves:6.1f} between halves{regions:6.1f} between regions", flush=True
        )


if __name__ == "__main__":
    main()

"""Jobs in which most of the data fit a wrong pose too: python benchmarks/exact.py.

All are simulated. Sites of 200 m have 2 cm of noise and a tolerance of 1 cm on the stable ground.
Parts of about 150 mm have 20 µm of noise and a tolerance of 50 µm.
"""

import argparse
import time

import numpy as np
from matplotlib.path import Path
from precision import surveys
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

import zacreg
from zacreg.io.cloud import Cloud, Lists
from zacreg.spatial.triangles import Triangles


def site(rng, change):
    after, before = surveys(rng, 50_000)
    moved = change(after[:, :2] @ Rotation.random(random_state=rng).as_matrix()[:2, :2])
    after[:, 2] += moved
    return after, before, moved == 0, 0.01


def cut(rng):
    return site(rng, lambda at: -rng.uniform(0.5, 3) * (at[:, 0] < np.quantile(at[:, 0], 0.3)))


def bowl(rng):
    def sink(at):
        squares = np.square(at).sum(axis=1)
        return -rng.uniform(0.3, 2) * np.maximum(1 - squares / np.quantile(squares, 0.4), 0) ** 2

    return site(rng, sink)


def circle(centre, radius, count=60):
    return centre + radius * np.exp(2j * np.pi * np.arange(count) / count)


def extruded(loops, height):
    """A closed mesh from an anticlockwise outline and its holes, as complex numbers."""
    loops = [loops[0], *(hole[::-1] for hole in loops[1:])]
    loops = [np.c_[loop.real, loop.imag] for loop in loops]
    flat = np.vstack(loops)
    count, top = len(flat), Delaunay(flat).simplices
    top = top[sum(Path(loop).contains_points(flat[top].mean(axis=1)) for loop in loops) == 1]
    faces, start = [top[:, ::-1], top + count], 0
    for loop in loops:
        here = start + np.arange(len(loop))
        after, start = np.roll(here, -1), start + len(loop)
        faces += [np.c_[here, after, after + count], np.c_[here, after + count, here + count]]
    vertices = np.vstack([np.c_[flat, np.full(count, z)] for z in (0.0, height)])
    return Triangles(vertices, np.vstack(faces))


def scanned(rng, part, underside=True):
    points = part.sampled(60_000, rng)
    normals = part.normals(part.closest(points)[0])
    points += normals * rng.normal(0, 0.02, (len(points), 1))
    return points[underside | (normals[:, 2] > -0.5)]


def inspected(rng, part, as_mesh=True):
    points = scanned(rng, part, underside=rng.random() < 0.5)
    model = Cloud(part.vertices, faces=Lists.of_equal_rows(part.faces))
    return points, model if as_mesh else scanned(rng, part), np.ones(len(points), bool), 0.05


def flange(rng):
    """Only a pin hole tells its bolts apart."""
    bolts = circle(0, 55, rng.integers(4, 13))
    holes = [circle(centre, 5) for centre in bolts] + [circle(0, 20), circle(33 + 7j, 3)]
    return extruded([circle(0, 75, 180), *holes], rng.uniform(10, 20))


def sheet(rng):
    corners = np.array([0, 160, 160 + 70j, 130 + 100j, 100j])
    sides = zip(corners, np.roll(corners, -1), strict=True)
    outline = np.concatenate([np.linspace(a, b, 30, endpoint=False) for a, b in sides])
    return extruded([outline, circle(rng.uniform(30, 120) + 40j, 8)], rng.uniform(0.8, 1.5))


JOBS = {
    "30% of a site dug out": cut,
    "40% of a site sunk to a bowl": bowl,
    "Flange against its mesh": lambda rng: inspected(rng, flange(rng)),
    "Flange against a scan": lambda rng: inspected(rng, flange(rng), as_mesh=False),
    "1 mm sheet against its mesh": lambda rng: inspected(rng, sheet(rng)),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=8)
    trials = parser.parse_args().trials
    print("| Job | Solved and trusted | Misled | Median error, in tolerances | Seconds |")
    print("|---" * 5 + "|")
    for name, job in JOBS.items():
        rows = []
        for seed in range(trials):
            rng = np.random.default_rng(seed)
            src, dst, stable, tolerance = job(rng)
            start = time.perf_counter()
            result = zacreg.register(Rotation.random(random_state=rng).apply(src), dst)
            error = np.linalg.norm(result.aligned - src, axis=1)[stable].mean() / tolerance
            rows.append((result.trusted, error, time.perf_counter() - start))
        trusted, errors, seconds = np.transpose(rows)
        usable, misled = (int(trusted @ kept) for kept in (errors < 1, errors > 3))
        medians = f"{np.median(errors):.2f} | {np.median(seconds):.1f}"
        print(f"| {name} | {usable} of {trials} | {misled} | {medians} |", flush=True)


if __name__ == "__main__":
    main()

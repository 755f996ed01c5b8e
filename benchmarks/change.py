"""Hold ``distances`` and ``detectable`` against the truth, and against py4dgeo's M3C2.

    pip install py4dgeo
    python benchmarks/change.py [--seeds 3]

Both get the same aligned surveys of a simulated site of 100 m. The pose rests on the stable
ground, by weights, so this measures the comparison and not the registration.
"""

from __future__ import annotations

import argparse
import logging

import numpy as np
import py4dgeo

import zacreg

POINTS = 40_000
PITS = {0.05: (25, 25), 0.15: (75, 25), 1.0: (25, 75), 3.0: (75, 75)}  # Depth: middle.
PIT_RADIUS, RIM = 10, 2


def survey(rng: np.random.Generator, dug: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points; the depth dug at each, NaN near a rim; and the cosine of the slope there."""
    x, y = places = rng.uniform(0, 100, (2, POINTS))
    height = 2 * np.sin(x / 11) * np.cos(y / 14) + 0.05 * x
    slope = np.hypot(
        2 / 11 * np.cos(x / 11) * np.cos(y / 14) + 0.05, np.sin(x / 11) * np.sin(y / 14) / 7
    )
    depths = np.zeros(POINTS)
    for depth, middle in PITS.items() if dug else ():
        outside = np.linalg.norm(places.T - middle, axis=1) - PIT_RADIUS
        height[outside < 0] -= depth
        depths[outside < 0] = depth
        depths[abs(outside) < RIM] = np.nan
    noise = 0.01 + 0.02 * y / 100  # Rougher to the north.
    return np.c_[x, y, rng.normal(height, noise)], depths, 1 / np.hypot(1, slope)


def m3c2(before: np.ndarray, after: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    distances, spread = py4dgeo.M3C2(
        epochs=(py4dgeo.Epoch(before), py4dgeo.Epoch(after)),
        corepoints=after,
        normal_radii=[4.0],  # It must reach the old ground from the floor of the deepest pit.
        cyl_radius=radius,
        max_distance=5.0,
    ).run()
    return distances, spread["lodetection"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    logging.disable(logging.INFO)
    py4dgeo.set_num_threads(1)
    found: dict[str, list[np.ndarray]] = {}
    for seed in range(parser.parse_args().seeds):
        rng = np.random.default_rng(seed)
        before, (after, depths, cosines) = survey(rng, False)[0], survey(rng, True)
        weights = depths == 0
        result = zacreg.register(after + 0.3, before, scale=False, src_weights=weights)
        answers = {"zacreg": (result.distances, result.detectable)}
        for radius in (0.5, 1.0):
            answers[f"M3C2, radius {radius:g} m"] = m3c2(before, result.aligned, radius)
        for name, (distances, levels) in answers.items():
            rows = [depths, distances + depths * cosines, abs(distances) > levels, levels]
            found.setdefault(name, []).append(np.array(rows))
    pits = " | ".join(f"{depth:g} m found" for depth in PITS)
    print(f"| | No answer | Median level, mm | False alarms | {pits} | RMS error, mm |")
    print("|---" * (5 + len(PITS)) + "|")
    for name, parts in found.items():
        table = np.hstack(parts)
        table = table[:, np.isfinite(table[0])]
        answered = np.isfinite(table).all(axis=0)
        depths, errors, flagged, levels = table[:, answered]
        shares = " | ".join(f"{flagged[depths == depth].mean():.1%}" for depth in (0, *PITS))
        level, error = 1000 * np.median(levels), 1000 * np.sqrt(np.mean(errors**2))
        print(f"| {name} | {1 - answered.mean():.1%} | {level:.0f} | {shares} | {error:.0f} |")


if __name__ == "__main__":
    main()

"""A patch in ever larger maps, each in a fresh process: python benchmarks/maps.py.

The map is simulated terrain with 4 points a square metre, and the patch is 40 m wide, sampled apart
and turned. The map is prepared once. Memory is the process's peak, input included.
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from harness import anywhere
from scipy import ndimage

import zacreg


def measure(count):
    rng, side = np.random.default_rng(0), np.sqrt(count / 4)
    heights = ndimage.gaussian_filter(rng.normal(size=(int(side) + 2,) * 2), 3) * 18

    def lifted(places):
        z = ndimage.map_coordinates(heights, places.T, order=1)
        return np.c_[places, z + rng.normal(0, 0.02, len(z))]

    zacreg.register(zacreg.shapes.load("scan_src"), zacreg.shapes.load("scan_dst"))
    points, seconds, found = lifted(rng.random((count, 2)) * side), [], 0
    start = time.perf_counter()
    site = zacreg.prepare(points)
    for _ in range(3):
        truth = lifted(rng.random((6400, 2)) * 40 + rng.random(2) * (side - 40))
        result = zacreg.register(anywhere(rng, 3)(truth), site)
        found += result.trusted and np.linalg.norm(result.aligned - truth, axis=1).mean() < 0.5
        seconds.append(time.perf_counter() - start - sum(seconds))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return (
        f"| {count:,} | {seconds[0]:.1f} | {np.mean(seconds[1:]):.1f} | {peak:.2f} | {found} of 3 |"
    )


if __name__ == "__main__":
    print(
        "| Points | First query, s | Later ones, s | Peak GB | Found and trusted |\n"
        + "|---" * 5
        + "|"
    )
    for count in (10**6, 10**7):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            print(pool.submit(measure, count).result(), flush=True)

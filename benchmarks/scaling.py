"""Time and memory against size, each in a fresh process: python benchmarks/scaling.py.

The sample scans are made denser by jittered repeats. Memory is the process's peak, input included.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import zacreg

RUNS = [("rigid", 10**power) for power in (5, 6, 7)] + [
    ("nonrigid", 10**power) for power in (4, 5, 6)
]


def measure(model, count):
    rng = np.random.default_rng(0)
    src, dst = zacreg.shapes.load("scan_src"), zacreg.shapes.load("scan_dst")
    size, move = np.ptp(dst, axis=0).max(), zacreg.shapes.true_pose("scan")
    if model == "nonrigid":
        src, move = dst, zacreg.Warp(np.eye(4), dst[:1], [[0.05 * size, 0, 0]], 0.3 * size)
        dst = move(src)
    zacreg.register(src, dst, model)  # Compiling and loading are not timed.
    src, dst = (rng.choice(x, count) + rng.normal(0, size / 1000, (count, 3)) for x in (src, dst))
    start = time.perf_counter()
    result = zacreg.register(src, dst, model)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    error = np.linalg.norm(result.aligned[:5000] - move(src[:5000]), axis=1).mean() / size
    cells = model, f"{count:,}", f"{seconds:.2f}", f"{peak / 1e9:.2f}", f"{error:.1e}"
    return f"| {' | '.join(cells)} | {result.trusted} |"


if __name__ == "__main__":
    print(
        "| Model | Points a side | Seconds | Peak GB | Error, in sizes | Trusted |\n"
        + "|---" * 6
        + "|"
    )
    for run in RUNS:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            print(pool.submit(measure, *run).result(), flush=True)

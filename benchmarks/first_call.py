"""The wait for the compiler: python benchmarks/first_call.py.

Each job runs in a fresh process, imports included, on a copy of the package: with no compiled
kernels, and then again.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
SETUP = "import numpy as np, zacreg; from zacreg.shapes import load; "
JOBS = {
    "A shape": "zacreg.register(load('clutter_src'), load('clutter_dst'))",
    "A scan": "zacreg.register(load('scan_src'), load('scan_dst'))",
    "A warp": "x = load('cat'); zacreg.register(x, x + np.sin(2 * x / x.std()) * x.std() / 20,"
    " 'nonrigid')",
}


def seconds_of(job, folder):
    start = time.perf_counter()
    environment = os.environ | {"ZACREG_CACHE_DIR": str(folder / "kernels")}
    subprocess.run([sys.executable, "-c", SETUP + job], cwd=folder, env=environment, check=True)
    return time.perf_counter() - start


def main():
    print("| Job | First run, s | Second run, s |\n|---|---|---|")
    for name, job in JOBS.items():
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            for part in ("zacreg", "shapes"):
                shutil.copytree(ROOT / part, folder / part)
            print(f"| {name} | {seconds_of(job, folder):.1f} | {seconds_of(job, folder):.1f} |")


if __name__ == "__main__":
    main()

"""Time and memory of reading a large CSV, beside NumPy. It needs Linux, and no data."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

PART = 100_000
READERS = {
    "numpy.loadtxt": "import numpy; read = lambda p: numpy.loadtxt(p, delimiter=',', skiprows=1)",
    "zacreg": "import zacreg; read = zacreg.read_points",
}
# Each read has a process of its own, and its time includes the imports.
MEASURE = """
import re, sys, time
start = time.perf_counter()
{}
rows = len(read(sys.argv[1]))
seconds = time.perf_counter() - start
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(rows, seconds, int(peak) / 1024)
"""


def write_table(path, rows, holes=0, ids=False):
    """Map coordinates, of which the share ``holes`` are empty cells. One part is repeated."""
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 1000, (min(rows, PART), 3)) + np.array([5e5, 5.4e6, 0])
    cells = np.array([[f"{value:.3f}" for value in point] for point in points.tolist()])
    cells[rng.random(len(cells)) < 3 * holes, 2] = ""
    if ids:
        cells = np.c_[np.arange(len(cells)).astype(str), cells]
    part = "".join(",".join(row) + "\n" for row in cells.tolist())
    with path.open("w") as stream:
        stream.write("id," * ids + "x,y,z\n")
        stream.writelines([part] * (rows // len(points)))


def measure(reader, path):
    command = [sys.executable, "-c", MEASURE.format(READERS[reader]), path]
    return map(float, subprocess.check_output(command, text=True).split())


def main(rows):
    tables = {
        "x, y, z": ({}, READERS),
        "x, y, z, with 1% of cells empty": ({"holes": 0.01}, ["zacreg"]),  # NumPy refuses holes.
        "id, x, y, z": ({"ids": True}, READERS),
    }
    print("| Table | Rows | Reader | Seconds | Peak MiB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "points.csv")
        write_table(path, PART)
        list(measure("zacreg", path))  # Compiling is not timed.
        for name, (options, readers) in tables.items():
            write_table(path, rows, **options)
            for reader in readers:
                count, seconds, peak = measure(reader, path)
                print(
                    f"| {name} | {count:,.0f} | {reader} | {seconds:.2f} | {peak:.0f} |", flush=True
                )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    main(parser.parse_args().rows)

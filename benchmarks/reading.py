"""Time and memory of reading a large CSV, beside NumPy: python benchmarks/reading.py [ROWS]."""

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


def write_table(path, rows, number, holes):
    """Map coordinates, of which the share ``holes`` are empty cells. One part is repeated."""
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 1000, (min(rows, PART), 3)) + np.array([5e5, 5.4e6, 0])
    cells = np.array([[number % value for value in point] for point in points.tolist()])
    cells[rng.random(len(cells)) < 3 * holes, 2] = ""
    part = "".join(",".join(row) + "\n" for row in cells.tolist())
    with path.open("w") as stream:
        stream.write("x,y,z\n")
        stream.writelines([part] * (rows // len(points)))


def measure(reader, path):
    command = [sys.executable, "-c", MEASURE.format(READERS[reader]), path]
    return map(float, subprocess.check_output(command, text=True).split())


def main(rows):
    tables = {
        "3 decimals": ("%.3f", 0, READERS),
        "3 decimals, 1% of cells empty": ("%.3f", 0.01, ["zacreg"]),  # NumPy refuses holes.
        "17 digits": ("%.17g", 0, READERS),
    }
    print("| Table | Rows | Reader | Seconds | Peak MiB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "points.csv")
        write_table(path, PART, "%.3f", 0)
        list(measure("zacreg", path))  # Compiling is not timed.
        for name, (number, holes, readers) in tables.items():
            write_table(path, rows, number, holes)
            for reader in readers:
                count, seconds, peak = measure(reader, path)
                print(
                    f"| {name} | {count:,.0f} | {reader} | {seconds:.2f} | {peak:.0f} |", flush=True
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000_000)

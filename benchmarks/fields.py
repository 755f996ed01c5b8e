"""zacreg beside its peers on field data: python benchmarks/fields.py FOLDER.

FOLDER is as in datasets.py. Errors are in each file's own tolerance.
"""

import argparse
from pathlib import Path

import numpy as np
from datasets import FIELDS, FURTHER, PARTS, drawn, field_files
from harness import compare, print_header, run_zacreg
from peers import run_astroalign, run_kiss, run_open3d, run_opencv

SUITES = FIELDS | PARTS | FURTHER
SPECIALISTS = {"Object in scene": {"OpenCV": run_opencv}, "Stars": {"astroalign": run_astroalign}}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", action="store_true", help="small sets in large ones")
    parser.add_argument("--further", action="store_true", help="curves, maps and molecules")
    parser.add_argument("--pairs", type=int, default=12, help="at most, of each kind")
    parser.add_argument("--alone", action="store_true", help="without the peers")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=SUITES)
    args = parser.parse_args()
    print_header()
    for suite, kinds in (PARTS if args.parts else FURTHER if args.further else FIELDS).items():
        if suite not in args.suites:
            continue
        rng = np.random.default_rng(args.seed)
        if cases := drawn(rng, field_files(args.folder, kinds), args.pairs):
            solvers = {"zacreg": run_zacreg} | SPECIALISTS.get(suite, {})
            if cases[0].src.shape[1] == 3 and suite in FIELDS:
                solvers |= {"Open3D": run_open3d, "KISS-Matcher": run_kiss}
            compare(suite, cases, {"zacreg": run_zacreg} if args.alone else solvers)


if __name__ == "__main__":
    main()

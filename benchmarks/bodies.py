"""zacreg beside rustcpd and trimesh on bodies and organs: python benchmarks/bodies.py FOLDER.

FOLDER is as in datasets.py. The sets lie as they were recorded, and errors are in each file's own
tolerance. trimesh's non-rigid ICP needs a mesh, so it runs on those alone.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from datasets import cloud, field_files
from harness import Case, compare, print_header, run_zacreg
from peers import run_nricp, run_rustcpd

SUITES = {
    "Posed scans": "pose",
    "Posed meshes": "posemesh",
    "One depth view": "poseview",
    "Expressions": "expression",
    "Skulls": "skull",
    "Lungs": "lung4dct lungcopd",
    "Section landmarks": "histomarks",
    "Dense tissue": "histoedges cells",
    "Handwriting": "kanji",
    "Embryos": "embryo",
    "Livers": "liver",
    "Molars": "molar",
    "Performers": "performer",
    "Cut bodies": "pfarm",
}


def lying(file, index):
    ends = file["pairs"][index]
    src, dst = (cloud(file, end) for end in ends)
    case = Case(src, dst, file[f"probe_{index}"], file[f"truth_{index}"], 1, "nonrigid")
    faces = tuple(file.get(f"faces_{end}") for end in ends)
    return replace(case, unit=float(file["tolerance"]), faces=faces)


def recorded(rng, folder, kinds, count):
    pairs = [(x, index) for x in field_files(folder, kinds) for index in range(len(x["pairs"]))]
    return [lying(*pairs[index]) for index in rng.permutation(len(pairs))[:count]]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pairs", type=int, default=5, help="at most, of each kind")
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=SUITES)
    parser.add_argument("--alone", action="store_true", help="without the peers")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    print_header()
    for suite in args.suites:
        rng = np.random.default_rng(args.seed)
        if cases := recorded(rng, args.folder, SUITES[suite], args.pairs):
            solvers = {"zacreg": run_zacreg, "rustcpd": run_rustcpd}
            if all(faces is not None for faces in cases[0].faces):
                solvers["trimesh"] = run_nricp
            compare(suite, cases, {"zacreg": run_zacreg} if args.alone else solvers)


if __name__ == "__main__":
    main()

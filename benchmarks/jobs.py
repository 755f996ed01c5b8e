"""The README's table, pooled by kind of job: python benchmarks/jobs.py FOLDER.

FOLDER is as in datasets.py and outlines.py. zacreg gets the two sets and the model, and no more.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import bends
import numpy as np
from bodies import SUITES, recorded
from datasets import FIELDS, FURTHER, PARTS, drawn, field_files, scan_files, strangers
from outlines import dense_hands_case, hands_case, rigid_case

import zacreg

BODIES = "Posed scans", "Posed meshes", "One depth view", "Performers", "Cut bodies"


def jobs(rng, folder, count):
    """For each job, about ``count`` cases of each of its kinds."""
    hands = np.load(next(folder.rglob("hands.npz")))["shapes"]
    rooms = scan_files(folder, "indoor")

    def fields(suites):
        return {name: drawn(rng, field_files(folder, x), count) for name, x in suites.items()}

    def several(make, *given):
        return [make(rng, *given) for _ in range(2 * count)]

    warps = {name: recorded(rng, folder, kinds, count) for name, kinds in SUITES.items()}
    return {
        "2-D templates, rigid": {
            "400% clutter": several(rigid_case, 4),
            "Sampled apart": several(rigid_case, "apart"),
        },
        "2-D templates, warped": {
            "Dense hands": several(dense_hands_case, hands),
            "Hands in clutter": several(hands_case, hands),
            "Bent letters": several(bends.bent_letter),
            "Handwriting": warps.pop("Handwriting"),
        },
        "Scans of like size": fields(FIELDS)
        | {
            "Rooms": drawn(rng, rooms, 2 * count, "indoor", lambda x: ~x["low"]),
            "Rooms, low overlap": drawn(rng, rooms, 2 * count, "indoor", lambda x: x["low"]),
        },
        "A small set in a large one": fields(PARTS),
        "Curves, maps and molecules": fields(FURTHER),
        "Bodies in another pose": {name: warps.pop(name) for name in BODIES},
        "Organs and tissue": warps,
        "Unrelated sets": {
            "Rooms": strangers(rng, rooms, 2 * count, "indoor"),
            "Outlines": [
                bends.unrelated(case.src, bends.letter(rng, 130))
                for case in several(dense_hands_case, hands)
            ],
        },
    }


def outcome(case):
    """Solved; solved and trusted; trusted though unrelated or off by three tolerances."""
    result = zacreg.register(*case.given(), case.model, threads=1)
    error = case.error(result.aligned) / case.tolerance
    return error < 1, error < 1 and result.trusted, result.trusted and not error <= 3


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pairs", type=int, default=10, help="at most, of each recorded kind")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    print("| Job | Pairs | Solved | Solved and trusted | Trusted but wrong | Weakest, solved |")
    print("|---" * 6 + "|")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for job, kinds in jobs(np.random.default_rng(args.seed), args.folder, args.pairs).items():
            found = {name: np.array(list(pool.map(outcome, x))) for name, x in kinds.items() if x}
            pooled = np.concatenate(list(found.values()))
            name, own = min(found.items(), key=lambda item: item[1][:, 0].mean())
            cells = [f"{share:.0%}" for share in pooled.mean(axis=0)]
            cells.append(f"{name}: {own[:, 0].sum()} of {len(own)}")
            if job == "Unrelated sets":
                cells = ["", "", cells[2], ""]
            print(f"| {job} | {len(pooled)} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()

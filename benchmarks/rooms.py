"""Registration recall by the published 3DMatch test: python benchmarks/rooms.py FOLDER.

FOLDER holds indoor/SCENE.npz, as in scans.py, and information/3DMatch/SCENE.info and
information/3DLoMatch/SCENE.info, which are the benchmark's gt.info, for any number of scenes. A
pair passes if eᵀ·Λ·e / Λ[0, 0] < 0.2², where e is the shift and the quaternion's vector part of
truth⁻¹·estimate. Consecutive fragments do not count, and the recall is the mean over scenes.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from datasets import cloud
from scipy.spatial.transform import Rotation

import zacreg

scene_in = cache(lambda path: dict(np.load(path)))


def information(path):
    """The (6, 6) matrix Λ under each (source, target): an entry "i j" takes j onto i."""
    entries = np.array(path.read_text().split(), float).reshape(-1, 39)
    return {(int(x[1]), int(x[0])): x[3:].reshape(6, 6) for x in entries if x[1] > x[0] + 1}


def tested(path, pair):
    """Whether the pair passes, and whether it is trusted."""
    scene, (index, weights) = scene_in(path), pair
    src, dst = (cloud(scene, end) for end in scene["pairs"][index])
    result = zacreg.register(src, dst, scale=False, threads=1)
    left = np.linalg.inv(scene["poses"][index]) @ result.transform.matrix
    error = np.r_[left[:3, 3], Rotation.from_matrix(left[:3, :3]).as_quat(canonical=True)[:3]]
    return error @ weights @ error / weights[0, 0] < 0.2**2, result.trusted


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()
    print("| Test | Scene | Pairs | Recall | Passed and trusted | Trusted but failed |")
    print("|---" * 6 + "|")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for test in ("3DMatch", "3DLoMatch"):
            rows = {}
            for info in sorted(args.folder.glob(f"**/information/{test}/*.info")):
                path = next(args.folder.glob(f"**/indoor/{info.stem}.npz"))
                places = {tuple(x): i for i, x in enumerate(np.load(path)["pairs"].tolist())}
                pairs = [(places[ends], weights) for ends, weights in information(info).items()]
                passed, trusted = np.array(list(pool.map(partial(tested, path), pairs))).T
                shares = np.mean([passed, passed & trusted, trusted & ~passed], axis=1)
                rows[info.stem] = len(pairs), shares
            if not rows:
                parser.error(f"{args.folder} holds no information/{test}/*.info")
            counts, shares = zip(*rows.values(), strict=True)
            rows["Mean"] = sum(counts), np.mean(shares, axis=0)
            for name, (count, shares) in rows.items():
                cells = test, name, str(count), *(f"{share:.1%}" for share in shares)
                print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()

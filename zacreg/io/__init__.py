"""Point files in and out."""

import os

import numpy as np

from zacreg.arrays import Floats


def read_points(path: str | os.PathLike[str]) -> Floats:
    if str(path).endswith(".ply"):
        with open(path, "rb") as stream:
            body = stream.read().partition(b"end_header\n")[2]
        return np.frombuffer(body, "<f4").reshape(-1, 3).astype(float)
    return np.loadtxt(path, delimiter=",", skiprows=1)


def write_points(path: str | os.PathLike[str], points: Floats) -> None:
    if str(path).endswith(".ply"):
        head = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(points)}\n"
        head += "".join(f"property float {a}\n" for a in "xyz") + "end_header\n"
        with open(path, "wb") as stream:
            stream.write(head.encode() + points.astype("<f4").tobytes())
    else:
        np.savetxt(path, points, "%g", ",", header="x,y", comments="")

"""Problems with known answers, and the table that compares solvers on them."""

import time
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

import zacreg


@dataclass
class Case:
    """Rows ``probe`` of ``src`` belong at ``truth``. With no such rows, the sets are unrelated."""

    src: np.ndarray
    dst: np.ndarray
    probe: np.ndarray
    truth: np.ndarray
    tolerance: float
    model: str = "rigid"
    unit: float = 1.0
    voxel: float | None = None
    """For the peers that need one. zacreg never gets it."""
    init: np.ndarray | None = None
    name: str = ""
    faces: tuple = (None, None)
    """The triangles of ``src`` and ``dst``, where they are meshes."""

    def given(self):
        """What a user holds: arrays, or meshes."""
        if all(faces is None for faces in self.faces):
            return self.src, self.dst
        from trimesh import Trimesh

        sets = zip((self.src, self.dst), self.faces, strict=True)
        return [x if faces is None else Trimesh(x, faces, process=False) for x, faces in sets]

    def error(self, moved):
        if not len(self.probe):
            return np.inf
        return np.linalg.norm(moved[self.probe] - self.truth, axis=1).mean() / self.unit


def anywhere(rng, dim, zoom=1.0):
    """A random pose, with a scale between 1/zoom and zoom."""
    turn = Rotation.from_quat(rng.normal(size=4) * ([0, 0, 1, 1] if dim == 2 else 1))
    scale = zoom ** rng.uniform(-1, 1)
    return zacreg.RigidTransform(turn.as_matrix()[:dim, :dim], rng.uniform(-1, 1, dim), scale)


def run_zacreg(case):
    result = zacreg.register(*case.given(), case.model, init=case.init)
    return result.aligned, result.trusted


def print_header():
    print("| Suite | Cases | Solver | Solved | Median error | Misled | Doubted | Seconds |")
    print("|---" * 8 + "|")


def compare(suite, cases, solvers):
    """Print a row for each solver, which returns the moved source and its verdict or None."""
    for name, solve in solvers.items():
        solve(cases[0])  # Compiling and loading are not timed.
        rows = []
        for case in cases:
            start = time.perf_counter()
            moved, trusted = solve(case)
            seconds, error = time.perf_counter() - start, case.error(moved)
            solved, far = error < case.tolerance, not error <= 3 * case.tolerance
            rows.append((error, seconds, solved, bool(trusted) and far, solved and not trusted))
        error, seconds = np.median(rows, axis=0)[:2]
        solved, misled, doubted = (f"{share:.0%}" for share in np.array(rows)[:, 2:].mean(axis=0))
        fit = (solved, f"{error:.2g}") if len(cases[0].probe) else ("", "")
        verdict = ("", "") if trusted is None else (misled, doubted)
        cells = (suite, str(len(cases)), name, *fit, *verdict, f"{seconds:.3f}")
        print("|", " | ".join(cells), "|", flush=True)

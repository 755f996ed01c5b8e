"""Public pairs with known answers, as cases.

A folder holds scans/KIND/*.npz (see scans.py) and field/KIND__NAME.npz. A field file is like a
scene, with its own ``tolerance`` and ``voxel``, and ``faces_I`` for a mesh. Or it has ``set_I`` for
the points, and for pair P the rows ``probe_P`` of the source with their places ``truth_P``.
"""

from dataclasses import replace

import numpy as np
from harness import Case, anywhere
from scipy.spatial import KDTree

# The error that counts as solved, and the voxel size that the peers are told, in metres.
SCANS = {"object": (0.002, 0.002), "indoor": (0.2, 0.05), "survey": (0.2, 0.25), "lidar": (1, 0.4)}
FIELDS = {
    "CAD mesh": "cad_mesh",
    "Forest": "forest_air forest_ground",
    "Terrain": "airborne_rural bare_terrain",
    "Sparse object": "sparse_object",
    "Bone": "bone_mri_ct bone_probe",
    "Town and street": "airborne_town kitti tutorial range_pair",
    "2-D laser": "laser laser2d",
}
PARTS = {
    "Object in scene": "object_in_scene",
    "Scan in 3-D map": "patch_in_site sweep_in_map",
    "Scan in 2-D map": "lasermap laser2d_in_map",
    "Patch in photo": "edgemap",
    "Stars": "stars",
    "Plot in stand": "trees",
}
FURTHER = {
    "Proteins": "protein",
    "Fingerprint minutiae": "minutiae",
    "Cells by two microscopes": "correlative",
    "Trajectories": "trajectory",
    "Road maps": "roads",
    "Satellite edges": "satellite",
    "Head points on MRI": "head",
}


def scan_files(folder, kind):
    return [np.load(path) for path in sorted(folder.glob(f"**/{kind}/*.npz"))]


def field_files(folder, kinds):
    return [np.load(x) for kind in kinds.split() for x in sorted(folder.glob(f"**/{kind}__*.npz"))]


def cloud(file, index):
    return (
        file[f"cloud_{index}"] * file["step"]
        if "step" in file
        else np.float64(file[f"set_{index}"])
    )


def pair_case(rng, file, index, kind=None):
    """The source is moved at random. A ``kind`` of scan has its errors in metres, and the published
    pose as ``init``; field data have theirs in tolerances."""
    ends = file["pairs"][index]
    src, dst = (cloud(file, end) for end in ends)
    move, init = anywhere(rng, src.shape[1]), None
    if "poses" in file:
        pose = file["poses"][index]
        truth, init = src @ pose[:-1, :-1].T + pose[:-1, -1], pose @ move.inverse().matrix
        probe = np.flatnonzero(
            KDTree(dst).query(truth, distance_upper_bound=file["near"])[0] < np.inf
        )
        truth = truth[probe]
    else:
        probe, truth = file[f"probe_{index}"], file[f"truth_{index}"]
    if kind:
        return Case(move(src), dst, probe, truth, SCANS[kind][0], voxel=SCANS[kind][1], init=init)
    voxel, faces = file.get("voxel"), tuple(file.get(f"faces_{end}") for end in ends)
    model, unit = str(file.get("model", "rigid")), float(file["tolerance"])
    return Case(move(src), dst, probe, truth, 1, model, unit, voxel, faces=faces)


def drawn(rng, files, count, kind=None, keep=None):
    """Up to ``count`` of the files' pairs, among those that ``keep(file)`` marks."""
    rows = [np.flatnonzero(keep(file)) if keep else range(len(file["pairs"])) for file in files]
    pairs = [(file, index) for file, some in zip(files, rows, strict=True) for index in some]
    return [pair_case(rng, *pairs[i], kind) for i in rng.permutation(len(pairs))[:count]]


def strangers(rng, files, count, kind=None):
    """Sources with the targets of another ``family`` of files. There is no right answer."""
    families = [str(file.get("family", index)) for index, file in enumerate(files)]
    couples = [(a, b) for a, x in enumerate(families) for b, y in enumerate(families) if x != y]
    cases = []
    for couple in rng.choice(couples, count) if couples else ():
        one, other = (drawn(rng, [files[i]], 1, kind)[0] for i in couple)
        faces = one.faces[0], other.faces[1]
        cases.append(replace(one, dst=other.dst, probe=np.arange(0), faces=faces, init=None))
    return cases

"""Where a glTF scene puts its vertices, before any animation (glTF 2.0, sections 3.5 and 3.7)."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy.spatial.transform import Rotation

from zacreg.core.arrays import Floats, Ints
from zacreg.errors import InputError
from zacreg.io.cloud import Cloud, Lists
from zacreg.io.fields import COLOURS, NORMALS, Fields
from zacreg.io.meshes.gltf_data import Document, Item
from zacreg.io.notes import warn

_TRIANGLES, _STRIP, _FAN = 4, 5, 6
_UNMOVED = {"translation": [0, 0, 0], "rotation": [0, 0, 0, 1], "scale": [1, 1, 1]}


def placed_primitives(document: Document) -> Iterator[Cloud]:
    """Each primitive, in the order of the meshes, once for each place that the scene gives it."""
    shown = _places(document, _shown_roots(document))
    users: dict[int, list[tuple[Item, Floats]]] = {}
    for index, place in shown.items():
        if "mesh" in (node := document.item("nodes", index)):
            users.setdefault(node["mesh"], []).extend(
                (node, place @ instance) for instance in _instances(document, node)
            )
    if not document.root.get("nodes"):  # A library of meshes.
        users = {mesh: [({}, np.eye(4))] for mesh in range(len(document.root.get("meshes", ())))}
    # A skin's joints may lie outside the scene.
    joints = _places(document, _roots(document)) | shown if document.root.get("skins") else {}
    for index in sorted(users):
        mesh = document.item("meshes", index)
        for primitive in (p for p in mesh["primitives"] if "POSITION" in p["attributes"]):
            for node, matrix in users[index]:
                if "skin" in node and "JOINTS_0" in primitive["attributes"]:
                    matrix = _skinning(document, primitive["attributes"], node["skin"], joints)
                weights = node.get("weights") or mesh.get("weights") or []
                yield _placed(document, primitive, weights, matrix.reshape(-1, 4, 4))


def _roots(document: Document) -> list[int]:
    nodes = document.root.get("nodes", ())
    children = {child for node in nodes for child in node.get("children", ())}
    return [index for index in range(len(nodes)) if index not in children]


def _shown_roots(document: Document) -> list[int]:
    if not (scenes := document.root.get("scenes")):
        return _roots(document)
    if len(scenes) > 1 and "scene" not in document.root:
        warn(f"took the first of its {len(scenes)} scenes, as it names none to show")
    return document.item("scenes", document.root.get("scene", 0)).get("nodes", [])


def _places(document: Document, roots: list[int]) -> dict[int, Floats]:
    """The (4, 4) global matrix of these nodes, and of all below them, the last child first."""
    places: dict[int, Floats] = {}
    waiting: list[tuple[int, Floats]] = [(index, np.eye(4)) for index in dict.fromkeys(roots)]
    while waiting:
        index, parent = waiting.pop()
        if index in places:
            raise InputError(f"it is damaged: its node {index} has two parents, or is its own")
        node = document.item("nodes", index)
        own = np.reshape(node["matrix"], (4, 4)).T if "matrix" in node else _composed(node)[0]
        places[index] = parent @ own
        waiting += [(child, places[index]) for child in node.get("children", ())]
    return places


def _composed(parts: Item) -> Floats:
    """(k, 4, 4) matrices T·R·S, from one or k of each part."""
    shifts, turns, scales = (
        np.array(parts.get(key, usual), float, ndmin=2) for key, usual in _UNMOVED.items()
    )
    turns[~turns.any(axis=1), 3] = 1
    matrices = np.tile(np.eye(4), (max(map(len, (shifts, turns, scales))), 1, 1))
    matrices[:, :3, :3] = Rotation.from_quat(turns).as_matrix() * scales[:, None]
    matrices[:, :3, 3] = shifts
    return matrices


def _instances(document: Document, node: Item) -> Floats:
    given = node.get("extensions", {}).get("EXT_mesh_gpu_instancing", {}).get("attributes", {})
    return _composed({key.lower(): document.numbers(index) for key, index in given.items()})


def _skinning(document: Document, attributes: Item, skin: int, places: dict[int, Floats]) -> Floats:
    """(n, 4, 4): Σ weight · joint's matrix · inverse bind matrix. The mesh's node has no say."""
    joints = np.array([places[joint] for joint in document.item("skins", skin)["joints"]])
    if (binds := document.item("skins", skin).get("inverseBindMatrices")) is not None:
        joints = joints @ document.numbers(binds).reshape(-1, 4, 4)[: len(joints)].swapaxes(1, 2)
    blend = np.zeros((document.item("accessors", attributes["JOINTS_0"])["count"], 4, 4))
    for group in count():
        if f"JOINTS_{group}" not in attributes:
            break
        chosen = document.stored(attributes[f"JOINTS_{group}"])
        weights = document.numbers(attributes[f"WEIGHTS_{group}"])
        for rows, weight in zip(np.where(weights > 0, chosen, 0).T, weights.T, strict=True):
            blend += weight[:, None, None] * joints[rows]
    total = blend[:, 3:, 3:]  # Rounded weights do not quite sum to 1.
    return np.where(total > 0, blend, joints[0]) / np.where(total > 0, total, 1)


def _morphed(document: Document, primitive: Item, weights: list[float], name: str) -> Floats:
    values = document.numbers(primitive["attributes"][name])
    for target, weight in zip(primitive.get("targets", ()), weights, strict=False):
        if weight and name in target:
            values += weight * document.numbers(target[name])
    return values


def _placed(document: Document, primitive: Item, weights: list[float], matrices: Floats) -> Cloud:
    """Under one (1, 4, 4) matrix, or one for each vertex."""
    attributes, linear = primitive["attributes"], matrices[:, :3, :3]
    if not {"bufferView", "sparse"} & document.item("accessors", attributes["POSITION"]).keys():
        raise InputError("its positions are compressed or missing: export it without compression")
    points = (linear @ _morphed(document, primitive, weights, "POSITION")[..., None])[..., 0]
    fields: Fields = {}
    if "NORMAL" in attributes:
        normals = _morphed(document, primitive, weights, "NORMAL")
        normals = (normals[:, None] @ np.linalg.pinv(linear))[:, 0]
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), np.finfo(float).tiny)
        fields |= dict(zip(NORMALS, normals.T.astype(np.float32), strict=True))
    if "COLOR_0" in attributes:
        colours = document.stored(attributes["COLOR_0"])
        colours = colours / 65535 if colours.dtype == np.uint16 else colours
        fields |= dict(zip(COLOURS, colours.T, strict=False))
    if any(len(values) != len(points) for values in fields.values()):
        raise InputError("it is damaged: the attributes of a mesh differ in length")
    triangles = _triangles(document, primitive, len(points))
    if np.median(np.linalg.det(linear)) < 0:  # Or the mirror image would be inside out.
        triangles = triangles[:, ::-1]
    return Cloud(
        points + matrices[:, :3, 3],
        fields,
        Lists.of_equal_rows(triangles),
        unread=("lines",) * (0 < primitive.get("mode", _TRIANGLES) < _TRIANGLES),
    )


def _triangles(document: Document, primitive: Item, vertices: int) -> Ints:
    """(f, 3); none for points and lines."""
    mode, corners = primitive.get("mode", _TRIANGLES), np.arange(vertices)
    if "indices" in primitive:
        corners = document.stored(primitive["indices"])[:, 0].astype(np.int64)
    if (corners >= vertices).any():
        raise InputError(f"a face uses a vertex beyond the {vertices:,} that its mesh has")
    if mode in (_STRIP, _FAN):
        run = Lists.of_equal_rows(corners[None])
        return (Lists.of_strips(run) if mode == _STRIP else run).triangles()
    return corners[: len(corners) // 3 * 3 * (mode == _TRIANGLES)].reshape(-1, 3)

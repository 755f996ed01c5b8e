"""glTF and GLB, through trimesh: every mesh and point cloud of the scene, each in its place."""

from __future__ import annotations

import io
import json
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import trimesh

from zacreg.core.arrays import padded
from zacreg.errors import InputError
from zacreg.io.checks import check_held, finite_rows, fits_float32
from zacreg.io.cloud import Cloud, Lists
from zacreg.io.fields import COLOURS, NORMALS, Fields
from zacreg.io.request import Request
from zacreg.transforms import AffineTransform

_UNREAD = ("materials", "textures", "animations", "skins", "cameras")


def read(path: Path, request: Request) -> Cloud:
    data = path.read_bytes()
    document = _document(data)
    required = document.get("extensionsRequired", ())
    if packed := [name for name in required if "compression" in name or "instancing" in name]:
        raise InputError(f"it needs {packed[0]}, which cannot be read: export it without")
    parts = (
        trimesh.exchange.gltf.load_glb if data[:4] == b"glTF" else trimesh.exchange.gltf.load_gltf
    )
    resolver = trimesh.resolvers.FilePathResolver(str(path))
    try:
        found = parts(io.BytesIO(data), resolver=resolver, skip_materials=True)
    except FileNotFoundError as cause:
        raise InputError(f"a file that it refers to is missing: {cause}") from None
    graph = trimesh.scene.transforms.SceneGraph(found.get("base_frame", "world"))
    for edge in found["graph"]:
        graph.update(**edge)
    placed = [graph[node] for node in graph.nodes_geometry]
    order = {name: place for place, name in enumerate(found["geometry"])}
    clouds = [
        _cloud(found["geometry"][name]).moved(AffineTransform(matrix))
        for matrix, name in sorted(placed, key=lambda each: order[each[1]])
    ]
    if not clouds:
        raise InputError("it holds no points")
    starts = np.cumsum([0, *(len(cloud.points) for cloud in clouds)])
    faces = [
        c.faces.triangles() + start for c, start in zip(clouds, starts, strict=False) if c.faces
    ]
    names = dict.fromkeys(name for cloud in clouds for name in cloud.fields)
    shared = [name for name in names if all(name in cloud.fields for cloud in clouds)]
    unread = [key for key in _UNREAD if document.get(key)] + [n for n in names if n not in shared]
    return Cloud(
        np.concatenate([cloud.points for cloud in clouds]),
        {name: np.concatenate([cloud.fields[name] for cloud in clouds]) for name in shared},
        Lists.of_equal_rows(np.concatenate(faces)) if faces else None,
        unread=(*unread, *["division into parts"] * (len(clouds) > 1)),
    )


def _document(data: bytes) -> dict[str, Any]:
    if data[:4] == b"glTF":
        size, length = struct.unpack_from("<II", data, 8)
        check_held(size, len(data))
        data = data[20 : 20 + length]
    return json.loads(data)


def _cloud(geometry: dict[str, Any]) -> Cloud:
    points = np.asarray(geometry["vertices"], np.float64)
    fields: Fields = {}
    if (normals := geometry.get("vertex_normals")) is not None:
        fields |= dict(zip(NORMALS, np.asarray(normals).T, strict=True))
    if (colours := geometry.get("vertex_colors")) is not None:
        colours = np.asarray(colours)
        colours = colours / 65535 if colours.dtype == np.uint16 else colours
        fields |= dict(zip(COLOURS, colours.T, strict=False))
    faces = geometry.get("faces")
    return Cloud(points, fields, None if faces is None else Lists.of_equal_rows(np.asarray(faces)))


def _origin(cloud: Cloud) -> np.ndarray:
    """glTF's vertices are float32, but a node's place can take a map's large numbers."""
    points = padded(cloud.points[np.isfinite(cloud.points).all(axis=1)])
    if fits_float32(points):
        return np.zeros(3)
    return (points.min(axis=0) + points.max(axis=0)) / 2


def check(cloud: Cloud) -> None:
    if not fits_float32(padded(cloud.points) - _origin(cloud)):
        raise InputError("glTF cannot keep millimetres over so large an extent: use .ply")


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    finite, origin = finite_rows(cloud.points, "glTF"), _origin(cloud)
    points, kept = padded(cloud.points[finite]) - origin, cloud.names_of(COLOURS)
    colours, normals = cloud.colours(), cloud.normals()
    colours = None if colours is None else colours[finite]
    triangles = cloud.faces.triangles() if cloud.faces else np.zeros((0, 3), int)
    triangles = (finite.cumsum() - 1)[triangles[finite[triangles].all(axis=1)]]
    if len(triangles):
        normals = None if normals is None else padded(normals[finite])
        kept += cloud.names_of(NORMALS)
        geometry: Any = trimesh.Trimesh(
            points, triangles, vertex_normals=normals, vertex_colors=colours, process=False
        )
    else:
        geometry = trimesh.PointCloud(points, colours)
    scene = trimesh.Scene()
    scene.add_geometry(geometry, transform=trimesh.transformations.translation_matrix(origin))
    if suffix == ".glb":
        path.write_bytes(trimesh.exchange.gltf.export_glb(scene))
    else:
        path.write_bytes(trimesh.exchange.gltf.export_gltf(scene, embed_buffers=True)["model.gltf"])
    return kept

"""glTF and GLB: every mesh and point cloud of the scene, each in its place.

trimesh writes them. Its reader ignores normalised and sparse accessors, fans, skins and morphs.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from zacreg.core.arrays import padded
from zacreg.errors import InputError
from zacreg.io.checks import finite_rows, fits_float32
from zacreg.io.cloud import Cloud, Lists
from zacreg.io.fields import COLOURS, NORMALS
from zacreg.io.meshes.gltf_data import Document
from zacreg.io.meshes.gltf_scene import placed_primitives
from zacreg.io.notes import needing
from zacreg.io.request import Request

_UNREAD = ("materials", "textures", "animations", "skins", "cameras")


def read(path: Path, request: Request) -> Cloud:
    document = Document(path.read_bytes(), request.folder)
    if not (clouds := list(placed_primitives(document))):
        raise InputError("it holds no points")
    if len({cloud.fields["red"].dtype for cloud in clouds if "red" in cloud.fields}) > 1:
        clouds = [_with_shades(cloud) for cloud in clouds]
    starts = np.cumsum([0, *(len(cloud.points) for cloud in clouds)])
    faces = [
        c.faces.triangles() + start for c, start in zip(clouds, starts, strict=False) if c.faces
    ]
    names = dict.fromkeys(name for cloud in clouds for name in cloud.fields)
    shared = [name for name in names if all(name in cloud.fields for cloud in clouds)]
    root = document.root
    unread = [key for key in _UNREAD if root.get(key)] + [n for n in names if n not in shared]
    unread += dict.fromkeys(name for cloud in clouds for name in cloud.unread)
    unread += ["other scenes"] * (len(root.get("scenes", ())) > 1)
    return Cloud(
        np.concatenate([cloud.points for cloud in clouds]),
        {name: np.concatenate([cloud.fields[name] for cloud in clouds]) for name in shared},
        Lists.of_equal_rows(np.concatenate(faces)) if faces else None,
        unread=(*unread, *["division into parts"] * (len(clouds) > 1)),
    )


def _with_shades(cloud: Cloud) -> Cloud:
    """Colours from 0 to 1, so that bytes and fractions can share a column."""
    if (shades := cloud.shades()) is None:
        return cloud
    return replace(cloud, fields=cloud.fields | dict(zip(COLOURS, shades.T, strict=True)))


def _trimesh() -> ModuleType:
    with needing("writing glTF", "gltf"):
        import trimesh
    return trimesh


def _origin(cloud: Cloud) -> np.ndarray:
    """glTF's vertices are float32, but a node's place can take a map's large numbers."""
    points = padded(cloud.points[np.isfinite(cloud.points).all(axis=1)])
    if fits_float32(points):
        return np.zeros(3)
    return (points.min(axis=0) + points.max(axis=0)) / 2


def check(cloud: Cloud) -> None:
    _trimesh()
    if not fits_float32(padded(cloud.points) - _origin(cloud)):
        raise InputError("glTF cannot keep millimetres over so large an extent: use .ply")


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    trimesh = _trimesh()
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

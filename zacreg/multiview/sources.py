"""The caller's sets, each read only when it is needed."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from zacreg.core.arrays import Ints
from zacreg.errors import InputError, warn_caller
from zacreg.inputs import as_point_set
from zacreg.io import read_points
from zacreg.io.notes import naming
from zacreg.io.points import as_points, is_path
from zacreg.pointset import PointSet
from zacreg.problem.attributes import checked_features

_MOST_POINTS = 500_000  # Held for each scan. More would cost memory and hardly move a pose.


class Loaded(NamedTuple):
    points: PointSet
    features: Any = None

    def onto(self, dst: Loaded) -> dict[str, Any]:
        """The keywords of this pair."""
        return {"src_features": self.features, "dst_features": dst.features}


@dataclass(frozen=True, eq=False)
class Source:
    """A set as it can travel to a worker: an absolute path, an array or a prepared set."""

    value: Any
    name: str
    features: Any = None
    columns: str | None = None

    @classmethod
    def of_file(cls, path: Any, columns: str | None = None) -> Source:
        """A misspelt name fails now, and not after an hour's work."""
        with naming("read", path):
            if not os.path.exists(path):
                raise InputError("there is no such file")
        return cls(os.path.join(os.getcwd(), path), os.fspath(path), columns=columns)

    def load(self, seed: int) -> Loaded:
        if isinstance(loaded := self.try_to_load(seed), str):
            raise InputError(loaded)
        return loaded

    def try_to_load(self, seed: int) -> Loaded | str:
        """The set, or a random part of very many points; or why it cannot be used."""
        try:
            points, count, rows = self._points(seed)
        except InputError as cause:
            return str(cause)
        if self.features is None:
            return Loaded(points)
        checked = checked_features(self.features, f"the features of {self.name}", count)
        return Loaded(points, self.features if rows is None else checked[rows])

    def _points(self, seed: int) -> tuple[PointSet, int, Ints | None]:
        """Also the number of rows given, and those that were kept if not all."""
        if isinstance(value := self.value, PointSet):
            return value, len(value.given), None
        points = read_points(value, columns=self.columns) if is_path(value) else value
        if len(points) <= _MOST_POINTS:
            return as_point_set(points, self.name), len(points), None
        finite = np.flatnonzero(np.isfinite(points).all(axis=1))
        rows = np.random.default_rng(seed).permutation(finite)[:_MOST_POINTS]
        return as_point_set(points[rows], self.name), len(points), rows


def listed_sets(sets: Any, name: str, kind: str) -> Iterable[Any]:
    one_set = isinstance(sets, np.ndarray) and sets.ndim == 2
    if one_set or is_path(sets) or isinstance(sets, Mapping) or not np.iterable(sets):
        raise InputError(f"{name} must be a list of {kind}, not this {type(sets).__name__}")
    return sets


def sources_of(clouds: Any, features: Any) -> list[Source]:
    lasting = isinstance(clouds, Sequence | np.ndarray)  # A generator may reuse its buffer.
    sources = [
        _source(cloud, f"clouds[{index}]", lasting)
        for index, cloud in enumerate(listed_sets(clouds, "clouds", "scans"))
    ]
    if not sources:
        raise InputError("clouds is empty: it needs at least one scan")
    if features is None:
        return sources
    if is_path(features) or isinstance(features, Mapping) or not np.iterable(features):
        raise InputError(f"features must be a list of arrays, not this {type(features).__name__}")
    if len(features := list(features)) != len(sources) or any(x is None for x in features):
        count = sum(x is not None for x in features)
        raise InputError(f"features needs an array for each of {len(sources)} scans, not {count}")
    return [replace(x, features=own) for x, own in zip(sources, features, strict=True)]


def _source(cloud: Any, name: str, lasting: bool) -> Source:
    if isinstance(cloud, Source):
        return cloud
    if is_path(cloud):
        return Source.of_file(cloud)
    if isinstance(cloud, PointSet):
        return Source(cloud, name)
    # An empty frame fails when it is loaded, where a sequence can go on without it.
    empty = isinstance(cloud, np.ndarray) and not cloud.size
    points = cloud if empty else as_points(cloud, name)
    return Source(points if lasting else points.copy(), name)


def check_dimensions(dims: Mapping[str, int], unread: Mapping[int, str] | None = None) -> None:
    """Of the sets that could be read, by name. The causes for the others are given as warnings."""
    if unread and not dims:
        raise InputError(unread[0])
    first = next(iter(dims))
    for name, dim in dims.items():
        if dim != dims[first]:
            raise InputError(
                f"{name} is {dim}-D and {first} is {dims[first]}-D: all need the same number of "
                "columns"
            )
    for cause in (unread or {}).values():
        warn_caller(f"went on without a scan: {cause}")

"""What makes a problem hard, and which of those an evaluation varies."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, TypedDict

from zacreg.core.arrays import Floats, as_numbers
from zacreg.errors import InputError
from zacreg.options import check_choice

Level = float | Sequence[float] | Floats | None


class Levels(TypedDict, total=False):
    """A number is held, and a list is run through."""

    outliers: Level
    noise: Level
    turn: Level
    bend: Level
    overlap: Level


class Axis(NamedTuple):
    label: str
    unit: str
    least: float
    most: float


AXES = {
    "outliers": Axis("Outliers per inlier", "%", 0, 100_000),
    "noise": Axis("Noise, in sizes of the shape", "", 0, 1),
    "turn": Axis("Turn", "°", -360, 360),
    "bend": Axis("Deviation of the bend's weights", "", 0, 100),
    "overlap": Axis("Overlap", "%", 1, 100),
    "k": Axis("k over min(m, n)", "%", 0, 100),
}


class Series(NamedTuple):
    factor: str
    levels: tuple[float, ...]


def varied_and_held(own: Series, levels: Levels) -> tuple[Series, dict[str, float]]:
    """The caller's one list, or else the protocol's ``own`` series; and the single numbers."""
    for name in levels:
        check_choice("option", name, tuple(Levels.__annotations__))
    given = {name: _checked(name, value) for name, value in levels.items() if value is not None}
    lists = [name for name, values in given.items() if len(values) > 1]
    if len(lists) > 1:
        raise InputError(
            f"only one thing varies at a time, but {' and '.join(lists)} have several levels: "
            "give the others one each"
        )
    factor = lists[0] if lists else own.factor
    series = Series(factor, given.pop(factor, own.levels))
    return series, {name: values[0] for name, values in given.items()}


def _checked(name: str, value: Any) -> tuple[float, ...]:
    """Distinct levels in rising order. Whole ones are ints, since they become keys and labels."""
    numbers, axis = as_numbers(value, name), AXES[name]
    within = (axis.least <= numbers) & (numbers <= axis.most)
    if numbers.ndim > 1 or not numbers.size or not within.all():
        raise InputError(
            f"{name} must be a number, or a list of them, from {axis.least:g} to "
            f"{axis.most:g}{axis.unit}, not {value!r}"
        )
    if axis.unit == "%" and numbers.max() <= 1 and (numbers % 1).any():
        raise InputError(f"{name} is a percentage, so write 50 for a half, not {value!r}")
    return tuple(int(x) if x % 1 == 0 else x for x in sorted(set(numbers.ravel().tolist())))

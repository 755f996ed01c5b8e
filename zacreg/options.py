"""The options of a registration, and their checks."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, TypedDict, get_args

import numpy as np
from numpy.typing import ArrayLike

from zacreg.core.arrays import Floats, as_numbers, normalised
from zacreg.core.progress import ProgressCallback
from zacreg.errors import InputError
from zacreg.transforms import Transform

ModelName = Literal["rigid", "affine", "nonrigid"]
MethodName = Literal["zac", "zacr", "paper", "cpd", "gls", "icp"]
EffortName = Literal["quick", "normal", "thorough"]
MODELS, METHODS, EFFORTS = get_args(ModelName), get_args(MethodName), get_args(EffortName)
Landmarks = ArrayLike | tuple[Any, Any]
"""(l, 2) rows, or the coordinates in each set."""
PER_PAIR = ("init", "landmarks", "src_features", "dst_features", "src_weights", "dst_weights")
SETTINGS: dict[str, dict[str, float]] = {
    "cpd": {"w": 0.5, "beta": 1.5, "lambda": 3.0, "tolerance": 1e-4},
    "gls": {"w": 0.1, "beta": 2.0, "lambda": 3.0, "tau": 0.9, "tolerance": 1e-4},
    "icp": {"least_overlap": 0.4, "beta": 2.0, "lambda": 20.0, "tolerance": 1e-5},
    "paper": {"lambda1": 10.0, "beta": 2.0, "lambda": 0.1, "tolerance": 1e-4},
}
"""What the methods with one start take, under their papers' names, with the defaults."""
_SHARES, _MAY_BE_ZERO = ("w", "tau", "least_overlap"), ("w", "tolerance")
_SETTING_RANGE = 1e-6, 1e6


class Keywords(TypedDict, total=False):
    """The keyword options, for functions that pass them on to a ``Registrar``."""

    method: MethodName
    scale: bool | Literal["auto"] | tuple[float, float]
    k: float | None
    init: Transform | ArrayLike | None
    landmarks: Landmarks | None
    seed: int
    progress: bool | ProgressCallback | None
    up: str | ArrayLike | None
    voxel: float | None
    smoothness: float | None
    max_iterations: int | None
    threads: int | None
    matcher: Callable[..., Any] | None
    effort: EffortName
    mirror: bool
    max_rotation: float | None
    max_shift: float | None
    src_features: ArrayLike | None
    dst_features: ArrayLike | None
    src_weights: ArrayLike | None
    dst_weights: ArrayLike | None
    settings: Mapping[str, float] | None
    trace: bool


@dataclass(frozen=True, eq=False)
class Options:
    """What ``zacreg.register`` documents. Checks that need the points are in ``Problem``."""

    model: str = "rigid"
    method: str = "zac"
    scale: bool | Literal["auto"] | tuple[float, float] = "auto"
    k: float | None = None
    init: Transform | ArrayLike | None = None
    landmarks: Any = None
    seed: int = 0
    progress: bool | ProgressCallback | None = None
    up: str | ArrayLike | None = None
    voxel: float | None = None
    smoothness: float | None = None
    max_iterations: int | None = None
    threads: int | None = None
    matcher: Callable[..., Any] | None = None
    effort: str = "normal"
    mirror: bool = False
    max_rotation: float | None = None
    max_shift: float | None = None
    src_features: ArrayLike | None = None
    dst_features: ArrayLike | None = None
    src_weights: ArrayLike | None = None
    dst_weights: ArrayLike | None = None
    settings: Mapping[str, float] | None = None
    trace: bool = False
    _among_copies: bool = False
    """Set by ``find_all``: a good pose at another place is then a further copy, and no rival."""

    def __post_init__(self) -> None:
        check_choice("model", self.model, MODELS)
        check_choice("method", self.method, METHODS)
        check_choice("effort", self.effort, EFFORTS)
        if not isinstance(self.scale, bool | np.bool_) and str(self.scale) != "auto":
            object.__setattr__(self, "scale", _checked_scales(self.scale))
        if not (
            self.progress is None or isinstance(self.progress, bool) or callable(self.progress)
        ):
            raise InputError(f"progress must be True or a callback, not {self.progress!r}")
        if self.matcher is not None and not callable(self.matcher):
            raise InputError(f"matcher must be a function, not {self.matcher!r}")
        if self.matcher is not None and self.method not in ("zac", "paper"):
            raise InputError(f"matcher takes the place of ZAC, so leave out method={self.method!r}")
        check_k(self.k)
        check_count("seed", self.seed, least=0)
        for name in ("max_iterations", "threads"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), least=1)
        for name in ("voxel", "smoothness"):
            value = getattr(self, name)
            if value is not None and not (_is_number(value) and 0 < value < np.inf):
                raise InputError(f"{name} must be a positive number, not {value!r}")
        if self.smoothness is not None and self.model != "nonrigid":
            raise InputError(f'smoothness applies to model="nonrigid", not to {self.model!r}')
        if self.up_axis is not None and self.model != "rigid":
            raise InputError(f'up applies to model="rigid", not to {self.model!r}')
        for name in ("mirror", "trace"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}")
        self._check_knowledge()
        if self.settings is not None:
            object.__setattr__(self, "settings", _checked_settings(self.settings, self._baseline))

    @property
    def _baseline(self) -> str:
        return self.method if self.matcher is None else "paper"

    def setting(self, name: str) -> float:
        """The caller's value, or else the method's own."""
        return (self.settings or {}).get(name, SETTINGS[self._baseline][name])

    def _check_knowledge(self) -> None:
        for name, unit in (("max_rotation", "degrees"), ("max_shift", "dst's units")):
            value = getattr(self, name)
            if value is not None and not (_is_number(value) and value >= 0):
                raise InputError(f"{name} must be 0 or more, in {unit}, not {value!r}")
        given = [
            name for name in ("src_features", "dst_features") if getattr(self, name) is not None
        ]
        if not self.searches and (name := next(iter(self.limits + given), "")):
            raise InputError(f'{name} needs the search of method="zac" or "zacr", with no matcher')
        if self.limits and self.model != "rigid":
            raise InputError(
                f'{self.limits[0]} applies to model="rigid": under {self.model!r} there is no '
                "one turn, shift and scale to bound"
            )

    @property
    def limits(self) -> list[str]:
        """The names of the bounds that are set."""
        names = [name for name in ("max_rotation", "max_shift") if getattr(self, name) is not None]
        return names + ["scale=(low, high)"] * isinstance(self.scale, tuple)

    @property
    def explores(self) -> bool:
        """Whether poses far from ``init`` are tried: bounds around it say that it is rough."""
        return self.init is None or self.max_rotation is not None or self.max_shift is not None

    @property
    def searches(self) -> bool:
        """Whether the default pipeline runs, and not a method with one start."""
        return self.method in ("zac", "zacr") and self.matcher is None

    def idle(self) -> list[str]:
        """A sentence on each option that is set and can have no effect."""
        notes = []
        if self.model == "affine" and not self.scale:
            notes.append(f"scale=False has no effect: model={self.model!r} always fits the scale")
        if self.effort != "normal" and not (self.explores and self.searches):
            cause = "init is refined" if self.searches else "this method has one start"
            notes.append(f"effort={self.effort!r} has no effect: {cause}, with no search")
        if self.max_rotation is not None and self.max_rotation >= 180:
            notes.append(f"max_rotation={self.max_rotation} has no effect: no turn exceeds 180°")
        if self.max_shift == np.inf:
            notes.append("max_shift=inf has no effect")
        if self.model != "nonrigid":
            of_warps = [name for name in ("beta", "lambda") if name in (self.settings or {})]
            notes += [f'{name} has no effect: it applies to model="nonrigid"' for name in of_warps]
        return notes

    @property
    def up_axis(self) -> Floats | None:
        """``up`` as a unit vector."""
        if self.up is None:
            return None
        if isinstance(self.up, str):
            check_choice("up", self.up.lower(), ("x", "y", "z"))
            return np.eye(3)["xyz".index(self.up.lower())]
        axis = normalised(as_numbers(self.up, "up"))
        if axis.shape != (3,) or not 0 < np.abs(axis).max() < np.inf:
            raise InputError(f'up must be "x", "y", "z" or a non-zero 3-vector, not {self.up!r}')
        return axis / np.linalg.norm(axis)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _checked_scales(scale: Any) -> tuple[float, float]:
    pair = tuple(scale) if isinstance(scale, tuple | list) or np.ndim(scale) == 1 else ()
    if len(pair) != 2 or not all(map(_is_number, pair)):
        raise InputError(f'scale must be "auto", True or False, or (low, high), not {scale!r}')
    if not 0 < pair[0] <= pair[1] < np.inf:
        raise InputError(f"scale=(low, high) needs 0 < low <= high < inf, not {scale!r}")
    return float(pair[0]), float(pair[1])


def _checked_settings(settings: Any, method: str) -> dict[str, float]:
    if not isinstance(settings, Mapping):
        raise InputError(f'settings must be a mapping such as {{"w": 0.1}}, not {settings!r}')
    if settings and method not in SETTINGS:
        raise InputError(f"method={method!r} has no settings: they are for {', '.join(SETTINGS)}")
    for name, value in settings.items():
        check_choice(f"{method} setting", name, tuple(SETTINGS[method]))
        low = 0 if name in _MAY_BE_ZERO else _SETTING_RANGE[0]
        high = 1 if name in _SHARES else _SETTING_RANGE[1]
        if not (_is_number(value) and low <= value < high):
            raise InputError(f"{name} must be at least {low:g} and under {high:g}, not {value!r}")
    return {name: float(value) for name, value in settings.items()}


def parsed_settings(text: str) -> dict[str, float]:
    """From text such as ``w=0.1,beta=2``."""
    parts = [part.partition("=") for part in text.split(",")]
    try:
        return {name.strip(): float(value) for name, _, value in parts}
    except ValueError:
        raise InputError(f"settings are written as w=0.1,beta=2, not as {text!r}") from None


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {value!r}: use one of {', '.join(map(repr, choices))}")


def check_count(name: str, value: Any, least: int) -> None:
    if not (_is_number(value) and isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}")


def check_k(k: Any) -> None:
    if k is not None and not (_is_number(k) and (0 < k <= 1 or (1 < k < np.inf and k % 1 == 0))):
        raise InputError(
            f"k must be a whole number of matches, or a share above 0 and up to 1.0, not {k!r}"
        )


def count_of_matches(k: float | None, most: int, least: int = 1) -> int | None:
    """``k`` as a count. A float up to 1.0 is a share of ``most``, the smaller set's size."""
    check_k(k)
    if k is None:
        return None
    count = int(k) if isinstance(k, Integral) or k > 1 else int(k * most + 1e-9)
    if not least <= count <= most:
        raise InputError(
            f"k={k} asks for {count} matches, but between {least} and {most} are possible "
            f"(the smaller set has {most} distinct points)"
        )
    return count


def check_tolerance(tolerance: Any) -> None:
    if not (_is_number(tolerance) and 0 < tolerance < np.inf):
        raise InputError(f"tolerance must be a positive number, in dst's units, not {tolerance!r}")

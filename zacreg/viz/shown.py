"""What pictures and summaries read of a registration. ``Registration`` fits it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.outputs.sketch import Sketch


@dataclass(frozen=True, match_args=False)
class Shown(Protocol):
    transform: Any
    aligned: Floats
    matches: Ints
    src_inliers: Mask
    dst_inliers: Mask
    error: float
    trusted: bool
    status: str
    reason: str
    confidence: float
    converged: bool
    history: tuple[float, ...]
    _sketch: Sketch

    @property
    def mismatch(self) -> float: ...
    @property
    def _sampled_rmse(self) -> tuple[float, int]: ...

    @property
    def point_confidence(self) -> Floats | None: ...


class Measured(Shown, Protocol):
    @property
    def distances(self) -> Floats: ...

    @property
    def detectable(self) -> Floats: ...

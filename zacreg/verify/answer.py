"""A finished fit, with what speaks for and against it."""

from __future__ import annotations

from dataclasses import dataclass

from zacreg.problem import Fit
from zacreg.verify.verdict import Findings, verdict


@dataclass(frozen=True)
class Answer:
    fit: Fit
    findings: Findings
    """Its rivals are in the caller's frames."""
    stray: list[int]
    """The landmarks that disagree with the best fit that they did not force."""

    @property
    def trusted(self) -> bool:
        return verdict(self.findings).trusted

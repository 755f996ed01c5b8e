"""From what a search found to ``trusted`` and its reason."""

from __future__ import annotations

from dataclasses import dataclass

from zacreg.result import Verdict


@dataclass(frozen=True)
class Findings:
    """``support`` and ``lead`` are multiples of what trust requires, so 1 is just enough."""

    support: float
    """The pose's evidence, against what unrelated sets of this kind reach."""
    lead: float
    """Its advantage over the best clearly different pose."""
    slides: bool = False
    """Whether the pose can move without losing its evidence."""

    @property
    def confidence(self) -> float:
        return min(self.support, self.lead)


def verdict(findings: Findings) -> Verdict:
    if findings.slides:
        return Verdict(
            False,
            "The data cannot pin down the pose: the sets slide or turn along each other, "
            "as a circle does on a circle or a plane on a plane.",
        )
    if findings.support < 1:
        return Verdict(
            False,
            "The fit is no better than chance: the sets look unrelated, or share too little.",
        )
    if findings.lead < 1:
        return Verdict(
            False,
            "The data cannot pin down the pose: a clearly different one fits about as well, "
            "as with a symmetric or repeating shape.",
        )
    return Verdict(
        True,
        "The sets agree far beyond chance, and no other pose that was found comes close.",
    )

"""From what the verifier found to a confidence, a status and its reason."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.transforms import Transform

NEEDED = float(np.log(3))  # Trust requires odds of 3 to 1, against chance and all rivals together.
_MOST_ALTERNATIVES = 5
_SLIDING_ODDS = 0.1  # Of a pose that slides: it is one of many that fit alike.

_REASONS = {
    "trusted": "The sets agree far beyond chance, and no other pose that was found comes close.",
    "slides": (
        "The data cannot pin down the pose: the sets slide or turn along each other, as a circle "
        "does on a circle or a plane on a plane. Give landmarks, or more of the scene."
    ),
    "ambiguous": (
        "The data cannot pin down the pose: a clearly different one fits about as well, as with a "
        "symmetric or repeating shape. See the alternatives, or give init, landmarks or up."
    ),
    "weak": (
        "The sets agree in part, but too little to rule out chance. Look at the result, or try "
        'effort="thorough", init or landmarks.'
    ),
    "unrelated": (
        "The fit is no better than chance: the sets look unrelated, or share too little. Try "
        'another model, effort="thorough", init or landmarks.'
    ),
    "landmarks": "The best fit leaves landmarks far from their partners. Check their rows.",
}


@dataclass(frozen=True)
class Findings:
    score: float
    """The log-odds of the answer against chance."""
    rivals: list[tuple[Transform, float]]
    """The clearly different answers with their log-odds, best first."""
    slides: bool = False
    """Whether the pose can move without losing its evidence."""
    agrees: bool = False
    """Whether the sets lie on each other, even if that proves nothing."""
    parts_landmarks: bool = False


@dataclass(frozen=True)
class Verdict:
    status: str
    confidence: float
    alternatives: list[tuple[Transform, float]]
    """The rivals, with their confidences."""
    evidence: float
    """The log-odds against chance alone: the sets may agree as well in another pose."""

    @property
    def trusted(self) -> bool:
        return self.status == "trusted"

    @property
    def reason(self) -> str:
        return _REASONS[self.status]


def log_odds(score: float, rivals: list[float]) -> float:
    """score − log(1 + Σ exp(rival)): the odds against all other explanations, chance among them."""
    return score - float(np.logaddexp.reduce([0.0, *rivals]))


def verdict(findings: Findings) -> Verdict:
    score, rivals = findings.score, [odds for _, odds in findings.rivals]
    odds = log_odds(score, rivals)
    if findings.slides or findings.parts_landmarks:
        odds = min(odds, np.log(_SLIDING_ODDS))
    if findings.slides:
        status = "slides"
    elif score < NEEDED:
        status = "weak" if score > -NEEDED or findings.agrees else "unrelated"
    elif findings.parts_landmarks:
        status = "landmarks"
    else:
        status = "trusted" if odds >= NEEDED else "ambiguous"
    total = np.logaddexp.reduce([0.0, score, *rivals])
    others = [
        (other, float(np.exp(own - total))) for other, own in findings.rivals[:_MOST_ALTERNATIVES]
    ]
    return Verdict(status, _chance(odds), others, score)


def _chance(log_odds: float) -> float:
    return float((1 + np.tanh(log_odds / 2)) / 2)

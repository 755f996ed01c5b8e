"""From the measures of contact to log-odds.

A search meets many wrong poses of this very pair, and their measures say what chance looks like
here. So a pose is scored by its own measures and by how far they stand out from those. The
weights are the only fitted numbers in zacreg: benchmarks/fit_verdict.py writes them.
"""

from __future__ import annotations

import json
from functools import cache
from pathlib import Path

import numpy as np

from zacreg.core.arrays import Floats

WEIGHTS_FILE = Path(__file__).with_name("weights.json")
_SURE = 8.0  # Nats.
_FEWEST_WRONG = 3  # Poses. With fewer, as after ``init``, a pose is judged alone.


def terms(measures: Floats, wrong: Floats) -> tuple[str, Floats]:
    """Which weights apply, and what they multiply: a row for each pose."""
    ones = np.ones((len(measures), 1))
    if len(wrong) < _FEWEST_WRONG:
        return "alone", np.hstack([ones, measures])
    return "among rivals", np.hstack([ones, measures, measures - np.median(wrong, axis=0)])


def log_odds_of(test: str, names: tuple[str, ...], measures: Floats, wrong: Floats) -> Floats:
    """``measures`` (p, names) are the poses', and ``wrong`` (q, names) those of chance."""
    kind, values = terms(measures, wrong)
    odds = values @ _weights(test, names, kind)
    # Far beyond the poses that the weights were fitted to, a lead of a few nats means little.
    return np.minimum(odds, _SURE) + _SURE * np.log(np.maximum(odds / _SURE, 1))


@cache
def _weights(test: str, names: tuple[str, ...], kind: str) -> Floats:
    named = json.loads(WEIGHTS_FILE.read_text("utf-8"))[f"{test}, {kind}"]
    return np.array([named[name] for name in names_of(names, kind)])


def names_of(names: tuple[str, ...], kind: str) -> list[str]:
    return ["constant", *names, *(f"{name} over chance" for name in names if kind != "alone")]

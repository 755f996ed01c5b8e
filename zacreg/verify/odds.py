"""From the measures of contact to log-odds.

A search meets many wrong poses of this very pair, and their measures say what chance looks like
here. So a pose is scored by its own measures, by how far they stand out from those, and by the
search's ``SETTING``. The score is the mean of a linear one, which carries best to new kinds of
data, and of a small network, which knows that a clean scan must fit more closely than a noisy one.
The weights are the only fitted numbers in zacreg: benchmarks/fit_verdict.py writes them.
"""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from zacreg.core.arrays import Floats

SETTING = (
    "poses tried",  # The longer the search, the better the best that chance gives.
    "sparse",
    "scatter",
)
WEIGHTS_FILE = files("zacreg.verify") / "weights.json"
_SURE = 8.0  # Nats.
_FEWEST_WRONG = 3  # Poses. With fewer, as after ``init``, a pose is judged alone.


@dataclass(frozen=True)
class Weights:
    """For t ``terms``, and a network with u hidden units."""

    linear: Floats
    """(t,): the linear score."""
    direct: Floats
    hidden: Floats
    gains: Floats
    """The network's: (t,) past its units, (u, t) into them, and (u,) out of them."""

    def log_odds(self, values: Floats) -> Floats:
        network = values @ self.direct + np.tanh(values @ self.hidden.T) @ self.gains
        odds = (values @ self.linear + network) / 2
        # Far beyond the poses that the weights were fitted to, a lead of a few nats means little.
        return np.minimum(odds, _SURE) + _SURE * np.log(np.maximum(odds / _SURE, 1))


def terms(measures: Floats, wrong: Floats, setting: Floats) -> tuple[str, Floats]:
    """Which weights apply, and what they multiply: a row for each pose."""
    shared = np.tile(np.r_[1, setting], (len(measures), 1))
    if len(wrong) < _FEWEST_WRONG:
        return "alone", np.hstack([shared, measures])
    return "among rivals", np.hstack([shared, measures, measures - np.median(wrong, axis=0)])


def names_of(names: tuple[str, ...], company: str) -> list[str]:
    """Of the ``terms``."""
    over_chance = [f"{name} over chance" for name in names if company != "alone"]
    return ["constant", *SETTING, *names, *over_chance]


def log_odds_of(test: str, measures: Floats, wrong: Floats, setting: Floats) -> Floats:
    """``measures`` (p, m) are the poses', and ``wrong`` (q, m) those of chance."""
    company, values = terms(measures, wrong, setting)
    return _shipped()[f"{test}, {company}"].log_odds(values)


def promise_of(test: str, measures: Floats) -> Floats:
    """The linear score but for a constant: enough to rank rough poses by."""
    weights = _shipped()[f"{test}, among rivals"].linear[1 + len(SETTING) :]
    return measures @ weights.reshape(2, -1).sum(axis=0)


@cache
def _shipped() -> dict[str, Weights]:
    return {
        name: Weights(
            np.array(list(stored["linear"].values())),
            *(np.array(stored[part]) for part in ("direct", "hidden", "gains")),
        )
        for name, stored in json.loads(WEIGHTS_FILE.read_text("utf-8")).items()
    }

"""Joining scans into groups, by the links that agree around loops.

The links between two groups each say where one group lies in the other. Links that say the same
close a loop. The two groups with the strongest such vote are joined first, and the links that
lost the vote are rejected. A doubtful link thus waits until the groups at its ends have grown,
and have other links to outvote it.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zacreg.core.arrays import Floats, Mask
from zacreg.multiview.links import SURE, Link, Links

BEYOND_DOUBT = 5 * SURE
_FAIR = 1.0  # A little under the weight of a pair that is barely trusted.
_FEWEST_WRONG = 3
_OVER_WRONG = 2.0  # The surest wrong link is the likeliest to have gone unnoticed.
_DRIFT = 0.5  # In spacings, for each link of a loop.


class Bar(NamedTuple):
    """The weight that a join needs."""

    alone: float = 0.0
    seconded: float = 0.0
    """Of links that close a loop."""
    margin: float = _FAIR
    """Over its rivals."""


_LOWEST = Bar()


@dataclass(frozen=True)
class _Vote:
    margin: float
    """The winning links' weight, less that of the best rivals."""
    leader: Link
    winners: list[Link]
    in_triangle: bool

    def is_won(self, bar: Bar) -> bool:
        weights = [link.weight for link in self.winners]
        seconded = self.in_triangle or sum(weights) - max(weights) >= _FAIR
        return self.margin >= bar.margin and sum(weights) >= (
            bar.seconded if seconded else bar.alone
        )


@dataclass(frozen=True, eq=False)
class Join:
    """Two groups that became one."""

    leader: Link
    links: list[Link]


class Consensus:
    """``labels`` name each scan's group by its first scan, and ``poses`` lead to that one.

    Groups stay apart unless a vote clears the ``bar``.
    """

    def __init__(self, count: int, dim: int, links: list[Link], bar: Bar = _LOWEST) -> None:
        self.labels = np.arange(count)
        self.poses = np.tile(np.eye(dim + 1), (count, 1, 1))
        self.kept: list[Link] = []
        self.joins: list[Join] = []
        self._hops = np.zeros((count, count), np.int32)  # Along the leaders, which form trees.
        self._in_triangle = _in_triangles([link for link in links if link.trusted])
        between: dict[tuple[int, int], list[Link]] = {}
        for link in links:
            between.setdefault(_ordered(link.src, link.dst), []).append(link)
        votes = {groups: self._vote(voters) for groups, voters in between.items()}
        while votes:
            won = [groups for groups, vote in votes.items() if vote.is_won(bar)]
            if not won:
                break
            stays, goes = max(won, key=lambda groups: votes[groups].margin)
            self._join(stays, goes, votes.pop((stays, goes)))
            del between[stays, goes]
            for old in [groups for groups in between if goes in groups]:
                new, vote = _ordered(stays, sum(old) - goes), votes.pop(old)
                between[new] = between.get(new, []) + between.pop(old)
                votes[new] = self._vote(between[new]) if new in votes else vote
        losers = set(links) - set(self.kept)
        self.outvoted = [
            x for x in links if x in losers and self.labels[x.src] == self.labels[x.dst]
        ]

    def bar(self, refused: list[Link]) -> Bar:
        """Where places look alike, a join must be surer than the wrong links were."""
        wrong = [link.weight for link in self.outvoted + refused if link.trusted]
        if len(wrong) < _FEWEST_WRONG:
            return _LOWEST
        alone = _OVER_WRONG * max(wrong)
        return Bar(min(alone, BEYOND_DOUBT), min(alone, 2 * SURE))

    def _vote(self, voters: list[Link]) -> _Vote:
        weights = np.array([link.weight * (1 + (link in self._in_triangle)) for link in voters])
        agree = self._agreement(Links(voters)) if len(voters) > 1 else np.ones((1, 1), bool)
        # Among links with the same following, the strongest leads.
        best = int((agree @ weights + 1e-3 * weights).argmax())
        rivals = (agree & ~agree[best])[~agree[best]] @ weights
        winners = [link for link, agrees in zip(voters, agree[best], strict=True) if agrees]
        margin = float(agree[best] @ weights - rivals.max(initial=0))
        return _Vote(margin, voters[best], winners, voters[best] in self._in_triangle)

    def _agreement(self, links: Links) -> Mask:
        """Entry (k, l): whether link l holds when link k joins the two groups."""
        forward = self.labels[links.src] == self.labels[links.src[0]]
        src, dst = self.poses[links.src], self.poses[links.dst]
        across = dst @ links.poses @ np.linalg.inv(src)
        back = np.linalg.inv(across)
        same_way = (forward[:, None] == forward)[:, :, None, None]
        implied = np.linalg.inv(dst) @ np.where(same_way, across[:, None], back[:, None]) @ src
        ends = np.where(forward, [links.src, links.dst], [links.dst, links.src])
        lengths = 2 + sum(self._hops[np.ix_(end, end)] for end in ends)
        return links.gaps(implied) <= allowed_gap(links.spacings, lengths)

    def _join(self, stays: int, goes: int, vote: _Vote) -> None:
        old, new, pose = vote.leader.dst, vote.leader.src, vote.leader.pose
        self.joins.append(Join(vote.leader, vote.winners))
        if self.labels[old] == goes:
            old, new, pose = new, old, np.linalg.inv(pose)
        staying, going = np.flatnonzero(self.labels == stays), np.flatnonzero(self.labels == goes)
        shift = self.poses[old] @ pose @ np.linalg.inv(self.poses[new])
        self.poses[going] = shift @ self.poses[going]
        hops = self._hops[staying, old, None] + 1 + self._hops[new, going]
        self._hops[np.ix_(staying, going)], self._hops[np.ix_(going, staying)] = hops, hops.T
        self.labels[going] = stays
        self.kept += vote.winners


def _ordered(first: int, second: int) -> tuple[int, int]:
    return min(first, second), max(first, second)


def allowed_gap(spacing: Floats | float, length: Floats | float) -> Floats | float:
    """How far a loop of ``length`` links may stay open."""
    return spacing * (1 + _DRIFT * length)


def _in_triangles(links: list[Link]) -> set[Link]:
    """The links that two others, by way of a third scan, agree with."""
    onward: dict[int, dict[int, Floats]] = defaultdict(dict)
    for link in links:
        onward[link.src][link.dst], onward[link.dst][link.src] = link.pose, np.linalg.inv(link.pose)
    found = set()
    for link in links:
        thirds = onward[link.src].keys() & onward[link.dst].keys()
        detours = [onward[third][link.dst] @ onward[link.src][third] for third in thirds]
        if detours and Links([link]).gaps(np.array(detours)).min() <= allowed_gap(link.spacing, 3):
            found.add(link)
    return found

"""Starting poses, and the evidence for them: on points, on surfaces, and for warps."""

from __future__ import annotations

from collections.abc import Iterator

from zacreg.problem import Problem
from zacreg.search.base import Search


def searches_for(problem: Problem) -> Iterator[Search]:
    """The searches that suit the model and the data, the likeliest first."""
    from zacreg.search.points import PointSearch

    if problem.model == "nonrigid":
        yield _Temp()
    yield PointSearch(problem)


class _Temp:
    def judge(self, t, p):
        from zacreg.verdict import Findings

        return Findings(0, 0, 0)

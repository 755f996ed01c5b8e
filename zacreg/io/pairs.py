"""A table of known pairs: a row of src and a row of dst."""

from __future__ import annotations

import os
from collections.abc import Sequence

from zacreg.core.arrays import Floats
from zacreg.errors import InputError
from zacreg.io.columns.headers import words_in
from zacreg.io.formats import read_as_asked
from zacreg.io.notes import warn
from zacreg.io.request import Request

_SIDES = (
    {"src", "source", "moving", "from", "query"},
    {"dst", "dest", "destination", "target", "tgt", "fixed", "to", "ref", "reference", "train"},
)


def read_pairs(path: str | os.PathLike[str]) -> Floats:
    """(l, 2) rows, with src first however the header orders them."""
    return read_as_asked(path, Request(chooser=_sides, bare=True)).points


def _sides(header: Sequence[str] | None) -> list[int]:
    if not header or all(name.isdecimal() for name in header):
        return [0, 1]
    names = [set(words_in(name)) for name in header]
    found = [[place for place, words in enumerate(names) if words & side] for side in _SIDES]
    # Beside src_row there may be a src_x or a src_label.
    rows = {place for place, words in enumerate(names) if words & {"row", "index", "idx"}}
    src, dst = ([place for place in places if place in rows] or places for places in found)
    if len(header) == 2 and len(src + dst) == 1:
        src, dst = src or [1 - dst[0]], dst or [1 - src[0]]
    if len(src) == len(dst) == 1 and src != dst:
        return src + dst
    if src or dst:
        raise InputError("its header must name one column src_row, and one dst_row")
    warn(f"took {header[0]} for rows of src, and {header[1]} of dst: name them src_row and dst_row")
    return [0, 1]

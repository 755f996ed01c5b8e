"""One pass over a table of text, which keeps each cell's number and what its spelling shows."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.errors import InputError
from zacreg.io.cells import TEXT, parse, spells_number
from zacreg.io.lines import binary_data, quoted
from zacreg.io.notes import warn
from zacreg.io.text.blocks import Blocks, row_end
from zacreg.io.text.layout import COMMENT, Layout, count_in, is_blank, split

_WORTH_A_KERNEL = 1 << 18  # Bytes. Below this, loading the kernel takes longer than Python does.
_ROWS_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class _Piece:
    block: bytes
    first_line: int
    first_row: int
    starts: Ints
    """Where each of its rows starts in ``block``."""


class Scan:
    """``values`` and ``bits`` have a row for each row of data, as ``cells.parse`` gives them."""

    def __init__(self, blocks: Blocks, layout: Layout, keep_text: bool) -> None:
        self.blocks, self.layout, self._keep_text = blocks, layout, keep_text
        self.values = np.empty((0, layout.width))
        self.bits = np.empty((0, layout.width), np.uint8)
        self.asides: list[tuple[int, str]] = []
        """The lines that are no data, each with the number of rows above it."""
        self.short_rows: list[tuple[int, int]] = []
        """Each row that has fewer cells than any above it, and how many."""
        self.doubts: list[str] = []
        self._pieces: list[_Piece] = []
        self._counts: list[tuple[int, int, int]] = []
        self._labels = np.zeros(layout.width, bool)
        self._fewest, self._line, self._quick = layout.width, 1, False
        self._split: tuple[_Piece | None, list[list[str]]] = None, []
        rest = b""
        for block in blocks:
            carried, rest = rest, self._read(rest + block)
            if carried and len(rest) > len(block):
                break
        if rest:
            raise InputError(f"line {self._line} opens a quote and leaves it open")
        self._check_counts()

    def _read(self, block: bytes) -> bytes:
        """Take in a block, and return any row at its end that is still within quotes."""
        if b"\0" in block:
            raise binary_data(self._line + block.count(b"\n", 0, block.index(b"\0")))
        self._quick |= len(block) > _WORTH_A_KERNEL
        if self._quick:
            from zacreg.io.text.plain_rows import read_plain_rows
        layout, first, text = self.layout, len(self.values), np.frombuffer(block, np.uint8)
        lines = int(np.count_nonzero(text == ord("\n")))
        self._resize(first + lines)
        values, bits, starts = self.values[first:], self.bits[first:], np.empty(lines, np.int64)
        at = row = counted_to = 0
        line = self._line
        while at < len(block):
            if self._quick and line > layout.first_line and layout.delimiter.isascii():
                settings = ord(layout.delimiter), self._fewest, layout.open_ended, self._labels
                at, row = read_plain_rows(text, at, row, values, bits, starts, *settings)
            if at == len(block) or (end := row_end(block, at)) is None:
                break
            line, counted_to = line + block.count(b"\n", counted_to, at), at
            if cells := self._cells(self.blocks.decode(block[at:end]), line, first + row):
                values[row], bits[row] = zip(*map(parse, cells), strict=True)
                if layout.open_ended:
                    values[row, -1], bits[row, -1] = np.nan, TEXT * bool(cells[-1])
                if self._quick:
                    self._labels |= bits[row] == TEXT
                starts[row] = at
                row += 1
            at = end + 1
        del values, bits
        self._resize(first + row)
        if row:
            if not self._keep_text:
                del self._pieces[1:]
            self._pieces.append(_Piece(block, self._line, first, starts[:row]))
        self._line += lines - block.count(b"\n", at)
        return block[at:]

    def _resize(self, rows: int) -> None:
        """In place, as a copy would double the memory."""
        for table in (self.values, self.bits):
            table.resize((rows, self.layout.width), refcheck=False)

    def _cells(self, text: str, line: int, row: int) -> list[str]:
        """A row's cells, one for each column; none if the line is no data."""
        layout = self.layout
        if is_blank(text):
            return []
        count = count_in(text) if layout.count_line and line >= layout.count_line else None
        if count is not None and (line == layout.count_line or line > layout.first_line):
            self._counts.append((line, count, row))  # A PTS file has one for each scan.
        cells = split(text, layout.delimiter)
        closing = layout.braced and text.strip() == "}"
        if line < layout.first_line or count is not None or closing:
            self.asides.append((row, text))
            return []
        if COMMENT.match(text):
            # Where rows start with a label, one such as #12 or #ff0000 starts no comment.
            full = len(cells) == layout.width and sum(map(spells_number, cells)) >= 2
            if not (layout.labelled and full and re.match(r"#\w", text)):
                self.asides.append((row, text))
                return []
            if not (self.doubts or layout.all_marked):
                self.doubts.append(f"took line {line} for a point, not a comment")
        if len(cells) < 2 or (any(cells[layout.width :]) and not layout.open_ended):
            raise InputError(f"line {line} {self.misfit(len(cells))}: {quoted(text)}")
        if len(cells) < self._fewest:
            self._fewest = len(cells)
            self.short_rows.append((row, len(cells)))
        return self._fitted(cells)

    def _fitted(self, cells: list[str]) -> list[str]:
        width = self.layout.width
        if self.layout.open_ended and len(cells) > width:
            return [*cells[: width - 1], self.layout.delimiter.join(cells[width - 1 :])]
        return cells[:width] + [""] * (width - len(cells))

    def _check_counts(self) -> None:
        ends = [start for _, _, start in self._counts[1:]] + [len(self.values)]
        for (line, count, start), end in zip(self._counts, ends, strict=False):
            if count != end - start:
                raise InputError(
                    f"line {line} announces {count:,} points and {end - start:,} "
                    "follow: the file is cut off, or the count is wrong"
                )
        if self.layout.braced and not any(text.strip() == "}" for _, text in self.asides):
            raise InputError("it is cut off: its closing brace is missing")

    def narrowed_to(self, places: list[int]) -> Floats:
        """These columns, in the table's own memory. No view of ``values`` may outlive this."""
        (rows, width), dim = self.values.shape, len(places)
        if places != list(range(width)):
            for start in range(0, rows, _ROWS_AT_ONCE):
                part = np.take(self.values[start : start + _ROWS_AT_ONCE], places, axis=1)
                self.values.ravel()[start * dim : start * dim + part.size] = part.ravel()
            self.values.resize((rows, dim), refcheck=False)
        return self.values

    def warn_of_doubts(self) -> None:
        for doubt in self.layout.doubts + self.doubts:
            warn(doubt)

    def misfit(self, count: int) -> str:
        return f"has {count} values where the table has {self.layout.width} columns"

    def line(self, row: int) -> tuple[int, str]:
        """A row's line in the file, and its text."""
        for piece in self._pieces:
            if 0 <= row - piece.first_row < len(piece.starts):
                start = int(piece.starts[row - piece.first_row])
                number = piece.first_line + piece.block.count(b"\n", 0, start)
                return number, self._text(piece, start)
        return Scan(self.blocks, self.layout, keep_text=True).line(row)

    def line_numbers(self) -> list[int]:
        """The line in the file of each row."""
        numbers: list[int] = []
        for piece in self._pieces:
            ends = np.flatnonzero(np.frombuffer(piece.block, np.uint8) == ord("\n"))
            numbers += (piece.first_line + np.searchsorted(ends, piece.starts)).tolist()
        return numbers

    def cells(self, row: int) -> list[str]:
        return self._fitted(split(self.line(row)[1], self.layout.delimiter))

    def error(self, row: int, problem: str) -> InputError:
        number, text = self.line(row)
        return InputError(f"line {number} {problem}: {quoted(text)}")

    def texts(self) -> Iterator[str]:
        """The text of each row."""
        return chain.from_iterable(map(self._texts, self._pieces))

    def column(self, place: int) -> Iterator[str]:
        """A column's cells. Columns that are read side by side share the work of splitting."""
        for piece in self._pieces:
            held, rows = self._split
            if held is not piece:
                delimiter = self.layout.delimiter
                rows = [self._fitted(split(text, delimiter)) for text in self._texts(piece)]
                self._split = piece, rows
            yield from (cells[place] for cells in rows)

    def _texts(self, piece: _Piece) -> Iterator[str]:
        return (self._text(piece, start) for start in piece.starts.tolist())

    def _text(self, piece: _Piece, start: int) -> str:
        return self.blocks.decode(piece.block[start : row_end(piece.block, start)])

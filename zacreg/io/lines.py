"""Text files as numbered lines, and blocks of numbers within them."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.core.arrays import Floats
from zacreg.errors import InputError
from zacreg.io.cells import COMMA, COMMA_OR_THOUSANDS, GROUPED, TEXT, parse
from zacreg.io.checks import MOST_TEXT_BYTES, check_held, check_size

_ROWS_AT_ONCE = 1 << 16
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path) -> bytes:
    check_size(path.stat().st_size, MOST_TEXT_BYTES)
    return path.read_bytes()


def read_lines(path: Path) -> tuple[list[str], str]:
    """The file's lines, and the encoding that writes its text back unchanged."""
    text, encoding = decode(read_bytes(path))
    return split_lines(text), encoding


def not_text(cause: UnicodeError) -> InputError:
    return InputError(f"it is cut off, or is not text: {cause}")


def binary_data(line: int) -> InputError:
    return InputError(f"line {line} holds binary data: the file is damaged, or is not text")


def wide_encoding(data: bytes) -> str:
    """The kind of UTF-16 or UTF-32 that ``data`` starts in, if any."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "")
    start = data[:4096]
    for offset, name in enumerate(("utf-16-be", "utf-16-le")):
        # Unmarked UTF-16 shows in the zero halves of digits.
        if not encoding and start[offset::2].count(0) > 0.3 * len(start):
            encoding = name
    return encoding


def decode(data: bytes) -> tuple[str, str]:
    encoding = wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as cause:
        if encoding or data.startswith(codecs.BOM_UTF8):
            raise not_text(cause) from None
        # Numbers are the same in every code page, and labels are written back byte for byte.
        text, encoding = data.decode("cp1252", "surrogateescape"), "cp1252"
    if "\0" in text:
        raise binary_data(len(split_lines(text[: text.index("\0") + 1])))
    return text.lstrip("\ufeff").rstrip("\x1a"), "cp1252" if encoding == "cp1252" else "utf-8"


def split_lines(text: str) -> list[str]:
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def uncommented(line: str) -> str:
    """Up to any #, other than that in Windows' 1.#QNAN."""
    return re.split(r"(?<!1\.)#|#(?![A-Z$])", line, maxsplit=1)[0] if "#" in line else line


def quoted(text: str) -> str:
    """A piece of a file, short enough for a message."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


class Lines:
    """Lines that hold something, with their numbers in the file."""

    def __init__(self, texts: Sequence[str], numbers: Sequence[int]) -> None:
        self.texts, self.numbers = texts, numbers

    @classmethod
    def filled(cls, lines: Sequence[str], first: int = 1) -> Lines:
        places = [place for place, line in enumerate(lines) if line and not line.isspace()]
        return cls([lines[place] for place in places], [place + first for place in places])

    @classmethod
    def after(cls, header: bytes, body: bytes) -> Lines:
        check_size(len(body), MOST_TEXT_BYTES)
        first = len(split_lines(header.decode("latin-1")))
        return cls.filled(split_lines(body.decode("latin-1")), first)

    def __len__(self) -> int:
        return len(self.texts)

    def __getitem__(self, rows: slice) -> Lines:
        return Lines(self.texts[rows], self.numbers[rows])

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"line {self.numbers[row]} {problem}: {quoted(self.texts[row])}")

    def check_length(self, count: int) -> None:
        """Refuse more lines, or fewer, than a header lists."""
        check_held(count, len(self), "lines of data")
        if len(self) > count:
            raise self.error(count, "is more than the header lists")

    def numbers_in(self, row: int) -> list[float]:
        words = self.texts[row].split()
        try:
            return [float(word) for word in words]
        except ValueError:
            parsed = [parse(word) for word in words]
        if any(bits & (TEXT | COMMA | COMMA_OR_THOUSANDS | GROUPED) for _, bits in parsed):
            raise self.error(row, "holds something other than numbers")
        return [value for value, _ in parsed]

    def table(self, width: int | None = None) -> Floats:
        """The lines as rows of ``width`` numbers, or of as many as the first has."""
        if not len(self):
            return np.empty((0, width or 0))
        width = width or len(self.numbers_in(0))
        with suppress(ValueError):
            return np.loadtxt(self.texts, comments=None, ndmin=2).reshape(len(self), width)
        table = np.empty((len(self), width))
        for row in range(len(self)):
            if len(numbers := self.numbers_in(row)) != width:
                raise self.error(row, f"has {len(numbers)} values, not {width}")
            table[row] = numbers
        return table


def number_cells(column: NDArray[Any]) -> Iterator[str]:
    """Each number in the fewest digits that read back exactly."""
    parts = (column[at : at + _ROWS_AT_ONCE] for at in range(0, len(column), _ROWS_AT_ONCE))
    single = column.dtype == np.float32
    return map(str, chain.from_iterable(part if single else part.tolist() for part in parts))


def text_rows(columns: Sequence[NDArray[Any]]) -> Iterator[tuple[str, ...]]:
    return zip(*map(number_cells, columns), strict=True)


def spaced_lines(columns: Sequence[NDArray[Any]], prefix: str = "") -> Iterator[str]:
    return (f"{prefix}{' '.join(row)}\n" for row in text_rows(columns))

"""The quick way through a large table: a kernel that reads rows until one is out of the ordinary.

It gives each cell the value and the bits that ``cells.parse`` would.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.core.kernels import inlined, kernel
from zacreg.io.cells import (
    COMMA,
    COMMA_OR_THOUSANDS,
    HOLE_WORDS,
    PADDED,
    POINT,
    POINT_OR_THOUSANDS,
    TEXT,
    WHOLE,
)

Bytes = NDArray[np.uint8]

_TAB, _END, _SPACE, _QUOTE, _HASH, _PERCENT, _SLASH = b'\t\n "#%/'
_PLUS, _MINUS, _POINT, _COMMA, _ZERO, _NINE, _E, _D = b"+-.,09ed"
_NO_NUMBER = -1
_MOST_DIGITS = 19  # That fit in 64 bits.
_MOST_EXPONENT = 120
_LONGEST_HOLE = 9  # At seven bits a letter, a word fits in one integer.
_HOLES = np.array([sum(ord(c) << 7 * i for i, c in enumerate(word)) for word in HOLE_WORDS])


def _power_of_ten(exponent: int) -> tuple[int, int, int]:
    """The first 128 bits of 10 ** exponent, in halves, and the power of two that they stand at."""
    scaled = (10 ** max(exponent, 0) << 1024) // 10 ** max(-exponent, 0)
    spare = scaled.bit_length() - 128
    return *divmod(scaled >> spare, 1 << 64), spare - 1024


_POWERS = [_power_of_ten(exponent) for exponent in range(-_MOST_EXPONENT, _MOST_EXPONENT + 1)]
_HIGH, _LOW = (np.array([power[half] for power in _POWERS], np.uint64) for half in (0, 1))
_UNITS = np.array([2.0 ** (power[2] + 128) for power in _POWERS])
_HALVINGS = 0.5 ** np.arange(64)


@inlined
def _product(first: Any, second: Any) -> tuple[Any, Any]:
    """The halves of a product of 64-bit numbers."""
    half, mask = np.uint64(32), np.uint64(0xFFFFFFFF)
    lowest = (first & mask) * (second & mask)
    middle = (first >> half) * (second & mask) + (lowest >> half)
    crossed = (first & mask) * (second >> half) + (middle & mask)
    return (first >> half) * (second >> half) + (middle >> half) + (crossed >> half), first * second


@inlined
def _nearest_float(digits: Any, exponent: int) -> float:
    """digits × 10 ** exponent, by Eisel and Lemire's method; NaN if it is too close to call."""
    if digits == 0:
        return 0.0
    if abs(exponent) > _MOST_EXPONENT:
        return np.nan
    one, shift = np.uint64(1), 0
    for step in (32, 16, 8, 4, 2, 1):
        lead = step * (digits >> np.uint64(64 - step) == 0)
        digits, shift = digits << np.uint64(lead), shift + lead
    power = exponent + _MOST_EXPONENT
    high, low = _product(digits, _HIGH[power])
    carried = low + _product(digits, _LOW[power])[0]
    high += np.uint64(carried < low)
    spare = np.uint64(10) + (high >> np.uint64(63))
    half = one << (spare - one)
    rest = high & (half + half - one)
    if (rest == half and carried == 0) or (rest == half - one and ~carried <= one):
        return np.nan
    kept = np.int64((high >> spare) + np.uint64(rest >= half))
    return float(kept) * float(np.int64(one << spare)) * _HALVINGS[shift] * _UNITS[power]


@inlined
def _number(text: Bytes, start: int, commas: bool) -> tuple[float, int, int]:
    """The number that starts here, its bits or ``_NO_NUMBER``, and where it stops."""
    first = start + (text[start] == _MINUS or text[start] == _PLUS)
    at, digits, count, exponent, mark, cut = first, np.uint64(0), 0, 0, -1, False
    while True:
        letter = text[at]
        if _ZERO <= letter <= _NINE:
            if count < _MOST_DIGITS:
                digits = digits * np.uint64(10) + np.uint64(letter - _ZERO)
                count += digits != 0
                exponent -= mark >= 0
            else:
                cut = True
                exponent += mark < 0
        elif mark < 0 and (letter == _POINT or (commas and letter == _COMMA)):
            mark = at
        else:
            break
        at += 1
    if at - first == (mark >= 0):
        return np.nan, _NO_NUMBER, at
    bits = WHOLE | PADDED * (text[start] == _ZERO and at > start + 1)
    if mark >= 0:
        bits = POINT if text[mark] == _POINT else COMMA
    letter = text[at] | 32
    signed = letter in (_E, _D) and (text[at + 1] == _MINUS or text[at + 1] == _PLUS)
    if (letter == _E or signed) and _ZERO <= text[at + 1 + signed] <= _NINE:
        sign, power = -1 if text[at + 1] == _MINUS else 1, 0
        at += 1 + signed
        while _ZERO <= text[at] <= _NINE:
            power = min(10 * power + text[at] - _ZERO, 10**6)
            at += 1
        exponent += sign * power
        bits *= mark >= 0
    elif 0 < mark - first <= 3 and at - mark == 4 and text[first] != _ZERO:
        bits = POINT_OR_THOUSANDS if bits == POINT else COMMA_OR_THOUSANDS
    value = _nearest_float(digits, exponent)
    if cut and value != _nearest_float(digits + np.uint64(1), exponent):
        value = np.nan
    return -value if text[start] == _MINUS else value, bits, at


@inlined
def _past_padding(text: Bytes, at: int, delimiter: int) -> int:
    while text[at] == _SPACE or (text[at] == _TAB and delimiter != _TAB):
        at += 1
    return at


@inlined
def _ends_cell(letter: int, delimiter: int) -> bool:
    return letter in (delimiter, _END) or (letter == _TAB and delimiter == _SPACE)


@inlined
def _word(text: Bytes, start: int, delimiter: int) -> tuple[int, int]:
    """The bits of a cell that is no number, or ``_NO_NUMBER`` if it is odd, and where it stops."""
    at, key = start, 0
    while not _ends_cell(text[at], delimiter):
        letter: Any = np.int64(text[at])
        if letter == _QUOTE or letter < _TAB or (delimiter == _SPACE and not 32 < letter < 128):
            return _NO_NUMBER, at
        short = at - start < _LONGEST_HOLE and 32 < letter < 128 and key >= 0
        key = key | (letter | 32 * (65 <= letter <= 90)) << 7 * (at - start) if short else -1
        at += 1
    for hole in _HOLES:
        if key == hole:
            return 0, at
    return TEXT * (at > start), at


@kernel
def read_plain_rows(
    text: Bytes,
    at: int,
    row: int,
    values: Floats,
    bits: Bytes,
    starts: Ints,
    delimiter: int,
    fewest: int,
    open_ended: bool,
    labels: Mask,
) -> tuple[int, int]:
    """Fill in rows from ``at`` on, and return the offset and the row at which it stopped.

    Text is taken only in ``labels``, the columns that are known to have some.
    """
    width = values.shape[1]
    while at < len(text) and row < len(values):
        here, column, filled = _past_padding(text, at, delimiter), 0, False
        if text[here] in (_HASH, _PERCENT, _SLASH):
            break
        while not (delimiter == _SPACE and text[here] == _END):
            if delimiter == _SPACE and text[here] == _HASH:
                return at, row
            quoted = text[here] == _QUOTE
            closer = _QUOTE if quoted else delimiter
            if open_ended and column == width - 1:
                closer, quoted = _END, False
            here += quoted
            value, form, stop = _number(text, here, closer != _COMMA)
            if closer != _SPACE:
                stop = _past_padding(text, stop, closer)
            if form == _NO_NUMBER or closer == _END or not _ends_cell(text[stop], closer):
                value = np.nan
                form, stop = _word(text, here, closer)
                if form == _NO_NUMBER or (form == TEXT and not labels[min(column, width - 1)]):
                    return at, row
            elif value != value:
                return at, row
            filled |= stop > here
            if column < width:
                values[row, column], bits[row, column] = value, form
            elif stop > here:
                return at, row
            if quoted and (text[stop] != _QUOTE or not _ends_cell(text[stop + 1], delimiter)):
                return at, row
            here, column = stop + quoted, column + 1
            if text[here] == _END:
                break
            here = _past_padding(text, here + 1, delimiter)
        if filled:
            if column < fewest:
                break
            for missing in range(column, width):
                values[row, missing], bits[row, missing] = np.nan, 0
            starts[row] = at
            row += 1
        at = here + 1
    return at, row

"""A text file as blocks of whole lines, so that it is never in memory at once."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterator
from typing import IO

from zacreg.io.lines import not_text, wide_encoding

_BLOCK = 1 << 20
_OPENS_QUOTE = re.compile(rb'(?!\s*(#|//|%)).*?(^|[,;\t])"([^"]|"")*+$')
_CLOSES_QUOTE = re.compile(rb'([^"]|"")*+"(?=[,;\t\n])')


class Blocks:
    """Each block ends its lines with LF, and is in UTF-8 or in the file's own code page."""

    def __init__(self, opener: Callable[[], IO[bytes]], delimiter: str = "") -> None:
        self._opener = opener
        self.delimiter = delimiter
        """Set if it is known, and need not be detected."""
        self.encoding = "utf-8"
        """Writes the text back unchanged. Like the rest, it is final once all has been read."""
        self.marked = False
        self.newline = "\n"

    def __iter__(self) -> Iterator[bytes]:
        waiting: list[bytes] = []
        for data in self._chunks():
            # A CR at the very end may be half of CR LF.
            cut = 1 + max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1))
            if cut:
                yield self._tidied(b"".join([*waiting, data[:cut]]))
                waiting = []
            waiting.append(data[cut:])
        if rest := b"".join(waiting).rstrip(b"\x1a"):
            yield self._tidied(rest + b"\n")

    def decode(self, data: bytes) -> str:
        return data.decode(self.encoding, "surrogateescape")

    def _chunks(self) -> Iterator[bytes]:
        with self._opener() as stream:
            data = stream.read(_BLOCK)
            wide = wide_encoding(data)
            self.marked = data.startswith(codecs.BOM_UTF8)
            decoder = codecs.getincrementaldecoder(wide or "utf-8")()
            start = True
            while data:
                following = stream.read(_BLOCK)
                try:
                    data = decoder.decode(data, not following).encode() if wide else data
                except UnicodeError as cause:
                    raise not_text(cause) from None
                while start and data.startswith(codecs.BOM_UTF8):
                    data = data[3:]
                yield data
                data, start = following, False

    def _tidied(self, block: bytes) -> bytes:
        if b"\r" in block:
            self.newline = "\r\n"
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if self.encoding == "utf-8" and not block.isascii():
            try:
                block.decode()
            except UnicodeError as cause:
                if self.marked:
                    raise not_text(cause) from None
                # Numbers are the same in every code page, and labels go back byte for byte.
                self.encoding = "cp1252"
        return block


def row_end(block: bytes, start: int) -> int | None:
    """Where the row at ``start`` ends, past quoted line ends; ``None`` if a quote stays open."""
    end = block.index(b"\n", start)
    if block.count(b'"', start, end) % 2 == 0 or not _OPENS_QUOTE.match(block[start:end]):
        return end
    while block.count(b'"', start, end) % 2:
        if not (closed := _CLOSES_QUOTE.match(block, end)):
            return None
        end = block.index(b"\n", closed.end())
    return end

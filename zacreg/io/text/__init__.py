"""Tables of text: CSV, TSV, TXT, XYZ and PTS."""

from zacreg.io.text.reading import read
from zacreg.io.text.writing import write

__all__ = ["read", "write"]

"""Many scans into one frame."""

from zacreg.multiview.align import align_all
from zacreg.multiview.alignment import Alignment

__all__ = ["Alignment", "align_all"]

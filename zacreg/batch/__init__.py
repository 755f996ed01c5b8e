"""Many pairs, on this machine's cores or on any executor."""

from zacreg.batch.many import register_many
from zacreg.batch.running import FailedPair

__all__ = ["FailedPair", "register_many"]

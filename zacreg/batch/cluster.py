"""Connecting to a Dask scheduler."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from zacreg.errors import InputError


@contextmanager
def dask_client(address: str) -> Iterator[Any]:
    """Dask's own configuration sets the time to wait, and any TLS."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask, from zacreg's [dask] extra: pip install 'dask[distributed]'"
        ) from None
    if not address.strip():  # Dask would start a cluster of its own, or take one from its settings.
        raise InputError("--scheduler is empty: give an address such as tcp://127.0.0.1:8786")
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as cause:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {cause}") from None
    with client:
        if not client.nthreads():
            warnings.warn(
                f"waiting for a worker: start one with dask worker {address}", stacklevel=1
            )
        try:
            yield client
        except (CancelledError, OSError) as cause:
            raise InputError(
                f"lost the Dask scheduler at {address}: run the same command again"
            ) from cause

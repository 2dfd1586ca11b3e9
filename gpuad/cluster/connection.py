"""Reaching a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gpuad.core.errors import InputError, import_extra

CONNECT_SECONDS = 10


@contextmanager
def connect(scheduler: str | None) -> Iterator[Any]:
    """A client of the scheduler at this address; None for no address."""
    if scheduler is None:
        yield None
        return
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from error
    with client:
        yield client

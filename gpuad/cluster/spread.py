"""Independent jobs, in this process or on a Dask cluster."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from gpuad.core.errors import InputError, Notice

Answer = TypeVar("Answer")

# Enough to keep every worker busy behind one slow job, without holding all inputs and answers.
QUEUED_PER_THREAD = 8


def run_all(
    function: Callable[..., Answer], jobs: Iterable[tuple[Any, ...]], client: Any
) -> Iterator[Answer]:
    """`function(*job)` for each job, in order; on the workers of `client` unless that is None."""
    if client is None:
        yield from (function(*job) for job in jobs)
        return
    if not hasattr(client, "nthreads"):
        raise InputError(f"client must be a dask.distributed.Client, not {client!r}.")
    if client.status in ("closing", "closed"):
        raise InputError("client is closed. Give one that is connected to a scheduler.")
    threads = sum(client.nthreads().values())
    if not threads:  # No error, since a cluster may start its workers when work arrives.
        warnings.warn("The cluster has no workers. Waiting for one to join.", Notice, stacklevel=2)
    queued = QUEUED_PER_THREAD * max(1, threads)
    futures: deque[Any] = deque()
    try:
        for job in jobs:
            # A task carries its own input, so a worker's death loses nothing that cannot be redone.
            futures.append(client.submit(_Call(function, job), pure=False))
            if len(futures) >= queued:
                yield futures.popleft().result()
        while futures:
            yield futures.popleft().result()
    finally:
        client.cancel(list(futures))


class _Call:
    """Hides the arguments from Dask, which would search them for futures and rebuild them."""

    def __init__(self, function: Callable[..., Any], job: tuple[Any, ...]) -> None:
        self.function, self.job = function, job

    def __call__(self) -> Any:
        return self.function(*self.job)

"""Running the jobs that have no checkpoint yet, on a Dask cluster."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter

import dask
from distributed import Client, KilledWorker, LocalCluster, as_completed

from .checkpoints import Checkpoints, Outcome
from .jobs import Job, compute, outcome_of

THREAD_POOLS = ("OMP", "OPENBLAS", "MKL", "NUMBA")


def unfinished(jobs: Sequence[Job], checkpoints: Checkpoints) -> list[Job]:
    """Refused and failed jobs count too, since their cause may be gone."""
    return [
        job
        for job in jobs
        if any(checkpoints.read(job.entrant, job.protocol, number).problem for number in job.scored)
    ]


@contextmanager
def local_workers(count: int) -> Iterator[Client]:
    """Worker processes on loopback, of one thread each."""
    serial = {f"{pool}_NUM_THREADS": 1 for pool in THREAD_POOLS}
    with (
        dask.config.set({"distributed.nanny.pre-spawn-environ": serial}),
        LocalCluster(
            n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def run(jobs: Sequence[Job], checkpoints: Checkpoints, client: Client) -> None:
    """Start the jobs in order, and save each as soon as it ends."""
    futures = {
        client.submit(_timed, job, priority=-place, pure=False): job
        for place, job in enumerate(jobs)
    }
    for done, future in enumerate(as_completed(futures, loop=client.loop), start=1):
        job = futures[future]
        try:
            outcomes, seconds = future.result()
            ending = f"{seconds:.1f} s {outcomes[0].problem} {outcomes[0].cause}".strip()
        except KilledWorker:
            outcomes = [outcome_of(RuntimeError("its worker died"))] * len(job.scored)
            ending = "its worker died"
        for number, outcome in zip(job.scored, outcomes, strict=True):
            checkpoints.write(job.entrant, job.protocol, number, outcome)
        name = f"{job.entrant} on {job.protocol} {job.scored[0]}"
        print(f"{done}/{len(jobs)} {name}: {ending}", file=sys.stderr)


def _timed(job: Job) -> tuple[list[Outcome], float]:
    start = perf_counter()
    return compute(job), perf_counter() - start

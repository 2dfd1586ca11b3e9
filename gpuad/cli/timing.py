"""`gpuad doctor --time`: the same jobs on the CPU and on a GPU."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from rich.table import Table
from scipy import sparse

from gpuad.api.batch import detect
from gpuad.api.stream import Stream
from gpuad.core.errors import Notice

PERIOD, CYCLES = 288, 7  # a week of five-minute polls
HOPS, FLOWS_A_LINK = 3, 5
ITERATIONS, STREAMED_ROWS = 10, 50
PRECISION = "float32"
RUNS = 3
# A job that has taken this long is not repeated.
PATIENCE_SECONDS = 5

# From a device's name to scores on the host, so that a time holds the transfers and the waiting.
Job = Callable[[str], np.ndarray]


@dataclass(frozen=True)
class Timing:
    seconds: float
    scores: np.ndarray


def time_table(devices: Sequence[str], series: int) -> Table:
    """A row for each job, with its best time on each of `devices`: the CPU, then any GPU."""
    columns = [f"{device} (s)" for device in devices]
    columns += ["speed-up", "scores differ by"] if len(devices) > 1 else []
    title = f"{series:,} series of {PERIOD * CYCLES:,} steps in {PRECISION}, transfers included"
    table = Table("job", *columns, title=title)
    for name, job in _jobs(series).items():
        timings = [_time(job, device) for device in devices]
        cells = [f"{timing.seconds:.3g}" for timing in timings]
        table.add_row(name, *cells, *(_compare(*timings) if len(devices) > 1 else ()))
    return table


def _jobs(series: int) -> dict[str, Job]:
    rng, links = np.random.default_rng(0), max(series // FLOWS_A_LINK, HOPS)
    day = 2 + np.sin(2 * np.pi * np.arange(PERIOD * CYCLES) / PERIOD)
    flows = np.outer(day, rng.lognormal(size=series)) * rng.normal(1, 0.05, (len(day), series))
    flows[rng.integers(len(day), size=series), np.arange(series)] *= 3
    crossed = rng.integers(links, size=HOPS * series), np.arange(series).repeat(HOPS)
    routing = sparse.csr_array((np.ones(HOPS * series), crossed), (links, series)) > 0
    flows, loads = flows.astype(PRECISION), (flows @ routing.T).astype(PRECISION)

    def measured(device: str) -> np.ndarray:
        return detect(flows, period=PERIOD, device=device).scores

    def routed(device: str) -> np.ndarray:
        return detect(loads, routing=routing, period=PERIOD, device=device).scores

    def factorised(device: str) -> np.ndarray:
        settings: dict[str, Any] = {
            "method": "tbsca-aug",
            "max_iterations": ITERATIONS,
            "tolerance": 0,
        }
        return detect(loads, routing=routing, period=PERIOD, device=device, **settings).scores

    def streamed(device: str) -> np.ndarray:
        stream = Stream(routing=routing, period=PERIOD, device=device)
        stream.update(loads[:PERIOD])
        rows = loads[PERIOD : PERIOD + STREAMED_ROWS]
        return np.concatenate([stream.update(row).scores for row in rows])

    return {
        "auto, measured directly": measured,
        f"auto, from {links:,} links": routed,
        f"tbsca-aug, {ITERATIONS} iterations": factorised,
        f"a stream: a day, then {STREAMED_ROWS} rows": streamed,
    }


def _time(job: Job, device: str) -> Timing:
    with warnings.catch_warnings(action="ignore", category=Notice):
        scores, times = job(device), list[float]()  # The first run compiles.
        while len(times) < RUNS and sum(times) < PATIENCE_SECONDS:
            start = perf_counter()
            job(device)
            times.append(perf_counter() - start)
    return Timing(min(times), scores)


def _compare(cpu: Timing, gpu: Timing) -> tuple[str, str]:
    difference = np.nanmax(np.abs(gpu.scores - cpu.scores)) / np.nanmax(np.abs(cpu.scores))
    return f"{cpu.seconds / gpu.seconds:.2g}", f"{difference:.0e}"

"""A stream's step beside River's, and how it grows with the number of series."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from river.anomaly import HalfSpaceTrees

import gpuad
from gpuad.datasets.calm import STEPS_PER_DAY, calm_traffic

from .harness.data import full_mesh_routing
from .harness.figures import Benchmark

NODES, LINKS, WEEK = 11, 30, 7 * STEPS_PER_DAY
SURGES_A_WEEK, SURGE_STEPS, SURGE_SHARE = 35, 6, 0.1
WIDTHS, WIDE_PERIOD, WIDE_CYCLES = (10_000, 100_000), 24, 4


def draw_network() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Three weeks of five-minute loads with five surges a day, and their routing."""
    rng, routing = np.random.default_rng(0), full_mesh_routing(NODES, LINKS, "float64").toarray()
    flows = calm_traffic(routing.shape[1], 3, rng)
    size = SURGE_SHARE * flows.sum(axis=1).median()
    for first in rng.integers(len(flows), size=3 * SURGES_A_WEEK):
        flows.iloc[first : first + SURGE_STEPS, rng.integers(flows.shape[1])] += size
    named = pd.DataFrame(routing, [f"link{n}" for n in range(LINKS)], flows.columns)
    return flows @ named.T, named


def seconds(work: Callable[..., Any], *args: Any) -> float:
    start = perf_counter()
    work(*args)
    return perf_counter() - start


class AgainstRiver(Benchmark):
    """A third week of 30 links and 110 flows, with its refits. The three take turns each day."""

    params = param_names = ()
    units: ClassVar = dict.fromkeys(("step", "row_with_events"), "times River's step")

    def measure(self) -> dict[str, float]:
        loads, routing = draw_network()
        history, scaled = loads.iloc[: 2 * WEEK], (loads / loads.max()).to_dict("records")
        streams, trees = [gpuad.Stream(routing=routing) for _ in range(2)], HalfSpaceTrees(seed=0)
        whole, single = [], []

        def by_river(rows: list[dict[str, float]]) -> None:
            for row in rows:
                trees.score_one(row)
                trees.learn_one(row)

        def by_days(day: pd.DataFrame) -> None:
            whole.extend(streams[0].update(day).events()["id"])

        def by_rows(rows: list[pd.DataFrame]) -> None:
            single.extend(streams[1].update(row).events() for row in rows)

        by_river(scaled[: 2 * WEEK])
        for stream in streams:
            stream.update(history).events()
        river = step = row = 0.0
        for first in range(2 * WEEK, len(loads), STEPS_PER_DAY):
            day = loads.iloc[first : first + STEPS_PER_DAY]
            river += seconds(by_river, scaled[first : first + STEPS_PER_DAY])
            step += seconds(by_days, day)
            row += seconds(by_rows, [day.iloc[t : t + 1] for t in range(len(day))])
        assert {*whole} == {name for events in single for name in events["id"]} != set()
        return {"step": step / river, "row_with_events": row / river}


class Width(Benchmark):
    """From 10,000 to 100,000 measured series: a fifth cycle of 24 steps, with its refit."""

    params = param_names = ()
    units: ClassVar = dict.fromkeys(("time", "state"), "times that of a tenth of the series")

    def measure(self) -> dict[str, float]:
        narrow, wide = (np.min([_time_and_size(n) for _ in range(3)], axis=0) for n in WIDTHS)
        return dict(zip(("time", "state"), wide / narrow, strict=True))


def _time_and_size(series: int) -> tuple[float, int]:
    rng, steps = np.random.default_rng(0), np.arange((WIDE_CYCLES + 1) * WIDE_PERIOD)[:, None]
    daily = 1 + 0.4 * np.sin(2 * np.pi * steps / WIDE_PERIOD)
    loads = daily * rng.lognormal(4, 1, series) * rng.normal(1, 0.03, (len(steps), series))
    stream = gpuad.Stream(period=WIDE_PERIOD)
    stream.update(loads[:-WIDE_PERIOD])
    taken = sum(seconds(stream.update, row) for row in loads[-WIDE_PERIOD:])
    with tempfile.TemporaryDirectory() as folder:
        stream.save(path := Path(folder, "state.npz"))
        with np.load(path) as saved:
            return taken, sum(saved[name].nbytes for name in saved)

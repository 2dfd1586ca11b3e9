"""`gpuad watch` on a server's answers, with a state and metrics."""

import tempfile
import time
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

import gpuad
from gpuad.datasets.calm import calm_traffic
from gpuad.io.options import Options
from gpuad.live.announcer import Announcer
from gpuad.live.clock import Clock
from gpuad.live.sinks.metrics import Metrics
from gpuad.live.sources.polling import Poller
from gpuad.live.sources.prometheus import Server
from gpuad.live.watcher import Watcher

from .harness.figures import Benchmark
from .harness.peers import peer_library
from .harness.processes import in_new_process

SERIES, POLLS, WEEKS = 10_000, 1000, 3
SERIES_TEXT = '{"metric":{"instance":"r%d","ifName":"et%d","job":"snmp"},"values":[[%d,"%.1f"]]}'


class Replay:
    """Stands for the server, and counts its own time."""

    name, seconds = "replay", 0.0

    def __init__(self, rows: pd.DataFrame) -> None:
        self.rows = rows

    def post(self, path: str, data: dict[str, str]) -> Any:
        began, now = time.perf_counter(), int(float(data["start"]))
        values = enumerate(self.rows.loc[pd.Timestamp(now, unit="s", tz="UTC")].tolist())
        series = ",".join(SERIES_TEXT % (k // 50, k % 50, now, value) for k, value in values)
        text = f'{{"status":"success","data":{{"resultType":"matrix","result":[{series}]}}}}'
        self.seconds += time.perf_counter() - began
        return peer_library("httpx").Response(200, text=text)


def resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096


def poll_often() -> dict[str, float]:
    names = [f"r{k // 50}:et{k % 50}" for k in range(SERIES)]
    traffic = calm_traffic(SERIES, WEEKS + 1, np.random.default_rng(0)).set_axis(names, axis=1)
    traffic = traffic.set_axis(
        pd.date_range("2025-03-03", periods=len(traffic), freq="5min", tz="UTC")
    )
    learned = len(traffic) * WEEKS // (WEEKS + 1)
    stream, replay = gpuad.fit(traffic[:learned]).stream(), Replay(traffic[learned:][:POLLS].copy())
    del traffic
    poller = Poller(Server(replay, "q", Options()), 0, print)  # type: ignore[arg-type]
    seconds, resident, step = [], [], poller.server.step
    with tempfile.TemporaryDirectory() as folder:
        watcher = Watcher(stream, Announcer(lambda _: None), print, Path(folder, "state.npz"))
        watcher.metrics = Metrics("0", 1000, watcher)
        watcher.begin_with(stream, Clock(replay.rows.index[0].value - step, step))
        for tick in (each.value for each in replay.rows.index):
            began, replay.seconds = time.perf_counter(), 0
            for batch in poller.follow(tick, tick, watcher.known, routed=False):
                watcher.take(batch)
            seconds.append(time.perf_counter() - began - replay.seconds)
            resident.append(resident_bytes())
    assert watcher.counts["scored"] == POLLS
    return {
        "median": float(np.median(seconds)),
        "slowest": max(seconds[1:]),
        "over_a_second": float(np.sum(np.array(seconds) > 1)),
        "memory": float(np.median(resident[-100:]) / np.median(resident[100:200])),
    }


class Polls(Benchmark):
    """1,000 polls of 10,000 series, after three weeks of history, less the server's own time."""

    params = param_names = ()
    timeout = 1800
    units: ClassVar = {
        "median": "seconds",
        "slowest": "seconds",
        "over_a_second": "polls",
        "memory": "times that of the second hundred polls",
    }

    def measure(self) -> dict[str, float]:
        return in_new_process(poll_often)

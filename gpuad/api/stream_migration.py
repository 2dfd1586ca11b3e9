"""Going on from a stream of format version 1.

A tracker's state is unchanged. `auto` kept running means where it now remembers rows, so it learns
from a history that is drawn from what it knew: its usual cycle, its level and its noise.
"""

from typing import Any

import numpy as np
from scipy.signal import lfilter

from gpuad.api.stream import Stream
from gpuad.api.tracked import Tracked
from gpuad.backend.devices import to_device
from gpuad.core.routing import Routing
from gpuad.core.timeline import Timeline
from gpuad.events.history import History
from gpuad.methods.auto.causal import engine as causal
from gpuad.methods.auto.causal.memory import CYCLES, MIN_WINDOW
from gpuad.methods.online.saving import decode_engine

# The old noise was that of one step. So much more of it lasts, with this memory, in real traffic.
LASTING_FACTOR = 1.5
PERSISTENCE = 0.95
# Running means that differ by no more than this share are those of a constant series.
ROUNDING = 1e-9


def migrate(stream: Stream, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Give the `stream`, which has its routing and its labels, the rest of this state."""
    saved, clock, device = header["engine"], header["clock"], stream._routing.device
    stream._cycles, stream._steps = tuple(saved["period"]), saved["steps"]
    if clock["step"]:
        stream._timeline = Timeline(clock["step"], clock["last"])
    elif clock["last"] is not None and header["method"] == "auto":
        return  # One timestamped row has given neither the step nor anything worth keeping.
    stream._engine = engine = stream._first_engine()
    if isinstance(engine, Tracked):
        engine.engine = decode_engine(engine.engine.tracker, saved, arrays, device)
        engine.history, stream._routing = History(stream._history.counts), engine.routing
    else:
        assert isinstance(engine, causal.Engine)
        if "units" in arrays:
            rng = np.random.default_rng(header["seed"])
            loads = _draw_history(arrays, saved["steps"], stream._routing, rng)
        else:
            loads = np.full((saved["steps"], stream._routing.links), np.nan)
            loads[saved["early_steps"]] = arrays["early_rows"].reshape(-1, loads.shape[1])
        engine.study(to_device(loads, device), [])
    engine.ledger.steps = saved["steps"]


def _draw_history(
    arrays: dict[str, np.ndarray], steps: int, routing: Routing, rng: np.random.Generator
) -> np.ndarray:
    """Loads (T, links) that end at step `steps`."""
    profile, visited = arrays["memory.profile"], arrays["memory.visits"] > 0
    level, cycle = arrays["memory.levels"][-1], len(profile)
    usual = np.where(visited, profile, level) if cycle > 1 else level[None]
    # With no cycle, little is known, so the stream is left young and soon learns again.
    length = max((CYCLES + 3) * cycle, MIN_WINDOW) if cycle > 1 else causal.WARM_UP_BOUNDS[0]
    usual = usual[np.arange(steps - length, steps) % cycle] * arrays["links.gain"]
    units = arrays["units"]

    noise = rng.standard_normal((2, length, routing.flows))
    noise[1] = lfilter([(1 - PERSISTENCE**2) ** 0.5], [1, -PERSISTENCE], noise[1], axis=0)
    noise = (noise[0] + LASTING_FACTOR * noise[1]) * np.sqrt(arrays["carried"])
    noise = noise @ routing.matrix.T
    spread = np.sqrt(routing.matrix.power(2) @ arrays["carried"])
    noise *= arrays["links.noise"] / np.where(spread > 0, spread, np.inf)
    means = arrays["memory.levels"]
    if cycle == 1:
        noise += np.ptp(means, axis=0) * rng.standard_normal(noise.shape)
    steady = np.ptp(means, axis=0) <= ROUNDING * np.abs(means).max(axis=0)
    loads = (usual + arrays["links.offset"] + noise * ~steady) * units
    loads = np.where((usual + arrays["links.offset"] < 0).any(axis=0), loads, np.maximum(loads, 0))
    return np.where(arrays["links.samples"] > 0, loads, np.nan)

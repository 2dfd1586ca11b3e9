"""The paper's trackers as a stream runs them, with their flagged cells followed as incidents."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import all_to_host
from gpuad.backend.fusion import fuse
from gpuad.backend.threads import serial
from gpuad.core.estimate import Estimate
from gpuad.core.labels import Labels
from gpuad.core.loop import Run
from gpuad.core.routing import Routing
from gpuad.events.history import History
from gpuad.events.lives.ledger import Ledger
from gpuad.events.lives.life import Evidence
from gpuad.events.rules import DEFAULT_FALSE_ALARM_RATE
from gpuad.events.usual import estimate_flows
from gpuad.methods.online.engine import Engine

# The threshold is fitted at step 64, whenever the steps have doubled, and at least this often.
FIRST_FIT, FIT_EVERY = 64, 1024


@dataclass
class Tracked:
    """It offers a stream what the causal `auto` does."""

    engine: Engine
    ledger: Ledger
    rate: float = DEFAULT_FALSE_ALARM_RATE  # the share of normal cells to flag
    history: History = field(default_factory=History)
    threshold: float | None = None

    @property
    def routing(self) -> Routing:
        return self.engine.routing

    @property
    def warming(self) -> bool:
        return self.engine.memory is None

    def run(self, loads: Array, times: Sequence[Any], run: Run) -> Estimate:
        """Score `loads` (T, links), NaN where missing, and learn from them."""
        with serial() if self.warming else nullcontext():
            self.engine, found = self.engine.run(*_without_gaps(loads), run)
        units = namespace(loads).ones(loads.shape[1]) if self.warming else self.engine.units
        *arrays, noise = all_to_host(found.scores, found.anomalies, loads, found.expected, units)
        visible, done = self.routing.on_host.visible(~np.isnan(arrays[2])), 0
        arrays[0] = np.where(visible, arrays[0], np.nan)
        while done < len(loads):
            steps = self.ledger.steps
            stride = min(max(1 << max(steps.bit_length() - 1, 0), FIRST_FIT), FIT_EVERY)
            rows = slice(done, done + stride - steps % stride)
            if self.threshold is None or steps % stride == 0:
                self.threshold = self.history.tail().threshold(self.rate)
            self._follow(times[rows], noise, *(array[rows] for array in arrays))
            done = rows.stop
        return found

    def study(self, loads: Array, times: Sequence[Any]) -> None:
        """Learn from `loads`, and report nothing of them."""
        self.run(loads, times, Run())
        self.ledger.open, self.ledger.ended = [], []

    def refit(self, turn: int) -> None:
        """A tracker knows no time of day."""

    def reroute(self, routing: Routing, labels: Labels) -> None:
        self.engine = self.engine.rerouted(routing)
        self.ledger.rewire(routing, labels)

    def widen(self, routing: Routing, labels: Labels) -> None:
        self.engine = self.engine.widened(routing.links - self.routing.links)
        self.ledger.rewire(routing, labels)

    def _follow(
        self,
        times: Sequence[Any],
        noise: np.ndarray,
        scores: np.ndarray,
        sizes: np.ndarray,
        loads: np.ndarray,
        expected: np.ndarray,
    ) -> None:
        assert self.threshold is not None

        def usual(row: int) -> np.ndarray:
            if self.routing.direct:
                return expected[row]
            levels, routing = expected[row : row + 1], self.routing.on_host
            return estimate_flows(levels, ~np.isnan(levels), routing)[0]

        # Only flagged cells count, since a lasso gives small sizes to many flows.
        flagged = np.copysign(scores * (scores > self.threshold), sizes)
        evidence = Evidence(flagged, sizes, loads, expected, self.threshold, 0.0, usual, noise)
        self.ledger.advance(evidence, times)
        self.history.add(scores)


@fuse
def _without_gaps(loads: Array) -> tuple[Array, Array]:
    """With 0 in place of NaN, and where they were observed."""
    observed = ~np.isnan(loads)
    return np.where(observed, loads, 0), observed

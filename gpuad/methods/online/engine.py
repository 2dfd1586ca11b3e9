"""Running a tracker: the warm-up, and the state that its kernel takes from call to call."""

from dataclasses import dataclass, replace
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import to_device, to_host
from gpuad.core.errors import InputError, require_count
from gpuad.core.estimate import Estimate
from gpuad.core.loop import Run
from gpuad.core.routing import Routing
from gpuad.core.sliding import without_outliers
from gpuad.core.statistics import MIN_RELATIVE_NOISE, in_units, noise_scale, spread
from gpuad_kernels.tracking import Findings, Links, Network, Rows, Rules, State, rehearse, track

MIN_WARM_UP, MAX_WARM_UP = 24, 288
# A fit to the warm-up's own rows looks better than it is.
MIN_FIRST_NOISE = 0.8
# No tracker's window is longer, so further empty steps are only counted.
MAX_EMPTY_STEPS = 288
# A call of the kernel takes about this many cells, which bounds its float64 answers, and the wait
# for a report of progress or an interrupt.
CELLS_A_BATCH = 2**18


class Scaled(NamedTuple):
    """The routing between loads and flows in their units, and the flows' units."""

    network: Network
    flow_units: Array


@dataclass(frozen=True)
class Engine:
    """A tracker's whole state. It is never changed: each call gives a new one."""

    tracker: Any
    routing: Routing
    period: tuple[int, ...]
    seed: int
    steps: int = 0
    # During the warm-up: its rows, NaN where missing, and their step numbers.
    early_rows: tuple[Array, ...] = ()
    early_steps: tuple[int, ...] = ()
    # After it.
    units: Array = None
    links: Any = None
    memory: Any = None
    last_sizes: Array = None  # the flows' sizes at the last step
    scaled: Scaled | None = None  # follows from the routing and the units; made when first needed

    def run(
        self, values: Array, observed: Array, run: Run, gaps: Any = None
    ) -> tuple["Engine", Estimate]:
        """Score and learn rows (n, links), each after its `gaps` of unobserved steps."""
        xp, count = namespace(values), len(values)
        gaps = np.zeros(count, np.int64) if gaps is None else np.asarray(gaps, np.int64)
        flows, links = self.routing.flows, self.routing.links
        scores, anomalies, expected = (
            xp.empty((count, n), values.dtype) for n in (flows, flows, links)
        )
        engine, warm_up = self, 0
        if self.memory is None:
            engine, warm_up = self._collect(values, observed, gaps)
            scores[:warm_up] = anomalies[:warm_up] = expected[:warm_up] = xp.nan
            run.on_progress(warm_up, count)
        length = max(1, CELLS_A_BATCH // (links + flows))
        for first in range(warm_up, count, length):
            batch = slice(first, min(first + length, count))
            engine, findings = engine._advance(values[batch], observed[batch], gaps[batch])
            scores[batch], anomalies[batch], expected[batch] = findings
            run.on_progress(batch.stop, count)
        unscored = f"No step was scored: the first {self.warm_up} observed ones are the warm-up."
        return engine, Estimate(
            scores,
            anomalies,
            expected,
            info={"iterations": len(values), "converged": True, "warm_up": warm_up},
            notices=(unscored,) if warm_up == len(values) else (),
        )

    def rerouted(self, routing: Routing) -> "Engine":
        """The state under new routing. Links whose flows changed have their level measured anew."""
        changed = to_device(
            abs(routing.matrix - self.routing.matrix).sum(axis=1) > 0, routing.device
        )
        if self.memory is not None:
            return replace(self, routing=routing, links=self.links.unsettled(changed), scaled=None)
        xp = namespace(changed)
        rows = tuple(xp.where(changed, xp.nan, row) for row in self.early_rows)
        return replace(self, routing=routing, early_rows=rows)

    def widened(self, series: int) -> "Engine":
        """The state with `series` more directly measured series on the right, never yet observed.

        Each settles when it is first seen. After the warm-up the model keeps its rank.
        """
        require_count("series", series, least=0)
        old = self.routing
        if not old.direct:
            raise InputError("Series can be added only to a stream that has no routing.")
        routing = Routing.identity(old.links + series, old.matrix.dtype, old.device)
        if self.memory is None:
            rows = tuple(_padded(row, series, np.nan) for row in self.early_rows)
            return replace(self, routing=routing, early_rows=rows)
        xp = namespace(self.units)
        unseen = _first_links(xp.zeros(series), xp.zeros(series))
        by_link = set(self.memory._fields) - set(self.tracker.shared_memory)
        memory = {name: _padded(getattr(self.memory, name), series, 0) for name in by_link}
        return replace(
            self,
            routing=routing,
            # As `noise_scale` gives to an idle series.
            units=_padded(self.units, series, xp.min(self.units)),
            links=Links(*map(xp.concatenate, zip(self.links, unseen, strict=True))),
            memory=self.memory._replace(**memory),
            last_sizes=_padded(self.last_sizes, series, 0),
            scaled=None,
        )

    @property
    def warm_up(self) -> int:
        return self.tracker.warm_up or min(max(self.cycle, MIN_WARM_UP), MAX_WARM_UP)

    @property
    def cycle(self) -> int:
        return self.period[0] if self.period else 1

    def _collect(self, values: Array, observed: Array, gaps: np.ndarray) -> tuple["Engine", int]:
        """Take rows until the warm-up is complete, and say how many were taken."""
        xp, wanted = namespace(values), max(self.warm_up - len(self.early_rows), 1)
        kept = np.flatnonzero(to_host(xp.any(observed, axis=1)))[:wanted].tolist()
        complete = len(kept) == wanted
        taken = kept[-1] + 1 if complete else len(values)
        steps = (self.steps + np.cumsum(gaps[:taken] + 1) - 1).tolist()
        places = xp.asarray(kept, dtype=xp.int64)
        rows = xp.where(observed[places], values[places].astype(xp.float64), xp.nan)
        engine = replace(
            self,
            steps=self.steps + taken + int(gaps[:taken].sum()),
            early_rows=(*self.early_rows, *rows),
            early_steps=(*self.early_steps, *(steps[row] for row in kept)),
        )
        return engine._begin() if complete else engine, taken

    def _begin(self) -> "Engine":
        """Fix the units, and run the tracker through the warm-up's rows."""
        xp, tracker = namespace(self.early_rows[0]), self.tracker
        rows = xp.stack(list(self.early_rows))
        seen = ~xp.isnan(rows)
        units = noise_scale(xp.where(seen, rows, 0), seen)
        rows, seen = without_outliers(in_units(xp.where(seen, rows, 0), units), seen)
        memory, expected = rehearse(tracker.begin(rows), rows, seen, tracker.model())
        begun = replace(
            self,
            early_rows=(),
            early_steps=(),
            units=units,
            links=_first_links(spread(rows - expected, seen), xp.sum(seen, axis=0)),
            memory=memory,
            last_sizes=xp.zeros(self.routing.flows),
        )
        return replace(begun, scaled=begun._scale())

    def _advance(
        self, values: Array, observed: Array, gaps: np.ndarray
    ) -> tuple["Engine", Findings]:
        xp, tracker, scaled = namespace(values), self.tracker, self.scaled or self._scale()
        skipped, empty = sum(gaps.tolist()), xp.zeros(len(gaps), xp.int64)
        if skipped:
            empty = xp.asarray(np.minimum(gaps, MAX_EMPTY_STEPS))
        state, found = track(
            State(self.memory, self.links, self.last_sizes),
            Rows(in_units(values, self.units), observed, empty),
            scaled.network,
            tracker.model(),
            Rules(
                tracker.fits_the_row,
                tracker.outlying_deviations,
                tracker.patience,
                MIN_RELATIVE_NOISE,
            ),
        )
        if not isfinite(float(found.scores.sum() + found.expected.sum())):
            raise FloatingPointError("The tracker broke down: a factorisation failed.")
        engine = replace(
            self,
            steps=self.steps + len(values) + skipped,
            memory=state.memory,
            links=state.links,
            last_sizes=state.sizes,
            scaled=scaled,
        )
        sizes, expected = found.sizes * scaled.flow_units, found.expected * self.units
        return engine, Findings(found.scores, sizes, expected)

    def _scale(self) -> Scaled:
        routing = replace(self.routing, matrix=self.routing.matrix.astype(np.float64))
        routing, units = (routing, self.units) if routing.direct else routing.in_units(self.units)
        return Scaled(Network(*routing.paths, routing.direct, self.tracker.sparsity), units)


def _first_links(deviations: Array, samples: Array) -> Links:
    """Links whose warm-up had that many errors, of those deviations."""
    # A deviation from few samples can be far too small, and its link would then rank first.
    noise = namespace(deviations).maximum(deviations, MIN_FIRST_NOISE) * (1 + 4 / (1 + samples))
    return Links.begin(noise, samples)


def _padded(array: Array, rows: int, value: Any) -> Array:
    xp = namespace(array)
    return xp.concatenate([array, xp.zeros((rows, *array.shape[1:])) + value])

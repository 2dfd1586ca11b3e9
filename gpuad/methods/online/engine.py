"""Running a tracker: the warm-up, then for each step a score and only then the learning."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import to_device
from gpuad.core.estimate import Estimate
from gpuad.core.loop import Run
from gpuad.core.routing import Routing
from gpuad.core.sliding import without_outliers
from gpuad.core.statistics import in_units, noise_scale, spread
from gpuad.methods.online.links import MIN_NOISE, OUTLYING_DEVIATIONS, Links

WARM_UP_BOUNDS = (24, 288)
# A fit to the warm-up's own rows looks better than it is.
MIN_FIRST_NOISE = 0.8
# No tracker's window is longer, so further empty steps only move the phase.
MAX_EMPTY_STEPS = 288
REFITS = 4
# The noise of a step is pulled towards the usual, as if by this many links.
RESTLESS_PRIOR_LINKS = 12


@dataclass(frozen=True)
class Engine:
    """A tracker's whole state. It is never changed: each step gives a new one."""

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
    carried: Array = None

    def run(
        self, values: Array, observed: Array, run: Run, gaps: Any = None
    ) -> tuple["Engine", Estimate]:
        """Score and learn rows (n, links), each after its `gaps` of unobserved steps."""
        xp = namespace(values)
        scores = xp.full((len(values), self.routing.flows), xp.nan, dtype=values.dtype)
        anomalies, expected = scores.copy(), xp.full_like(values, xp.nan)
        engine, warm_up = self, 0
        for step in range(len(values)):
            if gaps is not None and gaps[step]:
                engine = engine._skip(int(gaps[step]))
            row = values[step].astype(xp.float64)
            if engine.memory is None:
                engine, warm_up = engine._collect(row, observed[step]), step + 1
            else:
                engine, answer = engine._advance(row, observed[step])
                scores[step], anomalies[step], expected[step] = answer
            run.on_progress(step + 1, len(values))
        if not bool(xp.all(xp.isfinite(scores[warm_up:]))):
            raise FloatingPointError("The tracker broke down: a factorisation failed.")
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
            return replace(self, routing=routing, links=self.links.unsettled(changed))
        xp = namespace(changed)
        rows = tuple(xp.where(changed, xp.nan, row) for row in self.early_rows)
        return replace(self, routing=routing, early_rows=rows)

    @property
    def warm_up(self) -> int:
        return self.tracker.warm_up or int(np.clip(self.cycle, *WARM_UP_BOUNDS))

    @property
    def cycle(self) -> int:
        return self.period[0] if self.period else 1

    @cached_property
    def _scaled(self) -> tuple[Routing, Array]:
        """The routing between loads and flows in their units, and the flows' units."""
        matrix = self.routing.matrix.astype(np.float64)
        routing = replace(self.routing, matrix=matrix)
        return (routing, self.units) if routing.direct else routing.in_units(self.units)

    def _skip(self, steps: int) -> "Engine":
        engine = self
        if self.memory is not None:
            nothing = namespace(self.units).zeros_like(self.units)
            for _ in range(min(steps, MAX_EMPTY_STEPS)):
                engine = engine._advance(nothing, nothing > 0)[0]
        return replace(engine, steps=self.steps + steps)

    def _collect(self, row: Array, seen: Array) -> "Engine":
        xp, engine = namespace(row), replace(self, steps=self.steps + 1)
        if not bool(xp.any(seen)):
            return engine
        rows = (*self.early_rows, xp.where(seen, row, xp.nan))
        engine = replace(engine, early_rows=rows, early_steps=(*self.early_steps, self.steps))
        return engine._begin() if len(rows) >= self.warm_up else engine

    def _begin(self) -> "Engine":
        """Fix the units, and run the tracker through the warm-up's rows."""
        xp, tracker = namespace(self.early_rows[0]), self.tracker
        rows = xp.stack(list(self.early_rows))
        seen = ~xp.isnan(rows)
        units = noise_scale(xp.where(seen, rows, 0), seen)
        rows = in_units(xp.where(seen, rows, 0), units)
        rows, seen = without_outliers(rows, seen)

        memory, errors = tracker.begin(rows, self.cycle, self.seed), []
        for row, mask, step in zip(rows, seen.astype(xp.float64), self.early_steps, strict=True):
            errors.append(row - tracker.expect(memory, row, mask, step % self.cycle))
            memory = tracker.learn(memory, row, mask, step % self.cycle)
        noise = xp.maximum(spread(xp.stack(errors), seen), MIN_FIRST_NOISE)
        # A deviation from few samples can be far too small, and its link would then rank first.
        noise = noise * (1 + 4 / (1 + xp.sum(seen, axis=0)))
        links = Links.begin(noise, xp.sum(seen, axis=0))
        engine = replace(self, early_rows=(), early_steps=(), units=units, links=links)
        carried = tracker.first_carried(noise, engine._scaled[0])
        return replace(engine, memory=memory, carried=carried)

    def _advance(self, row: Array, seen: Array) -> tuple["Engine", tuple[Array, Array, Array]]:
        xp, tracker, links = namespace(row), self.tracker, self.links
        (routing, flow_units), phase = self._scaled, self.steps % self.cycle
        loads = in_units(row, self.units)
        usable = seen * (1 - links.settling)
        expected = self._expect(loads, usable, phase)
        loads = xp.where(seen, loads, expected)
        residual = loads - expected
        # Less is rounding, or the bias of a ridge, and would give constant traffic a score.
        residual = residual * (xp.max(xp.abs(residual)) > MIN_NOISE)
        noise = links.noise * _restlessness(residual / links.noise, usable)
        finding = tracker.judge(self.carried, residual * usable, usable, noise, routing)

        outlying = xp.abs(residual) > tracker.outlying_deviations * links.noise
        if tracker.fits_the_row:
            # Taught its own fit, such a tracker can run away. And if most links are off, the
            # fault is the fit's.
            lost = xp.sum(outlying * usable) > xp.sum(usable) / 2
            cleaned, usable = loads, usable * (~outlying | (lost & (links.run > 3)))
        else:
            left = residual - routing.to_links(finding.sizes[None])[0]
            cleaned = xp.where(outlying, expected + xp.clip(left, -links.noise, links.noise), loads)
        engine = replace(
            self,
            steps=self.steps + 1,
            memory=tracker.learn(self.memory, links.to_tracker(cleaned), usable, phase),
            links=links.updated(loads, residual, seen, tracker.patience),
            carried=finding.carried,
        )
        vars(engine)["_scaled"] = self._scaled
        return engine, (finding.scores, finding.sizes * flow_units, expected * self.units)

    def _expect(self, loads: Array, usable: Array, phase: int) -> Array:
        """The tracker's fit, redone without the links that are furthest off and so drag it."""
        xp, links = namespace(loads), self.links
        row = links.to_tracker(loads)
        for left in reversed(range(REFITS if self.tracker.fits_the_row else 1)):
            expected = links.from_tracker(self.tracker.expect(self.memory, row, usable, phase))
            if not left:
                break
            deviations = xp.abs(loads - expected) / links.noise * usable
            worst = float(xp.max(deviations))
            if worst < OUTLYING_DEVIATIONS:
                break
            usable = usable * (deviations < max(OUTLYING_DEVIATIONS, 0.6 * worst))
        return expected


def _restlessness(deviations: Array, usable: Array) -> Array:
    """How much noisier than usual all links are at this step; at most twice."""
    xp = namespace(deviations)
    squares = xp.minimum(deviations**2, 4) @ usable
    return xp.sqrt((squares + RESTLESS_PRIOR_LINKS) / (xp.sum(usable) + RESTLESS_PRIOR_LINKS))

"""Running the causal `auto`: find the faults, read the flows, follow the incidents, and learn."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import all_to_host, to_device, to_host, using
from gpuad.core.estimate import Estimate
from gpuad.core.labels import Labels
from gpuad.core.linkgraph import LinkGraph
from gpuad.core.loop import Run
from gpuad.core.period import DAY
from gpuad.core.routing import Routing
from gpuad.core.statistics import in_units
from gpuad.events.causes import Cause
from gpuad.events.cells import longest_pause, steps_in_a_week
from gpuad.events.lives.ledger import Ledger
from gpuad.events.lives.life import NEW_NORMAL, Evidence, Life
from gpuad.methods.auto.causal.cache import ReaderCache
from gpuad.methods.auto.causal.learner import Learner
from gpuad.methods.auto.causal.reading import Forecast, Scored
from gpuad.methods.auto.causal.repairs import Move, as_broken, find_move, find_spoiled
from gpuad.methods.auto.causal.watch import KINDS, Case, Inquiry, Limits, Steps, Watch
from gpuad.methods.auto.cells import MIN_SIGNIFICANCE
from gpuad.methods.auto.faults.fault import absolve, as_codes, implicate

WARM_UP_BOUNDS = (24, 288)
# Longer than a day, so that an incident of a whole day ends as itself.
PATIENCE_DAYS = 1.5
# As many as a week of five-minute polls has.
STEPS_IN_AN_UNKNOWN_WEEK = 2016
# Rounding leaves crumbs where a flow has gone.
MIN_SHARE = 1e-4
# These stay open for as long as they hold.
NEVER_NORMAL = Cause.LINK_DOWN, Cause.OUTAGE, Cause.COUNTER


class Site(NamedTuple):
    """What a stream watches."""

    routing: Routing
    labels: Labels
    period: tuple[int, ...]
    step_seconds: float | None
    shares_unit: bool
    topology: LinkGraph | None


@dataclass
class Engine:
    """The whole state of a stream. Its methods change it in place."""

    learner: Learner
    ledger: Ledger
    patience: int  # steps after which a change is the new normal
    budget: float  # false alarms a week
    week: float  # its steps
    topology: LinkGraph | None = None
    watch: Any = None  # a `Watch`, after the warm-up
    move: Move | None = None
    # Whether noise that is due at the end of a run waits for `catch_up`. The results are the same.
    defers: bool = field(default=False, init=False)
    _is_behind: bool = field(default=False, init=False)
    _cache: Any = field(default=None, init=False)

    @classmethod
    def begin(
        cls, site: Site, warm_up: int | None, patience: int | None, budget: float
    ) -> "Engine":
        """With nothing learned. The settings are `Auto`'s."""
        cycle = next(iter(site.period), 0)
        routing = replace(site.routing, matrix=site.routing.matrix.astype(np.float64))
        warm_up = warm_up or int(np.clip(cycle, *WARM_UP_BOUNDS))
        day = DAY.total_seconds() / site.step_seconds if site.step_seconds else 0
        patience = patience or int(PATIENCE_DAYS * max(day, cycle, WARM_UP_BOUNDS[0]))
        return cls(
            Learner.begin(routing, site.period, warm_up, site.shares_unit),
            Ledger(routing, site.labels, longest_pause(cycle)),
            patience,
            budget,
            steps_in_a_week(site.step_seconds, cycle, STEPS_IN_AN_UNKNOWN_WEEK),
            site.topology,
        )

    @property
    def routing(self) -> Routing:
        return self.learner.routing

    @property
    def warming(self) -> bool:
        return self.learner.reader is None

    def resume(self, watch: Watch) -> None:
        """Go on with this `watch`, which fits the reader."""
        site = self.routing, self.ledger.labels, self.topology
        self.watch, self._cache = (
            watch,
            ReaderCache(self.learner.reader, *site, self.budget, self.week),
        )

    def run(self, loads: Array, times: Sequence[Any], run: Run) -> Estimate:
        """Score `loads` (T, links) of float64, NaN where missing, and learn from them."""
        self.catch_up()
        xp, learner, parts = namespace(loads), self.learner, []
        done = warm_up = 0
        while done < len(loads):
            rows = loads[done : done + min(learner.room, self._steps_to_settle())]
            if learner.reader is None:
                parts.append(self._warm_up(rows, times[done : done + len(rows)]))
                warm_up = done + len(rows)
            else:
                forecast, host = self._cache.ahead(learner.baseline, learner.done, len(rows))
                rows = rows[: len(forecast.scale)]
                parts += self._score(rows, forecast, host, times[done : done + len(rows)])
                self._settle()
            done += len(rows)
            if learner.room == 0:
                can_wait = self.defers and done == len(loads) and not self.warming
                self._is_behind = can_wait and learner.has_grown()
                if not self._is_behind:
                    self.refit()
            run.on_progress(done, len(loads))
        scores, sizes, significance, expected, crowd, codes, step_scores = (
            xp.concatenate(part) if len(part) > 1 else part[0] for part in zip(*parts, strict=True)
        )
        unscored = f"No step was scored: the first {learner.warm_up} observed ones are the warm-up."
        return Estimate(
            scores,
            sizes,
            expected,
            info={"iterations": len(loads), "converged": True, "warm_up": warm_up},
            notices=(unscored,) if warm_up == len(loads) else (),
            significance=significance,
            crowd_significance=crowd,
            faults=codes,
            step_scores=step_scores,
        )

    def catch_up(self) -> None:
        """Do the refit that was deferred, if there is one. All that needs it calls this first."""
        if self._is_behind:
            self._is_behind = False
            with using(self.routing.device):
                self.refit()

    def study(self, loads: Array, times: Sequence[Any]) -> None:
        """Learn from `loads` without judging them."""
        self.catch_up()
        self.learner.study(loads)
        self.ledger.skip(times)
        if not self.warming:
            self._follow_reader()

    def refit(self, turn: int = 0, noise: bool = False) -> None:
        """End the lot, and go on `turn` steps later in the week."""
        self.catch_up()
        learner = self.learner
        if learner.reader is None and learner.room:
            return learner.note_gap(turn)
        old = self.ledger.steps - 2 * learner.lot
        lasting = [life for life in self.ledger.open if life.first <= old]
        learner.refit(self._links_of([life for life in lasting if life.sign]), turn, noise)
        return self._follow_reader()

    def reroute(self, routing: Routing, labels: Labels) -> None:
        """Go on under other routes, which no topology explains."""
        self.catch_up()
        if (routing.matrix != self.routing.matrix).nnz:
            self.topology = None
            self.learner.reroute(routing)
            self.ledger.rewire(routing, labels)
            if self.watch is not None:
                self.watch.cases, self.watch.recent, self.move = [], [], None
                self._follow_reader()

    def widen(self, routing: Routing, labels: Labels) -> None:
        """Take further measured series in."""
        self.catch_up()
        if self.watch is not None:
            self.watch.widen(routing.links)
        self.learner.widen(routing)
        self.ledger.rewire(routing, labels)
        if self.watch is not None:
            self.resume(self.watch)

    def _warm_up(self, rows: Array, times: Sequence[Any]) -> tuple[Array, ...]:
        xp = namespace(rows)
        self.learner.note(rows)
        self.ledger.skip(times)
        unknown = xp.full((len(rows), self.routing.flows), xp.nan)
        none = xp.zeros(len(rows)), xp.zeros(rows.shape, dtype=xp.int8)
        return unknown, unknown, unknown, rows * xp.nan, *none, unknown[:, 0]

    def _follow_reader(self) -> None:
        """After a refit, do all that the next update would otherwise have to wait for."""
        if not self._cache or self._cache.reader is not self.learner.reader:
            self._learn_limits()
        self._cache.prepare(self.learner.baseline, self.learner.done)

    def _learn_limits(self) -> None:
        learner, links = self.learner, self.routing.links
        forecasts = to_host(learner.memory.forecasts)
        loads = to_host(learner.memory.loads[-len(forecasts) :])
        limits = Limits.learn(loads, forecasts, len(loads) / self.week)
        blank = np.zeros(len(KINDS) * links), np.zeros(links), np.zeros(links, bool)
        self.resume(replace(self.watch, limits=limits) if self.watch else Watch(limits, *blank))

    def _score(
        self, loads: Array, forecast: Forecast, host: Forecast, times: Sequence[Any]
    ) -> list[tuple[Array, ...]]:
        """Read each stretch of steps at which the same faults hold."""
        watch, cache, origin = self.watch, self._cache, self.ledger.steps
        steps = Steps(to_host(loads), host.baseline, host.spread, host.scale[:, None])
        network = None if self.routing.direct else lambda: cache.network
        parts, first, cases = [], 0, watch.cases

        def read(stop: int) -> None:
            if stop > first:
                rows = slice(first, stop)
                seen = steps.loads[rows], steps.baseline[rows]
                parts.append(
                    self._read(loads[rows], forecast.rows(rows), *seen, cases, times[rows])
                )

        for row in watch.scan(steps, cache.known, origin, network):
            read(row)
            first, cases = row, watch.cases
            if network is not None:
                record = Inquiry(watch, steps, row, origin + row, cache.known, network).record
                self.move = find_move(cases, record, origin + row, cache.network)
        read(len(loads))
        return parts

    def _read(
        self,
        loads: Array,
        forecast: Forecast,
        seen: np.ndarray,
        baseline: np.ndarray,
        cases: Sequence[Case],
        times: Sequence[Any],
    ) -> tuple[Array, ...]:
        """`seen` and `baseline` are on the host, and in the input's units."""
        xp, learner, reader = namespace(loads), self.learner, self.learner.reader
        cache, device, sound = self._cache, self.routing.device, loads
        if cases:
            repaired = np.where(find_spoiled(cases, self.routing.links), np.nan, seen)
            sound = to_device(
                repaired - (self.move.displaced(baseline) if self.move else 0), device
            )
        values = in_units(sound, cache.units)
        if self.routing.direct:
            found: Scored = reader.read(values, forecast, learner.steps, learner.by_size)
        else:
            network = self.move and cache.rerouted(self.move)
            found = reader.read(values, forecast, learner.steps, network)
        expected = found.expected
        if not cache.knows_all:
            expected = xp.where(reader.known | xp.isnan(loads), expected, loads)
        codes = xp.zeros(loads.shape, dtype=xp.int8)
        if faults := [replace(case.fault, first=0, last=len(loads)) for case in cases]:
            faults = [fault for fault in faults if fault.cause != Cause.NO_DATA]
            implicate(found.scores, faults, self.routing, MIN_SIGNIFICANCE)
            absolve(found.significance, faults, self.routing)
            codes = to_device(as_codes(faults, loads.shape), device)
        self._follow(found, seen, expected, cases, times)
        learner.note(sound)
        crowd = xp.zeros(len(loads)) if found.crowd is None else found.crowd
        novelty = reader.rate_steps(loads - expected)
        return found.scores, found.sizes, found.significance, expected, crowd, codes, novelty

    def _follow(
        self,
        found: Scored,
        loads: np.ndarray,
        expected: Array,
        cases: Sequence[Case],
        times: Sequence[Any],
    ) -> None:
        cache = self._cache
        parts = found.significance, found.sizes, expected, found.crowd
        significance, sizes, expected, *crowd = all_to_host(*(p for p in parts if p is not None))
        evidence = Evidence(
            significance,
            sizes,
            loads,
            expected,
            cache.thresholds[0],
            cache.total,
            lambda row: cache.usual_flows(expected[row]),
            cache.noise,
            [as_broken(case, self.move) for case in cases],
            crowd[0] if crowd else None,
            cache.thresholds[1],
        )
        self.ledger.advance(evidence, times)

    def _steps_to_settle(self) -> int:
        """Until the next incident, of those that are open or open next, has outlasted patience."""
        ages = (self.ledger.steps - life.opened for life in self.ledger.open)
        return self.patience - max((age % self.patience for age in ages), default=0)

    def _settle(self) -> None:
        """Close the incidents that have outlasted patience, and take their levels as normal."""
        ledger, watch = self.ledger, self.watch
        due = [life for life in ledger.open if (ledger.steps - life.opened) % self.patience == 0]
        if not due:
            return
        # A measured series at zero is a dead link too.
        due = [life for life in due if life.cause not in NEVER_NORMAL and not self._is_dead(life)]
        for life in due:
            ledger.close(life, NEW_NORMAL)
            if life.cause == Cause.NO_DATA:
                watch.retired[life.links] = True
            watch.cases = [
                case
                for case in watch.cases
                if case.fault.cause != life.cause or case.fault.links[0] not in life.links
            ]
        if any(life.cause == Cause.REROUTE for life in due) and self.move is not None:
            self._adopt(self.move)
            self.ledger.rewire(self.routing, ledger.labels)
            watch.cases, self.move = (
                [case for case in watch.cases if case.fault.change is None],
                None,
            )
            self._follow_reader()
        if changes := [life for life in due if life.sign]:
            age = ledger.steps - min(life.first for life in changes)
            self.learner.rebase(self._links_of(changes), age)
            self._follow_reader()

    def _adopt(self, move: Move) -> None:
        """Take the routes and the loads of this move as normal."""
        routing = self.routing
        matrix = sparse.csr_array(routing.matrix + move.change)
        matrix.data *= matrix.data > MIN_SHARE
        matrix.eliminate_zeros()
        self.learner.routing = replace(routing, matrix=matrix)
        self.learner.shift_past(
            lambda past: to_device(move.displaced(to_host(past)), routing.device)
        )

    def _is_dead(self, life: Life) -> bool:
        direct = self.routing.direct and life.sign < 0
        return direct and not self.watch.previous[life.flows].any()

    def _links_of(self, lives: Sequence[Life]) -> Array:
        """(links,): True for those that the flows of these incidents cross."""
        flows = np.zeros(self.routing.flows)
        flows[[flow for life in lives for flow in life.flows]] = 1
        return to_device(self.routing.matrix @ flows > 0, self.routing.device)

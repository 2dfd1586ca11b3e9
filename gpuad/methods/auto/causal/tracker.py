"""The causal form of `auto`: a learned forecast, and a likelihood ratio for each flow."""

from dataclasses import dataclass
from functools import cache
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import device_of
from gpuad.core.routing import Routing
from gpuad.methods.auto.causal.likelihood import credit_shared_blame, inflate, weigh
from gpuad.methods.auto.causal.whitening import Reading, read_flows
from gpuad.methods.auto.cells import as_score
from gpuad.methods.auto.covariance import share_link_variances
from gpuad.methods.online.tracker import Finding, Tracker

# The share of a link's variance that belongs to no flow.
ROUTED_LINK_SHARE = 0.04
DIRECT_LINK_SHARE = 1e-4
# Over this log ratio, a cell is likely enough to be an anomaly to be explained away.
SUSPECT_LOG_RATIO = 2
EXPLAINING_ROUNDS = 7
LEVEL_RATES = (1.0, 0.4, 0.08)
FIRST_COEFFICIENTS = (0.3, 0.5, 0.0, 0.0, 0.0)
COEFFICIENT_MEMORY = 0.998
PROFILE_RATE = 0.2
VARIANCE_RATE = 0.02
MIN_VARIANCE_SHARE = 1e-3
# Past this many deviations from the last level, a regression row counts less.
FAR_DEVIATIONS = 10


class CausalMemory(NamedTuple):
    """Running means of the loads and of their usual cycle, and the regression that mixes them."""

    levels: Array  # (3, links), fastest first
    profile: Array  # (cycle, links)
    visits: Array  # (cycle, links)
    profile_levels: Array  # (3, links)
    gram: Array
    sums: Array
    coefficients: Array


@dataclass(frozen=True, eq=False)
class CausalAuto(Tracker):
    """Forecast by a regression that all links share, and test each flow by its likelihood ratio."""

    Memory: ClassVar[Any] = CausalMemory
    fits_the_row: ClassVar[bool] = False

    def begin(self, rows: Array, cycle: int, seed: int) -> CausalMemory:
        xp = namespace(rows)
        levels, table = xp.stack([rows[0]] * 3), xp.zeros((cycle, rows.shape[1]))
        first = xp.asarray(FIRST_COEFFICIENTS)
        return CausalMemory(levels, table, table, levels, xp.zeros((5, 5)), 0 * first, first)

    def expect(self, memory: CausalMemory, row: Array, seen: Array, phase: int) -> Array:
        return memory.levels[-1] + memory.coefficients @ _predictors(memory, phase)

    def learn(self, memory: CausalMemory, row: Array, seen: Array, phase: int) -> CausalMemory:
        xp, predictors = namespace(row), _predictors(memory, phase)
        target = row - memory.levels[-1]
        error = target - memory.coefficients @ predictors
        weighted = predictors * seen / (1 + error**2 / 4 + (predictors[0] / FAR_DEVIATIONS) ** 2)
        gram = COEFFICIENT_MEMORY * memory.gram + weighted @ predictors.T
        sums = COEFFICIENT_MEMORY * memory.sums + weighted @ target
        prior = 1 + 1e-4 * xp.trace(gram)
        first, identity, rates = _constants(xp, device_of(row))
        coefficients = xp.linalg.solve(gram + prior * identity, sums + prior * first)
        # Through a gap, a link is carried along its usual cycle.
        row = xp.where(seen > 0, row, memory.levels[0] + predictors[2])
        profile, visits = memory.profile.copy(), memory.visits.copy()
        known = xp.where(visits[phase] > 0, profile[phase], row)
        known = xp.where(seen + visits[phase] > 0, known, memory.profile_levels[0])
        visits[phase] += seen
        share = seen * xp.maximum(1 / xp.maximum(visits[phase], 1), PROFILE_RATE)
        profile[phase] += share * (row - profile[phase])
        return CausalMemory(
            memory.levels + rates * (row - memory.levels),
            profile,
            visits,
            memory.profile_levels + rates * (known - memory.profile_levels),
            gram,
            sums,
            coefficients,
        )

    def first_carried(self, noise: Array, routing: Routing) -> Array:
        """Each flow's variance."""
        return noise**2 if routing.direct else share_link_variances(noise**2, routing)

    def judge(
        self, carried: Array, residual: Array, seen: Array, noise: Array, routing: Routing
    ) -> Finding:
        xp, observed = namespace(residual), seen[None] > 0
        variances = (noise**2 if routing.direct else carried)[None]
        # What the flows do not account for of a link's noise is its own.
        share = DIRECT_LINK_SHARE if routing.direct else ROUTED_LINK_SHARE
        own = xp.maximum(noise**2 / 2 - routing.squared.to_links(variances), 0) + share * noise**2

        def read(inflation: Array) -> Reading:
            return read_flows(residual[None], observed, routing, variances * inflation, own)

        calm = read(1.0)
        verdict = found = weigh(calm, variances)
        if not routing.direct and float(xp.max(found.log_ratio)) > SUSPECT_LOG_RATIO:
            inflation: Array = 1.0
            for _ in range(EXPLAINING_ROUNDS):
                inflation = inflate(inflation, verdict.variance / variances)
                reading = read(inflation)
                verdict = weigh(reading, variances)
            found = credit_shared_blame(verdict, reading, calm, variances, inflation)
        visible = routing.visible(observed) * xp.any(residual != 0)
        surprise = (verdict.seen_noise - verdict.expected_noise) * visible
        step = VARIANCE_RATE * surprise / xp.sqrt(verdict.expected_noise + 1e-12)
        variances = (variances * xp.exp(xp.clip(step, -0.1, 0.1)))[0]
        variances = xp.clip(variances, MIN_VARIANCE_SHARE * xp.mean(variances), None)
        return Finding(
            (as_score(found.log_ratio) * visible)[0], (found.size * visible)[0], variances
        )


@cache
def _constants(xp: ModuleType, device: str) -> tuple[Array, Array, Array]:
    """Made once on each device, so that a step uploads nothing."""
    return xp.asarray(FIRST_COEFFICIENTS), xp.eye(5), xp.asarray(LEVEL_RATES)[:, None]


def _predictors(memory: CausalMemory, phase: int) -> Array:
    """(5, links): the two faster levels less the slowest, and the usual change from each level."""
    usual = (memory.profile[phase] - memory.profile_levels) * (memory.visits[phase] > 0)
    return namespace(usual).concatenate([memory.levels[:2] - memory.levels[-1], usual])

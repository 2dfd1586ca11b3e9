"""The noise of the links, as the sum of the noise of the flows that cross them.

With flow variances v, the links' covariance is S = R diag(v) R' + diag(own) + common common'.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.backend.devices import to_device, to_host
from gpuad.backend.fusion import fuse
from gpuad.backend.threads import product
from gpuad.core.routing import Routing
from gpuad.core.statistics import MIN_SPREAD, robust_deviation
from gpuad_kernels.median import masked_median
from gpuad_kernels.series.covariance import invert_apart, invert_covariance
from gpuad_kernels.series.flows import Rules, rescale_variances, route_sums
from gpuad_kernels.series.gaps import fill_gaps

# Leaving a missing link out exactly costs a pass over the routing, and a full S its cube, once.
MAX_EXACT_LINKS = 256
MAX_TYPICAL_LINKS = 4096
# The typical form fills gaps and then takes them as measured, so it needs few of them.
MAX_TYPICAL_MISSING = 0.2
# The share of a link's variance that belongs to no flow.
OWN_SHARE = 0.01  # fitted
# Each round of the typical form inverts a large matrix.
LEARNING_ROUNDS, TYPICAL_LEARNING_ROUNDS = 4, 2
MAX_LEARNING_STEPS = 1024
# A large network learns from fewer steps. So few give a variance to within a tenth.
MAX_LEARNING_CELLS, MIN_LEARNING_STEPS = 2**22, 256
MAX_CHANGE = 10
TRIM_DEVIATIONS = 2.75  # fitted
FILLING_ROUNDS = 4


def choose_whitening(routing: Routing, observed: Array) -> str:
    """The best form that this network can afford: "exact", "typical" or "diagonal"."""
    if routing.direct or routing.links <= MAX_EXACT_LINKS:
        return "exact"
    gappy = 1 - float(observed.mean()) > MAX_TYPICAL_MISSING
    return "diagonal" if gappy or routing.links > MAX_TYPICAL_LINKS else "typical"


@dataclass(frozen=True)
class Covariance:
    """S, by its inverse."""

    routing: Routing
    form: str  # of `choose_whitening`
    variances: Array  # (flows,): v
    measured: Array  # (links,): 1 for a link that counts, else 0
    own: Array  # (links,)
    common: Array  # (links,)
    inverse: Array  # (links, links), or the diagonal (1, links)
    precisions: Array  # (flows,): r' inv(S) r for each route r

    @cached_property
    def deviations(self) -> Array:
        """(flows,): the noise of each flow's reading, or 0 where it has no precision."""
        return _deviations_of(self.precisions)

    def through(self, routing: Routing, measured: Array, extra: Array) -> "Covariance":
        """The same flows on other routes, with an `extra` variance (links,) of each link's own."""
        return build_covariance(
            routing, self.form, self.variances, measured, self.own + extra, self.common
        )

    def weigh(self, residual: Array) -> Array:
        """inv(S) e for each step: (T, links)."""
        if self.form == "diagonal":
            return residual * self.inverse
        return product(residual, self.inverse)

    def pulls(self, residual: Array) -> Array:
        """r' inv(S) e for each step and flow."""
        return self.routing.to_flows(self.weigh(residual))

    def read(self, residual: Array, observed: Array | None = None) -> Array:
        """(T, flows): each flow's least-squares change, as if it alone had one, in deviations."""
        paths, factors = self.routing.paths, self.deviations
        if self.form != "diagonal":
            weighed = _weigh_known(residual, observed, self.inverse, self.measured)
            return route_sums(weighed, paths, factors)
        readings = route_sums(self.weigh(residual), paths, factors)
        if observed is not None:  # Gaps cannot be filled, so each step has its own precisions.
            precisions = self.routing.squared.to_flows(self.inverse * observed)
            readings *= namespace(residual).sqrt(divide_or_zero(self.precisions, precisions))
        return readings

    def fill(self, residual: Array, observed: Array) -> Array:
        """The residual with each gap at its mean given the other links."""
        return fill_gaps(residual, observed, self.inverse, self.measured, FILLING_ROUNDS)


def _weigh_known(residual: Array, observed: Array | None, inverse: Array, measured: Array) -> Array:
    """inv(S) e for each step with its gaps filled, in the order of the kernels that read it."""
    if observed is not None:
        residual = fill_gaps(residual, observed, inverse, measured, FILLING_ROUNDS)
    return product(inverse, residual.T).T


@fuse
def _deviations_of(precisions: Array) -> Array:
    return divide_or_zero(1, np.sqrt(precisions))


def share_link_variances(variances: Array, routing: Routing) -> Array:
    """(flows,): give each flow an equal share of the quietest link that it crosses."""
    matrix = routing.matrix
    counts = np.diff(matrix.indptr)
    shares = np.repeat(to_host(variances) / np.maximum(counts, 1), counts)
    least = np.full(routing.flows, np.inf)
    np.minimum.at(least, matrix.indices, shares / matrix.data**2)
    return to_device(np.where(np.isfinite(least), least, 1).astype(variances.dtype), routing.device)


def learn_covariance(
    residual: Array, observed: Array, levels: Array, routing: Routing, form: str
) -> Covariance:
    """Scale each flow's variance until its readings have a robust deviation of 1.

    `residual` (T, links) is in units of each link's noise, and 0 where not `observed`. All links
    may move along `levels`.
    """
    xp, rules = namespace(residual), Rules(TRIM_DEVIATIONS, MAX_CHANGE)
    spread = robust_deviation(residual, observed, MIN_SPREAD)
    totals, heights, measured, own = _describe_links(spread, observed, levels)
    parts = measured, own, levels / masked_median(heights, least=1)
    most = min(max(MAX_LEARNING_CELLS // routing.flows, MIN_LEARNING_STEPS), MAX_LEARNING_STEPS)
    rows = slice(None, None, (len(residual) - 1) // most + 1)
    residual, observed = residual[rows], observed[rows]
    visible = routing.visible(xp.asfortranarray(observed))
    if to_host(_has_gaps(observed, measured)).any():
        residual, observed = xp.ascontiguousarray(residual), xp.ascontiguousarray(observed)
    else:
        residual, observed = xp.asfortranarray(residual), None
    variances = share_link_variances(totals, routing)
    # The diagonal form gives the flows' readings, which need no summing along the routes.
    through = (
        Routing.identity(routing.flows, own.dtype, routing.device)
        if form == "diagonal"
        else routing
    )
    for _ in range(TYPICAL_LEARNING_ROUNDS if form == "typical" else LEARNING_ROUNDS):
        if form == "diagonal":
            loads = build_covariance(routing, form, variances, *parts).read(residual, observed)
            noise = None
        else:
            noise = invert_apart(*parts, variances, routing.paths, routing.crossings), measured
            loads = _weigh_known(residual, observed, *noise)
        variances = rescale_variances(variances, loads, visible, through.paths, noise, rules)
    return build_covariance(routing, form, variances, *parts)


@fuse
def _describe_links(spread: Array, observed: Array, levels: Array) -> tuple[Array, ...]:
    """Each link's variance, its level in deviations, whether it counts, and its own variance."""
    measured = observed.any(axis=0)
    # A link that was never measured says nothing about how quiet its flows are.
    totals = np.where(measured, spread, 1e3) ** 2
    return totals, levels / spread, measured.astype(spread.dtype), OWN_SHARE * spread**2


@fuse
def _has_gaps(observed: Array, measured: Array) -> Array:
    return (measured > 0) & (~observed).any(axis=0)


def build_covariance(
    routing: Routing, form: str, variances: Array, measured: Array, own: Array, common: Array
) -> Covariance:
    """From its parts."""
    if form == "diagonal":
        inverse = measured / (routing.squared.to_links(variances[None]) + own)
        precisions = routing.squared.to_flows(inverse)[0]
    else:
        paths = routing.paths, routing.crossings
        inverse, precisions = invert_covariance(measured, own, common, variances, *paths)
    return Covariance(routing, form, variances, measured, own, common, inverse, precisions)

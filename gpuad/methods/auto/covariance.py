"""The noise of the links, as the sum of the noise of the flows that cross them.

With flow variances v, the links' covariance is S = R diag(v) R' + diag(own) + common common'.
"""

from dataclasses import dataclass
from math import erf, exp, pi, sqrt

import numpy as np

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.backend.devices import to_device, to_host
from gpuad.core.routing import Routing
from gpuad.core.statistics import MIN_SPREAD, masked_mean, robust_deviation
from gpuad_kernels.covariance import invert_covariance

# Leaving a missing link out exactly costs a pass over the routing, and a full S its cube, once.
MAX_EXACT_LINKS = 256
MAX_TYPICAL_LINKS = 4096
# The typical form fills gaps and then takes them as measured, so it needs few of them.
MAX_TYPICAL_MISSING = 0.2
# The share of a link's variance that belongs to no flow.
OWN_SHARE = 0.01  # fitted
LEARNING_ROUNDS = 4
MAX_LEARNING_STEPS = 1024
MAX_CHANGE = 10
TRIM_DEVIATIONS = 2.75  # fitted
FILLING_ROUNDS = 4


def choose_whitening(routing: Routing, observed: Array) -> str:
    """The best form that this network can afford: "exact", "typical" or "diagonal"."""
    gappy = 1 - float(observed.mean()) > MAX_TYPICAL_MISSING
    if routing.direct or routing.links <= MAX_EXACT_LINKS:
        return "exact"
    return "diagonal" if gappy or routing.links > MAX_TYPICAL_LINKS else "typical"


@dataclass(frozen=True)
class Covariance:
    """S, by its inverse."""

    routing: Routing
    form: str  # of `choose_whitening`
    variances: Array  # (flows,): v
    own: Array  # (links,)
    common: Array  # (links,)
    inverse: Array  # (links, links), or the diagonal (1, links)
    precisions: Array  # (flows,): r' inv(S) r for each route r

    def through(self, routing: Routing, measured: Array, extra: Array) -> "Covariance":
        """The same flows on other routes, with an `extra` variance (links,) of each link's own."""
        return build_covariance(
            routing, self.form, self.variances, measured, self.own + extra, self.common
        )

    def weigh(self, residual: Array) -> Array:
        """inv(S) e for each step: (T, links)."""
        return residual * self.inverse if self.form == "diagonal" else residual @ self.inverse

    def pulls(self, residual: Array) -> Array:
        """r' inv(S) e for each step and flow."""
        return self.routing.to_flows(self.weigh(residual))

    def read(self, residual: Array, observed: Array | None = None) -> Array:
        """(T, flows): each flow's least-squares change, as if it alone had one, in deviations."""
        precisions = self.precisions
        if observed is not None and self.form == "diagonal":
            precisions = self.routing.squared.to_flows(self.inverse * observed)
        elif observed is not None:
            residual = self.fill(residual, observed)
        readings = self.pulls(residual)
        readings *= divide_or_zero(1, namespace(residual).sqrt(precisions))
        return readings

    def fill(self, residual: Array, observed: Array) -> Array:
        """The residual with each gap at its mean given the other links, by conjugate gradients."""
        xp, filled = namespace(residual), residual * observed
        gains = divide_or_zero(1, xp.diagonal(self.inverse)) * ~observed
        slope = -self.weigh(filled)
        direction, before = xp.zeros_like(filled), xp.zeros_like(filled[:, :1])
        for _ in range(FILLING_ROUNDS):
            energy = xp.sum(gains * slope**2, axis=1, keepdims=True)
            direction, before = gains * slope + divide_or_zero(energy, before) * direction, energy
            image = self.weigh(direction)
            length = divide_or_zero(energy, xp.sum(direction * image, axis=1, keepdims=True))
            filled, slope = filled + length * direction, slope - length * image
        return filled


def share_link_variances(variances: Array, routing: Routing) -> Array:
    """(flows,): give each flow an equal share of the quietest link that it crosses."""
    entries = routing.squared.matrix.tocoo()
    shares = to_host(variances) / np.maximum(np.diff(routing.matrix.indptr), 1)
    least = np.full(routing.flows, np.inf)
    np.minimum.at(least, entries.col, shares[entries.row] / entries.data)
    return to_device(np.where(np.isfinite(least), least, 1).astype(variances.dtype), routing.device)


def learn_covariance(
    residual: Array, observed: Array, levels: Array, routing: Routing, form: str
) -> Covariance:
    """Scale each flow's variance until its readings have a robust deviation of 1.

    `residual` (T, links) is in units of each link's noise. All links may move along `levels`.
    """
    xp = namespace(residual)
    spread = xp.maximum(robust_deviation(residual, observed), MIN_SPREAD)
    measured = xp.any(observed, axis=0)
    common = levels / xp.maximum(xp.median(levels / spread), 1)
    rows = slice(None, None, (len(residual) - 1) // MAX_LEARNING_STEPS + 1)
    residual, observed = residual[rows], observed[rows]
    visible, whole = routing.visible(observed), bool(xp.all(observed | ~measured))
    # A link that was never measured says nothing about how quiet its flows are.
    variances = share_link_variances(xp.where(measured, spread, 1e3) ** 2, routing)
    parts = measured.astype(residual.dtype), OWN_SHARE * spread**2, common
    for _ in range(LEARNING_ROUNDS):
        covariance = build_covariance(routing, form, variances, *parts)
        readings = covariance.read(residual, None if whole else observed)
        change = _trimmed_variance(readings, visible)
        variances = variances * xp.clip(change, 1 / MAX_CHANGE, MAX_CHANGE)
    return build_covariance(routing, form, variances, *parts)


def _trimmed_variance(readings: Array, visible: Array) -> Array:
    """As robust as a median, and nearly as precise as a mean."""
    squares, trim = readings**2, TRIM_DEVIATIONS
    kept = visible & (squares <= (trim * robust_deviation(readings, visible)) ** 2)
    of_normal = 1 - trim * sqrt(2 / pi) * exp(-(trim**2) / 2) / erf(trim / sqrt(2))
    return masked_mean(squares, kept) / of_normal


def build_covariance(
    routing: Routing, form: str, variances: Array, measured: Array, own: Array, common: Array
) -> Covariance:
    """From its parts. `measured` (links,) is 1 for a link that counts, else 0."""
    if form == "diagonal":
        inverse = measured / (routing.squared.to_links(variances[None]) + own)
        precisions = routing.squared.to_flows(inverse)[0]
        return Covariance(routing, form, variances, own, common, inverse, precisions)
    parts = (part[None] for part in (measured, own, common, variances))
    inverse, precisions = invert_covariance(*parts, *routing.paths)
    inverse = inverse[0] * measured * measured[:, None]
    return Covariance(routing, form, variances, own, common, inverse, precisions[0])

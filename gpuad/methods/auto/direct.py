"""The changes of series that are measured directly."""

from gpuad.backend.arrays import Array, namespace
from gpuad.core.observation import Observation
from gpuad.core.statistics import MAX_DEVIATIONS, robust_deviation
from gpuad.events.significance import network_total, raise_large, rate_rarity
from gpuad.events.spans import EDGE_SIGNIFICANCE
from gpuad.methods.auto.baseline import Baseline
from gpuad.methods.auto.changes import Changes
from gpuad.methods.auto.drift import beyond_drift, fit_drift
from gpuad.methods.auto.standard import Standard

# Where series share a unit, less than this share of the mean series is noise in any of them.
NEGLIGIBLE_SHARE = 1e-3  # fitted
LEAST_SHARE = 0.16  # see `Changes`; fitted
DRIFT_ROUNDS = 2
# A cell this far from its drift is kept out of its neighbours'.
SPIKE_DEVIATIONS = 3.5
# Drift never predicts a series better than to this share of its noise.
MIN_SUDDEN_SPREAD = 0.2


def read_series(
    baseline: Baseline,
    observation: Observation,
    roots: Array,
    lengths: tuple[int, ...],
    without: tuple[str, ...],
) -> Changes:
    """`roots` (n,) marks the series whose deviations are taken between square roots."""
    xp, observed = namespace(baseline.values), observation.observed
    values, expected, noise = baseline.values, baseline.expected, baseline.noise
    by_size = observation.shares_unit and not baseline.signed and "size" not in without
    if by_size:
        levels = xp.median(expected, axis=0) * baseline.typical
        # The network's traffic, in the units of each series.
        total = xp.minimum(network_total(levels) / baseline.typical, MAX_DEVIATIONS)
        noise = xp.sqrt(noise**2 + (NEGLIGIBLE_SHARE * total / len(levels)) ** 2)

    standard, residual = Standard.of(expected, noise, roots), (values - expected) * observed
    deviations = standard.deviations(values)
    deviations *= observed
    significance = rate_rarity(deviations, observed, lengths=lengths)

    weight: Array = 1.0
    if by_size:
        clarity = clarity_of(residual, noise, xp.median(noise, axis=0), baseline.counting_unit)
        raise_large(significance, residual, clarity, xp.abs(expected), total)
        weight = _relative_noise(baseline.typical, standard.spread, roots)
    del standard

    sudden, coefficients = deviations, xp.zeros(0)
    spread = xp.ones_like(baseline.typical)
    # No drift predicts the noise of counting.
    least = xp.maximum(baseline.counting_unit / 2**0.5 / xp.mean(noise, axis=0), MIN_SUDDEN_SPREAD)
    for _ in range(0 if "smoothing" in without else DRIFT_ROUNDS):
        spikes = sudden * (xp.abs(sudden) > SPIKE_DEVIATIONS * spread)
        drift, coefficients = fit_drift(
            deviations - beyond_drift(spikes, spikes), observed, observation.cycle
        )
        sudden = (deviations - drift) * observed
        spread = xp.maximum(robust_deviation(sudden, observed), least)

    sizes = (observation.values - expected * baseline.typical) * observed
    sizes *= xp.clip(2 * (xp.abs(significance) - EDGE_SIGNIFICANCE) + 1, 0, 1)
    log_ratios = (sudden / spread) ** 2 / 2
    return Changes(sizes, significance, log_ratios, deviations, coefficients, LEAST_SHARE, weight)


def clarity_of(residual: Array, noise: Array, usual_noise: Array, counting_unit: Array) -> Array:
    """The residual in deviations, for judging whether a large change is clear of the noise."""
    xp = namespace(residual)
    calm = xp.where(residual > 0, xp.minimum(noise, usual_noise), noise)
    # A count is as noisy as it is high, so half of its rise adds to its variance.
    return residual / xp.sqrt(calm**2 + counting_unit * xp.abs(residual) / 2)


def _relative_noise(typical: Array, noise: Array, roots: Array) -> Array:
    """Each cell's noise in the shared unit, over that of the mean series."""
    xp = namespace(noise)
    typical = typical / xp.max(typical)
    noise = noise * xp.where(roots, xp.sqrt(typical), typical)
    usual = network_total(xp.median(noise, axis=0)) / noise.shape[1]
    return xp.minimum(noise / usual, noise.shape[1])

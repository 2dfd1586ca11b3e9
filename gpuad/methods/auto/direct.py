"""The changes of series that are measured directly."""

from typing import NamedTuple

from gpuad.backend.arrays import Array, namespace
from gpuad.core.observation import Observation
from gpuad.core.statistics import MAX_DEVIATIONS, robust_deviation
from gpuad.events.significance import network_total, raise_large, rate_rarity
from gpuad.events.spans import EDGE_SIGNIFICANCE
from gpuad.methods.auto import drift
from gpuad.methods.auto.baseline import Baseline
from gpuad.methods.auto.changes import Changes
from gpuad_kernels.fused.changes import evidence_of, shown_sizes, without_spikes
from gpuad_kernels.fused.standard import Standard, clarity_of
from gpuad_kernels.median import masked_median

# Where series share a unit, less than this share of the mean series is noise in any of them.
NEGLIGIBLE_SHARE = 1e-3  # fitted
LEAST_SHARE = 0.16  # see `Changes`; fitted
DRIFT_ROUNDS = 2
# A cell this far from its drift is kept out of its neighbours'.
SPIKE_DEVIATIONS = 3.5
# Drift never predicts a series better than to this share of its noise.
MIN_SUDDEN_SPREAD = 0.2


class Strays(NamedTuple):
    """How far the cells (T, n) lie from the baseline, and how much that matters."""

    deviations: Array
    significance: Array
    weight: Array | None  # see `Changes`
    least_spread: Array  # (n,): of the deviations, which no drift predicts


def rate_series(
    baseline: Baseline,
    observation: Observation,
    roots: Array,
    lengths: tuple[int, ...],
    without: tuple[str, ...],
) -> Strays:
    """`roots` (n,) marks the series that are compared between square roots.

    The baseline's values and noise are overwritten.
    """
    xp, values, expected = namespace(baseline.values), baseline.values, baseline.expected
    observed, noise = xp.asfortranarray(observation.observed), baseline.noise
    by_size = observation.shares_unit and not baseline.signed and "size" not in without
    if by_size:
        levels = masked_median(expected) * baseline.typical
        # The network's traffic, in the units of each series.
        total = xp.minimum(network_total(levels) / baseline.typical, MAX_DEVIATIONS)
        noise *= noise
        noise += (NEGLIGIBLE_SHARE * total / len(levels)) ** 2
        xp.sqrt(noise, out=noise)

    standard = Standard(expected, noise, roots)
    deviations = standard.deviations(values)
    deviations *= observed
    significance = rate_rarity(deviations, observed, lengths=lengths)
    # No drift predicts the noise of counting.
    least = xp.maximum(baseline.counting_unit / 2**0.5 / xp.mean(noise, axis=0), MIN_SUDDEN_SPREAD)
    if not by_size:
        return Strays(deviations, significance, None, least)

    residual = xp.subtract(values, expected, out=values)
    residual *= observed
    clarity = clarity_of(residual, noise, masked_median(noise), baseline.counting_unit)
    raise_large(significance, residual, clarity, expected, total)
    del clarity
    weight = _relative_noise(baseline.typical, standard.spread(), roots)
    return Strays(deviations, significance, weight, least)


def read_series(
    strays: Strays, expected: Array, observation: Observation, without: tuple[str, ...]
) -> Changes:
    """`expected` (T, n) is in the input's units."""
    xp, (deviations, significance, weight, least) = namespace(expected), strays
    observed, rounds = xp.asfortranarray(observation.observed), DRIFT_ROUNDS
    rounds *= "smoothing" not in without
    log_ratios, coefficients = _weigh_sudden(deviations, observed, least, observation.cycle, rounds)
    loads = xp.asfortranarray(observation.values)
    sizes = shown_sizes(loads, expected, significance, EDGE_SIGNIFICANCE)
    sizes *= observed
    return Changes(sizes, significance, log_ratios, deviations, coefficients, LEAST_SHARE, weight)


def _weigh_sudden(
    deviations: Array, observed: Array, least: Array, cycle: int, rounds: int
) -> tuple[Array, Array]:
    """The log likelihood ratios of what the drift leaves, and the drift's coefficients."""
    xp = namespace(deviations)
    sudden, spread, coefficients = deviations, xp.ones_like(least), xp.zeros(0)
    for _ in range(rounds):
        calm = without_spikes(deviations, sudden, SPIKE_DEVIATIONS * spread, drift.DRIFT_DEVIATIONS)
        del sudden
        sudden, coefficients = drift.fit_drift(calm, observed, cycle)
        del calm
        xp.subtract(deviations, sudden, out=sudden)
        sudden *= observed
        spread = xp.maximum(robust_deviation(sudden, observed), least)
    return evidence_of(sudden, spread), coefficients


def _relative_noise(typical: Array, noise: Array, roots: Array) -> Array:
    """Each cell's `noise`, in place, in the shared unit and over that of the mean series."""
    xp = namespace(noise)
    typical = typical / xp.max(typical)
    units = xp.where(roots, xp.sqrt(typical), typical)
    noise *= units / (network_total(masked_median(noise) * units) / noise.shape[1])
    return xp.minimum(noise, noise.shape[1], out=noise)

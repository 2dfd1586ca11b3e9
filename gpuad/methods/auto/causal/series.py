"""Reading series that are measured directly, as `direct` does."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuad.backend.arrays import Array, join_parts, namespace
from gpuad.backend.fusion import fuse
from gpuad.core.statistics import MAX_DEVIATIONS, MIN_RELATIVE_NOISE
from gpuad.events.significance import (
    LARGE_FACTOR,
    LARGE_HEAVINESS,
    LARGE_SHARE,
    MIN_CROWD_SERIES,
    crowd_excess,
    measure_crowd,
    network_total,
)
from gpuad.methods.auto.causal.forecast import Scales
from gpuad.methods.auto.causal.normal import (
    SPAN_LENGTHS,
    Errors,
    Noise,
    learn_drift,
    learn_noise,
    learn_tails,
)
from gpuad.methods.auto.causal.reading import STILL_DEVIATIONS, Forecast, Reader, Scored
from gpuad.methods.auto.cells import MIN_SIGNIFICANCE, SPAN_SCORE
from gpuad.methods.auto.direct import LEAST_SHARE, NEGLIGIBLE_SHARE
from gpuad_kernels.fused import judging
from gpuad_kernels.fused.standard import Standard
from gpuad_kernels.median import masked_median
from gpuad_kernels.recursion import rate_spans

OWN_DEVIATIONS = 8
# As in `cells`, but with no later step to look at.
RULES = judging.Rules(
    large_factor=LARGE_FACTOR,
    large_heaviness=LARGE_HEAVINESS,
    least_share=LEAST_SHARE,
    span_significance=MIN_SIGNIFICANCE,
    span_score=SPAN_SCORE,
    still=STILL_DEVIATIONS,
)


@dataclass
class SeriesReader(Reader):
    """The tails and the medians have one more column, the first, for the crowd."""

    negligible: Array  # (n,): noise that a series has for being small in its network
    usual_crowd: Array

    @classmethod
    def learn(cls, errors: Errors, scales: Scales, known: Array, by_size: bool) -> "SeriesReader":
        xp, observed = namespace(known), errors.observed
        levels = masked_median(errors.expected, observed) * scales.typical
        total = network_total(levels) * by_size
        share = NEGLIGIBLE_SHARE * total / xp.maximum(xp.sum(known), 1)
        negligible = xp.minimum(share / scales.typical, MAX_DEVIATIONS)
        sudden, usual, worst, *learned = join_parts(
            lambda part: _learn_each(errors.part(part), scales.of(part), negligible[part]),
            observed,
            axis=1,
        )
        noise = Noise(*learned)
        means, error, present, _ = join_parts(
            lambda steps: _measure_crowd(sudden[steps], observed[steps]), observed, axis=0
        )
        usual_crowd = masked_median(means, present)
        columns = xp.concatenate([crowd_excess(means, usual_crowd, error, present), sudden], axis=1)
        tails = learn_tails(columns, xp.concatenate([present, observed], axis=1))
        medians = xp.zeros((SPAN_LENGTHS[-1] - 1, 1 + len(known)))
        states = noise.at_rest(), medians, worst
        return cls(known, scales, noise, usual, total, *tails, *states, negligible, usual_crowd)

    def standard(self, baseline: Array) -> Standard:
        return Standard(baseline, self.spread(baseline), self.scales.amounts)

    def look_ahead(self, baseline: Array) -> Forecast:
        same = namespace(baseline).ones(len(baseline))
        return Forecast(baseline, self.spread(baseline), same, same)

    def prepare(self) -> None:
        super().prepare()
        _ = self._series, self._roots

    def read(self, values: Array, forecast: Forecast, step: int, by_size: bool) -> Scored:
        """`values` (T, n), NaN where they are not to be judged, start at this `step`."""
        xp, scales, (baseline, spread, *_) = namespace(values), self.scales, forecast
        standard = Standard(baseline, spread, self._roots)
        lasting = standard.deviations(values)
        drift, variance = self.noise.filter(lasting, self.drift)
        sizes, expected, sudden, lasting, observed = _compare(
            values, standard.values(drift), lasting, drift, variance, scales.negative
        )
        means, error, present, is_crowd = _measure_crowd(sudden, observed)
        excess = crowd_excess(means, self.usual_crowd, error, present)
        columns = xp.concatenate([excess, sudden], axis=1)
        rated = rate_spans(columns, self.stretch, self.heaviness, self.medians, step)
        readings = judging.Readings(sizes, expected, spread, sudden, lasting)
        found = judging.judge_series(readings, rated, self._series, RULES, by_size)
        return Scored._make([*found, rated[:, 0] * is_crowd[:, 0]])

    @cached_property
    def _roots(self) -> Array:
        return self.scales.amounts.astype(self.usual_noise.dtype)

    @cached_property
    def _series(self) -> judging.Series:
        typical, unit = self.scales.typical, self.scales.counting_unit
        parts = typical, self.usual_noise, unit, LARGE_SHARE * (self.total / typical)
        return judging.Series(*(part.astype(np.float64) for part in parts))

    def spread(self, baseline: Array) -> Array:
        return namespace(baseline).hypot(self.noise.at(baseline, self.scales), self.negligible)


def _learn_each(errors: Errors, scales: Scales, negligible: Array) -> tuple[Array, ...]:
    """The sudden deviations (T, n); and each series' usual noise, worst jump and `Noise`."""
    xp, noise = namespace(negligible), learn_noise(errors, scales)
    spread = xp.hypot(noise.at(errors.expected, scales), negligible)
    usual = xp.maximum(masked_median(spread, errors.observed), MIN_RELATIVE_NOISE)
    deviations = Standard(errors.expected, spread, scales.amounts).deviations(errors.values)
    # No drift predicts the noise of counting, nor that which a steady series is taken to have.
    least = xp.hypot(scales.counting_unit / 2**0.5, xp.hypot(negligible, MIN_RELATIVE_NOISE))
    busy = xp.abs(errors.expected) >= scales.counting_unit  # An idle count never changes.
    noise = learn_drift(noise, xp.where(busy, deviations, xp.nan), xp.minimum(least / usual, 1))
    drift, variance = noise.filter(deviations, noise.at_rest())
    sudden = xp.where(errors.observed, (deviations - drift) / xp.sqrt(variance), 0)
    return sudden, usual, errors.worst(usual) * scales.typical, *noise


@fuse
def _compare(
    values: Array, expected: Array, lasting: Array, drift: Array, variance: Array, negative: Array
) -> tuple[Array, ...]:
    """The sizes, the expected values, the sudden and the lasting deviations, and what was seen."""
    observed = ~np.isnan(values)
    expected = np.where(negative, expected, np.maximum(expected, 0))
    sizes, sudden, lasting = (
        np.where(observed, part, 0)
        for part in (values - expected, (lasting - drift) / np.sqrt(variance), lasting)
    )
    return sizes, expected, sudden, lasting, observed


@fuse
def _measure_crowd(sudden: Array, observed: Array) -> tuple[Array, ...]:
    """Without the series that are incidents of their own; and whether there are enough in all."""
    calm, is_crowd = (
        abs(sudden) < OWN_DEVIATIONS,
        observed.sum(1, keepdims=True) >= MIN_CROWD_SERIES,
    )
    return *measure_crowd(sudden * calm, observed & calm), is_crowd

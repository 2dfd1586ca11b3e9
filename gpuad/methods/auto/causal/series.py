"""Reading series that are measured directly, as `direct` does."""

from dataclasses import dataclass

from gpuad.backend.arrays import Array, namespace
from gpuad.core.statistics import MAX_DEVIATIONS, MIN_RELATIVE_NOISE
from gpuad.events.significance import (
    MIN_CROWD_SERIES,
    measure_crowd,
    network_total,
    raise_large,
)
from gpuad.methods.auto.causal.forecast import Scales
from gpuad.methods.auto.causal.normal import (
    SPAN_LENGTHS,
    Errors,
    learn_drift,
    learn_noise,
    learn_tails,
)
from gpuad.methods.auto.causal.reading import STILL_DEVIATIONS, Forecast, Reader, Scored
from gpuad.methods.auto.cells import MIN_SIGNIFICANCE, SPAN_SCORE
from gpuad.methods.auto.direct import LEAST_SHARE, NEGLIGIBLE_SHARE
from gpuad_kernels.fused.ratios import as_score
from gpuad_kernels.fused.standard import Standard, clarity_of
from gpuad_kernels.median import masked_median
from gpuad_kernels.recursion import rate_spans

OWN_DEVIATIONS = 8


@dataclass
class SeriesReader(Reader):
    """The tails and the medians have one more column, the first, for the crowd."""

    negligible: Array  # (n,): noise that a series has for being small in its network
    usual_crowd: Array

    @classmethod
    def learn(cls, errors: Errors, scales: Scales, known: Array, by_size: bool) -> "SeriesReader":
        xp, noise = namespace(known), learn_noise(errors, scales)
        levels = masked_median(errors.expected, errors.observed) * scales.typical
        total = network_total(levels) * by_size
        share = NEGLIGIBLE_SHARE * total / xp.maximum(xp.sum(known), 1)
        negligible = xp.minimum(share / scales.typical, MAX_DEVIATIONS)
        spread = xp.hypot(noise.at(errors.expected, scales), negligible)
        usual = xp.maximum(masked_median(spread, errors.observed), MIN_RELATIVE_NOISE)
        deviations = Standard(errors.expected, spread, scales.amounts).deviations(errors.values)
        # No drift predicts the noise of counting, nor that which a steady series is taken to have.
        least = xp.hypot(scales.counting_unit / 2**0.5, xp.hypot(negligible, MIN_RELATIVE_NOISE))
        busy = xp.abs(errors.expected) >= scales.counting_unit  # An idle count never changes.
        noise = learn_drift(noise, xp.where(busy, deviations, xp.nan), xp.minimum(least / usual, 1))

        drift, variance = noise.filter(deviations, noise.at_rest())
        sudden = xp.where(errors.observed, (deviations - drift) / xp.sqrt(variance), 0)
        means, error, present = _measure_crowd(sudden, errors.observed)
        usual_crowd = masked_median(means, present)
        columns = xp.concatenate([(means - usual_crowd) / error * present, sudden], axis=1)
        tails = learn_tails(columns, xp.concatenate([present, errors.observed], axis=1))
        medians = xp.zeros((SPAN_LENGTHS[-1] - 1, 1 + len(known)))
        states = noise.at_rest(), medians, errors.worst(usual) * scales.typical
        return cls(known, scales, noise, usual, total, *tails, *states, negligible, usual_crowd)

    def standard(self, baseline: Array) -> Standard:
        return Standard(baseline, self.spread(baseline), self.scales.amounts)

    def look_ahead(self, baseline: Array) -> Forecast:
        same = namespace(baseline).ones(len(baseline))
        return Forecast(baseline, self.spread(baseline), same, same)

    def read(self, values: Array, forecast: Forecast, step: int, by_size: bool) -> Scored:
        """`values` (T, n), NaN where they are not to be judged, start at this `step`."""
        xp, scales, (baseline, spread, *_) = namespace(values), self.scales, forecast
        standard, observed = Standard(baseline, spread, scales.amounts), ~xp.isnan(values)
        lasting = standard.deviations(values)
        drift, variance = self.noise.filter(lasting, self.drift)
        sudden = xp.where(observed, (lasting - drift) / xp.sqrt(variance), 0)
        expected = standard.values(drift)
        expected = xp.where(scales.negative, expected, xp.maximum(expected, 0))
        sizes = xp.where(observed, values - expected, 0)

        means, error, present = _measure_crowd(sudden, observed)
        columns = xp.concatenate([(means - self.usual_crowd) / error * present, sudden], axis=1)
        rated = rate_spans(columns, self.stretch, self.heaviness, self.medians, step)
        significance = xp.ascontiguousarray(rated[:, 1:])
        if by_size:
            clarity = clarity_of(sizes, spread, self.usual_noise, scales.counting_unit)
            raise_large(significance, sizes, clarity, expected, self.total / scales.typical)
        # As in `cells`, but with no later step to look at.
        least = LEAST_SHARE * xp.abs(xp.where(observed, lasting, 0))
        least += SPAN_SCORE * (xp.abs(significance) > MIN_SIGNIFICANCE)
        scores = xp.maximum(as_score(sudden**2 / 2), least) * (xp.abs(sudden) > STILL_DEVIATIONS)
        crowd = rated[:, 0] * (xp.sum(observed, axis=1) >= MIN_CROWD_SERIES)
        sizes, expected = sizes * scales.typical, expected * scales.typical
        return Scored(scores, sizes, significance, expected, crowd)

    def spread(self, baseline: Array) -> Array:
        return namespace(baseline).hypot(self.noise.at(baseline, self.scales), self.negligible)


def _measure_crowd(sudden: Array, observed: Array) -> tuple[Array, Array, Array]:
    """Without the series that are incidents of their own, however long those last."""
    return measure_crowd(sudden * (calm := abs(sudden) < OWN_DEVIATIONS), observed & calm)

"""What a stream takes to be normal, apart from its baseline: the noise, and how far it strays.

It is learned from the errors of the stream's own forecasts.
"""

from typing import NamedTuple

from gpuad.backend.arrays import Array, join_parts, namespace
from gpuad.core.statistics import in_units, robust_deviation
from gpuad.events.significance import LENGTHS
from gpuad.events.tails import fit_tails
from gpuad.methods.auto.causal.forecast import Scales, forecast
from gpuad.methods.auto.causal.memory import Memory, as_single
from gpuad.methods.auto.logscale import noise_levels
from gpuad.methods.auto.noise import fit_noise
from gpuad_kernels.fused.scales import power_law
from gpuad_kernels.recursion import Filtered, filter_drift

# The drift follows longer spans, so they need no test of their own.
SPAN_LENGTHS = LENGTHS[:4]
MAX_NOISE_STEPS = 672
# The drift's shocks are read from the changes over this many steps, against those over one.
DRIFT_LAG = 6
MIN_SUDDEN_SHARE = 0.01
MIN_SHOCK_SHARE = 0.01  # of the sudden noise
# A value this many deviations from its forecast moves the drift half as much.
OUTLYING_DEVIATIONS = 5.0  # fitted
# A deviation from n samples can be far too small, so it is raised by this over n.
DOUBT_SAMPLES = 8
GLITCH_DEVIATIONS = 100


class Noise(NamedTuple):
    """Arrays (n,): the deviation factor x level^exponent, and the drift's part in it."""

    factors: Array
    exponents: Array
    persistence: Array
    sudden: Array  # the share of the variance that does not last

    def at(self, expected: Array, scales: Scales) -> Array:
        """(T, n), like `expected` in units of the typical size."""
        levels = noise_levels(expected, scales.counting_unit)
        return power_law(levels, self.factors, self.exponents, scales.counting_unit)

    def filter(self, deviations: Array, state: Array) -> Filtered:
        """The drift that the steps before predict; NaN is missing."""
        return filter_drift(deviations, self.persistence, self.sudden, OUTLYING_DEVIATIONS, state)

    def at_rest(self) -> Array:
        """The filter's state when nothing has been seen."""
        return namespace(self.sudden).stack([0 * self.sudden, 1 - self.sudden])


class Errors(NamedTuple):
    """The last window, in float64 and in units of the typical size. Arrays are (T, n)."""

    values: Array  # NaN where missing
    expected: Array
    observed: Array

    @classmethod
    def of(cls, memory: Memory, scales: Scales, known: Array) -> "Errors":
        xp, steps = namespace(known), min(len(memory.forecasts), len(memory.loads))
        loads, forecasts = memory.loads[-steps:], memory.forecasts[-steps:]

        def scaled(past: Array, part: slice = slice(None)) -> Array:
            return in_units(past[:, part].astype(xp.float64), scales.typical[part])

        observed, hindsight = known & ~xp.isnan(loads), None
        if bool(xp.any(observed & xp.isnan(forecasts))):
            hindsight = _hindsight(memory, scales, scaled(loads))

        def compare(part: slice) -> tuple[Array, Array]:
            expected = scaled(forecasts, part)
            if hindsight is not None:
                expected = xp.where(xp.isnan(expected), hindsight[:, part], expected)
            return xp.where(observed[:, part], scaled(loads, part), xp.nan), xp.nan_to_num(expected)

        values, expected = join_parts(compare, loads, axis=1)
        return cls(values, expected, observed)

    def part(self, series: slice) -> "Errors":
        return Errors(*(each[:, series] for each in self))

    def worst(self, noise: Array) -> Array:
        """(n,): the largest jump of the errors, unless that is a glitch beside the `noise`."""
        xp = namespace(noise)
        jumps = xp.abs(xp.nan_to_num(xp.diff(self.values - self.expected, axis=0)))
        return xp.minimum(jumps.max(axis=0), GLITCH_DEVIATIONS * noise)


def _hindsight(memory: Memory, scales: Scales, values: Array) -> Array:
    """In place of forecasts of these last `values`: a fit, with errors as large as a forecast's."""
    xp, cycle = namespace(values), memory.cycle or 1
    fit = forecast(memory, scales, cycle, weekly=False)[1:][xp.arange(-len(values), 0) % cycle]
    cycles = xp.clip(xp.sum(~xp.isnan(values), axis=0) / cycle, 1, None)
    stretch = xp.where(cycles < 2, 1, xp.sqrt((cycles + 1) / xp.maximum(cycles - 1, 1)))
    return fit - (stretch - 1) * xp.clip(xp.nan_to_num(values - fit), -1, 1)


def learn_noise(errors: Errors, scales: Scales) -> Noise:
    """Its size alone, as if none of it lasted."""
    xp, rows = (
        namespace(errors.values),
        slice(None, None, len(errors.values) // MAX_NOISE_STEPS | 1),
    )
    values, expected, observed = (part[rows] for part in errors)
    # A count cannot show noise below its unit, and its idle hours would pass for very steady ones.
    residual = xp.hypot(xp.where(observed, values - expected, 0), scales.counting_unit / 2)
    fit = fit_noise(residual, observed, noise_levels(expected, scales.counting_unit))
    factors = fit.factors * (1 + DOUBT_SAMPLES / (1 + xp.sum(observed, axis=0)))
    return Noise(factors, fit.exponents, xp.zeros_like(factors), xp.ones_like(factors))


def learn_drift(noise: Noise, deviations: Array, least: Array, shared: bool = False) -> Noise:
    """Fit the variogram g(h) = sudden + (1 - sudden) (1 - persistence^h) at two lags.

    `deviations` (T, n) have NaN where missing. `least` (n,) is a deviation that nothing predicts.
    """
    xp = namespace(deviations)

    def variogram(lag: int) -> Array:
        changes = (deviations[lag:] - deviations[:-lag])[:: len(deviations) // MAX_NOISE_STEPS | 1]
        seen = ~xp.isnan(changes)
        halves = robust_deviation(xp.where(seen, changes, 0), seen) ** 2 / 2
        halves = xp.where(xp.any(seen, axis=0), xp.maximum(halves, least**2), 1)
        return xp.median(halves) + 0 * halves if shared else halves

    near, far = variogram(1), variogram(DRIFT_LAG)
    slope = xp.clip((far - near) / (DRIFT_LAG - 1), MIN_SHOCK_SHARE * near, 0.8 * near)
    sudden = xp.clip(near - slope, MIN_SUDDEN_SHARE, 0.9)
    return noise._replace(persistence=xp.maximum(1 - slope / (1 - sudden), 0), sudden=sudden)


def learn_tails(deviations: Array, observed: Array) -> tuple[Array, Array]:
    """The stretch and the heaviness (lengths, 2, n) that `rate_spans` takes."""
    xp = namespace(deviations)
    shape = len(SPAN_LENGTHS), 2, deviations.shape[1]
    stretch, heaviness = xp.zeros(shape), xp.ones(shape)
    found = fit_tails(as_single(deviations), observed, SPAN_LENGTHS)
    stretch[: len(found.stretch)], heaviness[: len(found.stretch)] = found.stretch, found.heaviness
    return stretch, heaviness

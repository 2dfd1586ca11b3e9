"""Recursions over the steps of each series, which go on from a state and so serve a stream."""

from typing import NamedTuple

from gpuad_kernels._arrays import Array, as_floats, engine_for, namespace


class Filtered(NamedTuple):
    """Arrays (T, n), of each step before it is seen."""

    drift: Array
    variance: Array  # of the step less its drift


def accumulate(values: Array, factors: Array, state: Array) -> Array:
    """s[t] = factors[t] s[t - 1] + values[t], for arrays (T, n). `state` (n,) is s, in place."""
    values, factors = as_floats(values, factors)
    _require_state(state, values, values.shape[1:], factors.shape == values.shape)
    sums = namespace(values).empty_like(values)
    engine_for(values, __name__).accumulate(values, factors, state, sums)
    return sums


def filter_drift(
    values: Array, persistence: Array, sudden: Array, outlying: float, state: Array
) -> Filtered:
    """Kalman's filter for values of variance 1: x[t] + noise, with x[t] = phi x[t - 1] + a shock.

    Parameters
    ----------
    values : (T, n)
        NaN is missing.
    persistence, sudden : (n,)
        phi, and the variance of the noise.
    outlying : float
        A value z deviations from its forecast has the weight 1 / (1 + (z / outlying)^8).
    state : (2, n)
        The mean and the variance of x, updated in place.
    """
    values, persistence, sudden = as_floats(values, persistence, sudden)
    series = values.shape[1:]
    _require_state(state, values, (2, *series), persistence.shape == sudden.shape == series)
    xp, real = namespace(values), values.dtype.type
    found = Filtered(xp.empty_like(values), xp.empty_like(values))
    engine_for(values, __name__).filter_drift(
        values, persistence, sudden, real(outlying), real(1), state, *found
    )
    return found


def rate_spans(values: Array, stretch: Array, heaviness: Array, state: Array, step: int) -> Array:
    """(T, n): the significance of the rarest span that ends at each of the finite `values`.

    This is the one-sided form of `series.tails.rate_spans`.
    Level k is the median of level k - 1 now, 3^(k - 1) steps
    ago and twice that ago. It counts no further from 0 than the step's own value.

    Parameters
    ----------
    stretch, heaviness : (levels, 2, n)
        As from `series.tails.fit_tails`.
    state : (3^(levels - 1) - 1, n)
        The levels' last values, updated in place.
    step : int
        How many steps the state has seen.
    """
    values, stretch, heaviness = as_floats(values, stretch, heaviness)
    series = values.shape[1:]
    fits = stretch.shape == heaviness.shape == (len(stretch), 2, *series)
    _require_state(state, values, (3 ** (len(stretch) - 1) - 1, *series), fits)
    significance, spare = (
        namespace(values).empty_like(values),
        namespace(values).empty_like(values[0]),
    )
    engine_for(values, __name__).rate(
        values, (stretch, heaviness), state, step, spare, significance
    )
    return significance


def rate_novelty(errors: Array, floors: Array, fading: float, growth: float, state: Array) -> Array:
    """(T, n): each |error| over the worst of its series' earlier ones. NaN gives 0.

    The worst is `state` (n,), updated in place. It is multiplied by `fading` at each step, counts
    as its positive floor (n,) at least, and rises by the factor `growth` at most.
    """
    errors, floors = as_floats(errors, floors)
    _require_state(state, errors, errors.shape[1:], floors.shape == errors.shape[1:])
    novelty, real = namespace(errors).empty_like(errors), errors.dtype.type
    engine_for(errors, __name__).compare(errors, floors, real(fading), real(growth), state, novelty)
    return novelty


def _require_state(state: Array, values: Array, shape: tuple[int, ...], fits: bool) -> None:
    if not (fits and values.ndim == 2 and state.shape == shape and state.dtype == values.dtype):
        raise ValueError(f"Expected values (T, n), and a state {shape} of their type.")

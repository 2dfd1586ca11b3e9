"""What a cell's deviation says of a change. Arrays are (T, n), and the others (n,)."""

import math
from typing import NamedTuple

from gpuad_kernels._arrays import Array, as_cells, as_floats
from gpuad_kernels.fused.loops import greater, lesser, log, map_cells, over_cells, pick, real


class Faint(NamedTuple):
    """See `pass_over`."""

    edge: float
    limit: float
    half: float


def undrifted_share(deviation: Array, half: float) -> Array:
    """z^2 / (z^2 + half^2): the chance that a deviation z is no drift. Also for arrays."""
    return deviation * deviation / (deviation * deviation + half * half)


def without_spikes(deviations: Array, sudden: Array, limit: Array, half: float) -> Array:
    """The `deviations`, less the `undrifted_share` of each `sudden` part beyond the `limit`."""
    return map_cells(_without_spike, (deviations, sudden), limit, float(half))


def _without_spike(
    t: int, i: int, deviations: Array, sudden: Array, limit: Array, half: float, out: Array
) -> None:
    spike = sudden[t, i] * real(abs(sudden[t, i]) > limit[i])
    out[t, i] = deviations[t, i] - spike * undrifted_share(spike, half)


def evidence_of(sudden: Array, spread: Array) -> Array:
    """(sudden / spread)^2 / 2."""
    return map_cells(_evidence, (sudden,), spread)


def _evidence(t: int, i: int, sudden: Array, spread: Array, out: Array) -> None:
    deviation = sudden[t, i] / spread[i]
    out[t, i] = deviation * deviation / real(2)


def shown_sizes(loads: Array, expected: Array, significance: Array, edge: float) -> Array:
    """loads - expected, fading to 0 as the `significance` falls half below the `edge`."""
    return map_cells(_shown_size, (loads, expected, significance), float(edge))


def _shown_size(
    t: int, i: int, loads: Array, expected: Array, significance: Array, edge: float, out: Array
) -> None:
    shown = min(max(real(2) * (abs(significance[t, i]) - edge) + real(1), real(0)), real(1))
    out[t, i] = (loads[t, i] - expected[t, i]) * shown


def beyond_drift(sizes: Array, precisions: Array, half: float) -> Array:
    """The `undrifted_share` of these `sizes`, in noise of these `precisions`."""
    return map_cells(_beyond_drift, (sizes,), precisions, float(half))


def _beyond_drift(t: int, i: int, sizes: Array, precisions: Array, half: float, out: Array) -> None:
    out[t, i] = sizes[t, i] * undrifted_share(sizes[t, i] * math.sqrt(precisions[i]), half)


def nearby_log_odds(sizes: Array, precisions: Array, odds: Array, gain: float, reach: int) -> Array:
    """log(odds + gain sum min(precision size^2, 1)), over the other steps within `reach`."""
    # A tuple's length is compiled in, so that its loop unrolls, and the cells go in vectors.
    return map_cells(_nearby_log_odds, (sizes,), precisions, odds, (gain,) * reach)


def _nearby_log_odds(
    t: int,
    i: int,
    sizes: Array,
    precisions: Array,
    odds: Array,
    gains: tuple[float, ...],
    out: Array,
) -> None:
    total, last = real(0), len(sizes) - 1
    for lag in range(1, len(gains) + 1):
        before, after = sizes[max(t - lag, 0), i], sizes[min(t + lag, last), i]
        total += lesser(precisions[i] * before * before, real(t - lag >= 0))
        total += lesser(precisions[i] * after * after, real(t + lag <= last))
    out[t, i] = log(odds[i] + gains[0] * total)


def pass_over(
    sizes: Array, significance: Array, deviations: Array, scale: Array, noise: Array, rules: Faint
) -> None:
    """Update the cells that have no size, but a significance beyond the `edge`.

    That is cut to the `limit`. Their size is the `undrifted_share` of their `deviations`, in noise
    of `scale` (T,) times `noise` (n,). The first two arrays are in Fortran's order.
    """
    deviations, rows = as_cells(sizes, deviations)[1], as_floats(scale, noise)
    over_cells(_pass_over, sizes, sizes, significance, deviations, *rows, rules)


def _pass_over(
    t: int,
    i: int,
    sizes: Array,
    significance: Array,
    deviations: Array,
    scale: Array,
    noise: Array,
    rules: tuple[float, ...],
) -> None:
    (edge, limit, half), size, rarity = rules, sizes[t, i], significance[t, i]
    is_faint, beside = (size == real(0)) & (abs(rarity) > edge), deviations[t, i]
    significance[t, i] = pick(is_faint, lesser(greater(rarity, -limit), limit), rarity)
    sizes[t, i] = pick(is_faint, beside * scale[t] * noise[i] * undrifted_share(beside, half), size)

"""What a cell's deviation says of a change. Arrays are (T, n), and the others (n,)."""

from gpuad_kernels._arrays import Array
from gpuad_kernels.fused.loops import map_cells, real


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

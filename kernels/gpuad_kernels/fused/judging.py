"""The last pass over a stream's measured series: what is large, and how each cell scores."""

from typing import NamedTuple

from gpuad_kernels._arrays import Array, as_floats, namespace
from gpuad_kernels.fused.loops import greater, over_cells, real
from gpuad_kernels.fused.ratios import score_of
from gpuad_kernels.fused.significance import is_large, raised
from gpuad_kernels.fused.standard import clarity


class Readings(NamedTuple):
    """Arrays (T, n), which but for `expected` and `noise` are 0 where nothing was observed."""

    sizes: Array  # in units of each series' typical size, as are the next two
    expected: Array
    noise: Array
    sudden: Array  # deviations from the baseline and its drift
    lasting: Array  # deviations from the baseline


class Series(NamedTuple):
    """Arrays (n,)."""

    typical: Array  # size, in the input's units; the others are in units of that
    usual_noise: Array
    counting_unit: Array
    large_size: Array


class Rules(NamedTuple):
    """Numbers, as in `reading.Terms`."""

    large_factor: float
    large_heaviness: float
    least_share: float
    span_significance: float
    span_score: float
    still: float


def judge_series(
    readings: Readings, rarity: Array, series: Series, rules: Rules, by_size: bool
) -> Array:
    """(4, T, n): the scores, sizes, significance and expected values, in the input's units.

    The significance is in the last n columns of `rarity`. If `by_size`, it is raised to that of the
    `clarity` where a size `is_large`. The score is that of a sudden change, and at least a share
    of the lasting one.
    """
    cells = as_floats(*readings, rarity)
    out = namespace(rarity).empty((4, *cells[0].shape), cells[0].dtype)
    over_cells(_judge, out[0], *cells, *as_floats(*series), rules, bool(by_size), out)
    return out


def _judge(
    t: int,
    i: int,
    sizes: Array,
    expected: Array,
    noise: Array,
    sudden: Array,
    lasting: Array,
    rarity: Array,
    typical: Array,
    usual_noise: Array,
    counting_unit: Array,
    large_size: Array,
    rules: tuple[float, ...],
    by_size: bool,
    out: Array,
) -> None:
    factor, heaviness, least_share, span_significance, span_score, still = rules
    size, jump, significance = sizes[t, i], sudden[t, i], rarity[t, i - len(typical)]
    if by_size and is_large(size, expected[t, i], large_size[i], factor):
        clear = clarity(size, noise[t, i], usual_noise[i], counting_unit[i])
        significance = raised(clear, heaviness, heaviness, significance)
    least = least_share * abs(lasting[t, i])
    least += span_score * real(abs(significance) > span_significance)
    out[0, t, i] = greater(score_of(jump * jump / real(2)), least) * real(abs(jump) > still)
    out[1, t, i], out[2, t, i] = size * typical[i], significance
    out[3, t, i] = expected[t, i] * typical[i]

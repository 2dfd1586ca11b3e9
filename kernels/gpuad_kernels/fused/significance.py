"""Raising the significance of cells. Arrays are (T, n), and the others (n,)."""

import math

from gpuad_kernels._arrays import Array, as_cells
from gpuad_kernels.fused.loops import over_cells, real


def middle(before: float, own: float, after: float) -> float:
    """The median of three."""
    return max(min(before, after), min(max(before, after), own))


def raised(value: float, stretch: float, heaviness: float, best: float) -> float:
    """sign(x) sqrt(log(1 + a x^2) / h), if that is further from 0 than both `best` and 1."""
    square, least = stretch * value * value, max(heaviness * best * best, heaviness)
    # log(1 + x) <= x, which settles most cells without a logarithm.
    if square > least:
        logarithm = math.log1p(square)
        if logarithm > least:
            return math.copysign(math.sqrt(logarithm / heaviness), value)
    return best


def raise_large(
    significance: Array,
    sizes: Array,
    clarity: Array,
    usual: Array,
    least: Array,
    factor: float,
    heaviness: float,
) -> None:
    """Raise `significance` in place to that of the `clarity`, with a = h = `heaviness`.

    Only where a size `is_large`.
    """
    cells = as_cells(significance, sizes, clarity, usual)
    over_cells(_raise_large, cells[0], *cells, least, float(factor), float(heaviness))
    if cells[0] is not significance:
        significance[...] = cells[0]


def _raise_large(
    t: int,
    i: int,
    significance: Array,
    sizes: Array,
    clarity: Array,
    usual: Array,
    least: Array,
    factor: float,
    heaviness: float,
) -> None:
    if is_large(sizes[t, i], usual[t, i], least[i], factor):
        significance[t, i] = raised(clarity[t, i], heaviness, heaviness, significance[t, i])


def is_large(size: float, usual: float, least: float, factor: float) -> bool:
    """Whether a size is beyond `least`, and takes the `usual` level up or down by the `factor`."""
    if not abs(size) > least:
        return False
    falls = size < (real(1) / factor - real(1)) * abs(usual) and abs(usual) > least
    return falls or size > (factor - real(1)) * abs(usual)

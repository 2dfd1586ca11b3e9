"""Sums over a sliding window, within a program."""

import math

from gpuad_kernels._arrays import Array
from gpuad_kernels.fused.loops import real
from gpuad_kernels.series.team import mine, wait


def fill(row: Array, value: float) -> None:
    for t in mine(len(row)):
        row[t] = value


def fill_margins(padded: Array, margin: int, steps: int, outside: float) -> None:
    """Those on either side of a row's `steps`, once nobody reads the row any more."""
    wait()
    fill(padded[:margin], outside)
    fill(padded[margin + steps : 2 * margin + steps], outside)


def window_sums(padded: Array, width: int, spare: Array, out: Array) -> None:
    """out[t] = the sum of padded[t : t + width], from sums of about its square root.

    Differences of a running total would lose everything after one huge value.
    """
    size = int(math.sqrt(real(width)))
    blocks = spare[: len(out) + width - size]
    wait()
    fill(blocks, real(0))
    _add_shifts(padded, 1, size, blocks)
    wait()
    fill(out, real(0))
    _add_shifts(blocks, size, width // size, out)
    _add_shifts(padded[width - width % size :], 1, width % size, out)
    wait()


def _add_shifts(source: Array, stride: int, count: int, out: Array) -> None:
    for shift in range(0, count - 2, 3):
        a, b, c = (
            source[shift * stride :],
            source[(shift + 1) * stride :],
            source[(shift + 2) * stride :],
        )
        for t in mine(len(out)):
            out[t] += a[t] + b[t] + c[t]
    for shift in range(count - count % 3, count):
        a = source[shift * stride :]
        for t in mine(len(out)):
            out[t] += a[t]

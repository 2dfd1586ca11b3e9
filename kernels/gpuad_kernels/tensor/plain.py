"""Plain-loop twins of the tensor kernels: slow, in float64, and easy to check by eye."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gpuad_kernels import tensor as fast


def khatri_rao(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    a_rows, b_rows = a.shape[-2], b.shape[-2]
    batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    out = np.empty((*batch, a_rows * b_rows, a.shape[-1]))
    for i in range(a_rows):
        for j in range(b_rows):
            out[..., i * b_rows + j, :] = a[..., i, :].astype(np.float64) * b[..., j, :]
    return out


def mttkrp(tensor: np.ndarray, factors: Sequence[np.ndarray], mode: int) -> np.ndarray:
    out = np.zeros((tensor.shape[mode], factors[mode - 1].shape[1]))
    for index in np.ndindex(tensor.shape):
        out[index[mode]] += tensor[index] * _product_row(factors, index, mode)
    return out


def weighted_grams(weights: np.ndarray, factors: Sequence[np.ndarray], mode: int) -> np.ndarray:
    rank = factors[mode - 1].shape[1]
    out = np.zeros((weights.shape[mode], rank, rank))
    for index in np.ndindex(weights.shape):
        row = _product_row(factors, index, mode)
        out[index[mode]] += weights[index] * np.outer(row, row)
    return out


def _product_row(factors: Sequence[np.ndarray], index: tuple[int, ...], mode: int) -> np.ndarray:
    rows = [factors[axis][i] for axis, i in enumerate(index) if axis != mode]
    return np.prod(rows, axis=0, dtype=np.float64)


def cases(
    dtype: Any, rng: np.random.Generator
) -> Iterator[tuple[str, Callable[..., Any], tuple[Any, ...], Any]]:
    """Yield tiny checks that reach every kernel, as (label, function, arguments, expected)."""

    def draw(*shape: int) -> np.ndarray:
        return rng.uniform(0.5, 1.5, shape).astype(dtype)

    for label, a, b in [
        ("khatri_rao", draw(3, 2), draw(4, 2)),
        ("khatri_rao, batched", draw(2, 1, 3, 2), draw(3, 2, 2)),
    ]:
        yield label, fast.khatri_rao, (a, b), khatri_rao(a, b)

    for shape, mode in [((4, 3), 1), *(((3, 4, 2), mode) for mode in range(3)), ((2, 2, 3, 2), 0)]:
        arguments = draw(*shape), [draw(length, 3) for length in shape], mode
        where = f"mode {mode} of {len(shape)}"
        yield f"mttkrp, {where}", fast.mttkrp, arguments, mttkrp(*arguments)
        yield f"weighted_grams, {where}", fast.weighted_grams, arguments, weighted_grams(*arguments)

"""Khatri-Rao products, and contractions with them that never form them in full.

Nothing here changes its inputs or waits for the GPU. Results are float32 if all inputs are,
else float64.
"""

import math
from collections.abc import Sequence

import numpy as np

from gpuad_kernels._arrays import Array, as_floats, engine_for, namespace, on_gpu
from gpuad_kernels._lanes import empty_aligned
from gpuad_kernels.tensor import tiles

__all__ = ["khatri_rao", "mttkrp", "weighted_grams"]

# From this size, storing whole cache lines repays aligning the result.
MIN_ALIGNED_CELLS = 2**18


def khatri_rao(a: Array, b: Array) -> Array:
    """Column-wise Kronecker product: `out[..., i * J + j, r] = a[..., i, r] * b[..., j, r]`.

    Parameters
    ----------
    a : (..., I, R) array
    b : (..., J, R) array
        The leading axes of the two broadcast against each other.

    Returns
    -------
    (..., I * J, R) array

    Examples
    --------
    >>> khatri_rao(np.array([[1.0, 2.0], [3.0, 4.0]]), np.array([[1.0, 1.0], [10.0, 0.0]]))
    array([[ 1.,  2.],
           [10.,  0.],
           [ 3.,  4.],
           [30.,  0.]])
    """
    a, b = as_floats(a, b)
    if a.ndim < 2 or b.ndim < 2 or a.shape[-1] != b.shape[-1]:
        raise ValueError(
            f"a and b must have shapes (..., I, R) and (..., J, R), got {a.shape} and {b.shape}."
        )
    try:
        batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2]) if a.ndim + b.ndim > 4 else ()
    except ValueError:
        raise ValueError(
            f"The leading axes of a and b must broadcast, got shapes {a.shape} and {b.shape}."
        ) from None
    a, b = (_as_stack(a, batch), _as_stack(b, batch)) if batch else (a[None], b[None])
    (count, a_rows, rank), b_rows = a.shape, b.shape[1]
    out = np.empty_like(a, shape=(count, a_rows, b_rows, rank), order="C")
    engine_for(a, __name__).khatri_rao(a, b, out)
    return out.reshape(*batch, a_rows * b_rows, rank)


def mttkrp(tensor: Array, factors: Sequence[Array], mode: int) -> Array:
    """Matricised tensor times Khatri-Rao product, in bounded memory.

    For mode 0 of three, `out[i, r] = sum_jk tensor[i, j, k] * F1[j, r] * F2[k, r]`.

    Parameters
    ----------
    tensor : (I_0, ..., I_n) array
        Of order two or more.
    factors : sequence of (I_k, R) arrays
        One for each mode. `factors[mode]` is ignored, and may be None.
    mode : int
        The mode that is kept. Negative values count from the last.

    Returns
    -------
    (I_mode, R) array

    Examples
    --------
    >>> tensor = np.arange(8.0).reshape(2, 2, 2)
    >>> mttkrp(tensor, [None, np.ones((2, 2)), np.eye(2)], 0)
    array([[ 2.,  4.],
           [10., 12.]])
    """
    tensor, others, mode, rank = _checked("tensor", tensor, factors, mode)
    return _contract(tensor, others, mode, rank, in_pairs=False)


def weighted_grams(weights: Array, factors: Sequence[Array], mode: int) -> Array:
    """The Gram matrix `K' diag(weights of row i) K` for every row `i` of one mode.

    `K` is the Khatri-Rao product of the other factors, so for mode 0 of three,
    `out[i, r, s] = sum_jk weights[i, j, k] * F1[j, r] * F1[j, s] * F2[k, r] * F2[k, s]`.
    That is an MTTKRP with one column for each pair `s <= r`, and is computed as one.

    Parameters
    ----------
    weights : (I_0, ..., I_n) array
        Of order two or more.
    factors : sequence of (I_k, R) arrays
        One for each mode. `factors[mode]` is ignored, and may be None.
    mode : int
        The mode that is kept. Negative values count from the last.

    Returns
    -------
    (I_mode, R, R) array
        Exactly symmetric.

    Examples
    --------
    >>> weighted_grams(np.array([[1.0, 2.0]]), [None, np.array([[1.0, 2.0], [0.0, 1.0]])], 0)
    array([[[1., 2.],
            [2., 6.]]])
    """
    weights, others, mode, rank = _checked("weights", weights, factors, mode)
    packed = _contract(weights, others, mode, rank, in_pairs=True)
    grams = _empty((weights.shape[mode], rank, rank), like=weights)
    engine_for(weights, __name__).unpack_symmetric(packed, grams)
    return grams


def _empty(shape: tuple[int, ...], like: Array) -> Array:
    if math.prod(shape) < MIN_ALIGNED_CELLS or on_gpu(like):
        return namespace(like).empty(shape, dtype=like.dtype)
    return empty_aligned(shape, like.dtype)


def _as_stack(matrices: Array, batch: tuple[int, ...]) -> Array:
    """Broadcast the leading axes to `batch`, and merge them into one."""
    shape = matrices.shape[-2:]
    if matrices.shape[:-2] != batch:
        matrices = namespace(matrices).broadcast_to(matrices, batch + shape).copy()
    return matrices.reshape(math.prod(batch), *shape)


def _checked(
    name: str, tensor: Array, factors: Sequence[Array], mode: int
) -> tuple[Array, dict[int, Array], int, int]:
    """Return the tensor, the other modes' factors by mode, the mode from zero, and the rank."""
    order = tensor.ndim if on_gpu(tensor) else np.ndim(tensor)
    if order < 2:
        raise ValueError(f"{name} must have at least two axes, got {order}.")
    if len(factors) != order:
        raise ValueError(
            f"factors must hold one matrix for each of the {order} axes of {name}, "
            f"got {len(factors)}."
        )
    if not isinstance(mode, int | np.integer) or not -order <= mode < order:
        raise ValueError(f"mode must be one of the {order} axes of {name}, got {mode!r}.")
    mode %= order
    axes = [axis for axis in range(order) if axis != mode]
    tensor, *matrices = as_floats(tensor, *(factors[axis] for axis in axes))
    others = dict(zip(axes, matrices, strict=True))
    for axis, factor in others.items():
        if factor.ndim != 2 or factor.shape[0] != tensor.shape[axis]:
            raise ValueError(
                f"factors[{axis}] must have shape ({tensor.shape[axis]}, R) to match {name} "
                f"of shape {tensor.shape}, got {factor.shape}."
            )
    ranks = [factor.shape[1] for factor in matrices]
    if len(set(ranks)) > 1:
        raise ValueError(f"factors must have equal numbers of columns, got {ranks}.")
    return tensor, others, mode, ranks[0]


def _columns(factor: Array, start: int, stop: int) -> Array:
    return namespace(factor).ascontiguousarray(factor[:, start:stop])


def _pair_columns(factor: Array, start: int, stop: int) -> Array:
    """Products of columns `s <= r`, for the pairs numbered `start <= r (r + 1) / 2 + s < stop`."""
    products = _empty((factor.shape[0], stop - start), like=factor)
    engine_for(factor, __name__).pair_products(factor, start, products)
    return products


def _contract(
    tensor: Array, factors: dict[int, Array], mode: int, rank: int, in_pairs: bool
) -> Array:
    """MTTKRP with the factors' columns, or with their `_pair_columns`, a few at a time.

    Products with one factor remove its mode, which is nearly all of the work. The sum over the
    modes that remain follows at once on a CPU, and else after a matrix product.
    """
    xp, engine, shape = namespace(tensor), engine_for(tensor, __name__), tensor.shape
    columns_of = _pair_columns if in_pairs else _columns
    column_count = rank * (rank + 1) // 2 if in_pairs else rank
    if tensor.size == 0 or rank == 0:
        return xp.zeros((shape[mode], column_count), dtype=tensor.dtype)

    inner = max(factors, key=shape.__getitem__)
    if not on_gpu(tensor) and tiles.suit(tensor):
        along = tiles.inner_axis(shape, mode, inner)
        sides = [factor for axis, factor in factors.items() if axis != along]
        if len(sides) == 1 or math.prod(map(len, sides)) * rank <= engine.BLOCK_ELEMENTS:
            return tiles.contract(tensor, mode, along, factors[along], _chain(sides), in_pairs)

    rows = max(tensor.size // shape[inner], shape[inner])  # of the largest temporary
    width = max(1, engine.BLOCK_ELEMENTS // rows)
    if tensor.ndim == 2 and width >= column_count:
        return _fibres(tensor, inner) @ columns_of(factors[inner], 0, column_count)

    out = _empty((shape[mode], column_count), like=tensor)
    for start in range(0, column_count, width):
        stop = min(start + width, column_count)
        block = {axis: columns_of(factor, start, stop) for axis, factor in factors.items()}
        factor = block.pop(inner)
        partial = xp.ascontiguousarray(_fibres(tensor, inner) @ factor)
        ones = xp.ones((1, stop - start), dtype=tensor.dtype)
        left = _chain([block[axis] for axis in block if axis < mode] or [ones])
        right = _chain([block[axis] for axis in block if axis > mode] or [ones])
        partial = partial.reshape(left.shape[0], shape[mode], right.shape[0], stop - start)
        engine.reduce_sides(partial, left, right, start, out)
    return out


def _fibres(tensor: Array, axis: int) -> Array:
    """A view with `axis` last, in a layout that BLAS takes with no copy."""
    length = tensor.shape[axis]
    if math.prod(tensor.shape[axis + 1 :]) == 1:
        return tensor.reshape(-1, length)
    if axis == 0:
        return tensor.reshape(length, -1).T
    return tensor.reshape(math.prod(tensor.shape[:axis]), length, -1).transpose(0, 2, 1)


def _chain(matrices: list[Array]) -> Array:
    """The Khatri-Rao product of one or more matrices."""
    product = matrices[0]
    for matrix in matrices[1:]:
        product = khatri_rao(product, matrix)
    return product

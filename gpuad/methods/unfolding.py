"""A tensor's products and singular values along one mode, with no transposed copy."""

from math import prod

from gpuad.backend.arrays import Array, namespace


def mode_product(tensor: Array, matrix: Array, mode: int) -> Array:
    """Multiply each fibre along `mode` by `matrix` (new size, old size)."""
    before, size, after = tensor.shape[:mode], tensor.shape[mode], tensor.shape[mode + 1 :]
    if prod(after) == 1:
        product = tensor.reshape(-1, size) @ matrix.T
    else:
        product = matrix @ tensor.reshape(prod(before), size, prod(after))
    return product.reshape(*before, len(matrix), *after)


def unfold(tensor: Array, mode: int) -> Array:
    """The matrix (size of `mode`, everything else)."""
    if mode == tensor.ndim - 1:
        return tensor.reshape(-1, tensor.shape[mode]).T
    return namespace(tensor).moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1)


def left_singular(tensor: Array, mode: int) -> tuple[Array, Array]:
    """The unfolding's singular values, largest first, and its left vectors.

    They come from the Gram matrix of the shorter side, which is far faster than an SVD. Values
    under 1e-8 of the largest (3e-4 in float32) are rounding.
    """
    xp, matrix = namespace(tensor), unfold(tensor, mode)
    wide = len(matrix) <= matrix.shape[1]
    squares, vectors = xp.linalg.eigh(matrix @ matrix.T if wide else matrix.T @ matrix)
    values, vectors = xp.sqrt(xp.maximum(squares[::-1], 0)), xp.ascontiguousarray(vectors[:, ::-1])
    if not wide:
        vectors = matrix @ vectors
        real = values > values[0] * 4 * float(xp.finfo(tensor.dtype).eps) ** 0.5
        vectors = vectors * (real / xp.where(real, values, 1))
    return values, vectors

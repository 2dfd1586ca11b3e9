"""The updates of a block coordinate descent on loads Y = X + R A, each in a pass or two.

Cells are (T, n), and are worked on series by series: arrays in Fortran order go in without a copy,
and results are in that order. A product with R then adds whole rows, and needs no shuffling.
`plain.py` has the same as array formulas, which torch differentiates.
"""

from collections.abc import Sequence
from typing import NamedTuple

from gpuad_kernels._arrays import Array, as_floats, engine_for, namespace
from gpuad_kernels.routes import Sparse


class Loads(NamedTuple):
    """The links' side of a step, each (links, T)."""

    routed: Array  # R A
    loads: Array  # Y
    normal: Array  # X
    weights: Array  # w


def blend(
    loads: Array, routed: Array, model: Array, weights: Array, coupling: float, floor: float
) -> Array:
    """X = max((w (Y - R A) + nu C) / (w + nu), floor), from R A, the model C and nu."""
    cells = _by_series(loads, routed, model, weights)
    xp = namespace(loads)
    normal = xp.empty_like(cells[0])
    real = normal.dtype.type
    flat = map(xp.ndarray.ravel, (*cells, normal))
    engine_for(normal, __name__).blend(*flat, real(coupling), real(floor))
    return normal.T


def combine_components(slower: Array, faster: Array) -> Array:
    """A Khatri-Rao product of transposed factors, transposed: (R, I), (R, J) -> (R, I J)."""
    slower, faster = as_floats(slower, faster)
    if len(slower) != len(faster):
        raise ValueError("Expected factors of one rank.")
    out = namespace(slower).empty((*slower.shape, faster.shape[1]), slower.dtype)
    engine_for(out, __name__).combine_components(slower, faster, out)
    return out.reshape(len(out), -1)


def flow_errors(residual: Array, weights: Array, paths: Sparse) -> tuple[Array, Array]:
    """Each flow's own least-squares size R' (w r) / c, and the curvature c = (R * R)' w.

    `residual` and `weights` are (T, links), and `paths` is R' by rows. See `cell.flow_error`.
    """
    residual, weights = _by_series(residual, weights)
    paths = _like(paths, residual)
    xp, shape = namespace(residual), (len(paths[0]) - 1, residual.shape[1])
    errors, curvature = xp.empty(shape, residual.dtype), xp.empty(shape, residual.dtype)
    engine_for(residual, __name__).flow_errors(residual, weights, *paths, errors, curvature)
    return errors.T, curvature.T


def move_anomalies(
    anomalies: Array,
    routed: Array,
    loads: Array,
    normal: Array,
    weights: Array,
    curvature: Array,
    thresholds: Array,
    paths: Sparse,
    crossings: Sparse,
) -> tuple[Array, Array]:
    """Move A towards every flow's own best response, by the step that minimises a bound.

    With the residual r = Y - X - R A, and B = soft(c A + R' (w r), M) / c, it gives A + g (B - A):

        g = clip((<w r, R (B - A)> - sum M (|B| - |A|)) / <w, (R (B - A))^2>, 0, 1)

    Parameters
    ----------
    anomalies, curvature, thresholds : (T, flows)
        A, c = (R * R)' w, and M.
    routed, loads, normal, weights : (T, links)
        R A, Y, X and w.
    paths, crossings
        R' and R by rows.

    Returns
    -------
    The new A and R A.
    """
    anomalies, curvature, thresholds = _by_series(anomalies, curvature, thresholds)
    by_link = Loads(*_by_series(routed, loads, normal, weights))
    (links, steps), flows = by_link.loads.shape, len(paths[0]) - 1
    if anomalies.shape != (flows, steps) or links != len(crossings[0]) - 1:
        raise ValueError("The cells do not fit the routing.")
    if not links or not steps:
        raise ValueError("Expected at least one link and one step.")
    moved, rerouted = engine_for(anomalies, __name__).move_anomalies(
        anomalies,
        curvature,
        thresholds,
        by_link,
        _like(paths, anomalies),
        _like(crossings, anomalies),
    )
    return moved.T, rerouted.T


def solve_ridge(rhs: Array, others: Sequence[Array], ridge: float) -> Array:
    """rhs (K' K + ridge I)^-1, for the Khatri-Rao product K of the `others`. NaN if that fails.

    All are (rows, R), of one type. See `ridge.add_ridge` for what is added against rounding.
    """
    (columns,) = as_floats(rhs.T)
    if not others:
        raise ValueError("Expected at least one other factor.")
    for other in others:
        if other.shape[1:] != rhs.shape[1:] or other.dtype != rhs.dtype:
            raise ValueError("Expected factors of one rank and type.")
    return engine_for(columns, __name__).solve_ridge(columns, others, float(ridge)).T


def _like(matrix: Sparse, cells: Array) -> Sparse:
    return matrix[0], matrix[1], matrix[2].astype(cells.dtype, copy=False)


def _by_series(*cells: Array) -> list[Array]:
    shape, turned = cells[0].shape, []
    for array in cells:
        if array.shape != shape or len(shape) != 2:
            raise ValueError(f"Expected cells of one shape, got {[each.shape for each in cells]}.")
        turned.append(array.T)
    return as_floats(*turned)

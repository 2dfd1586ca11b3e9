"""Carrying variances from flows to links, and precisions back, through sparse routing.

R is given by columns, as in `sweep_lasso`. Both kernels cost the sum of the squared path lengths
a step, where dense products would cost flows x links^2.
"""

from importlib import import_module
from types import ModuleType

from gpuad_kernels._arrays import Array, as_floats, namespace, on_gpu


def link_covariances(
    variances: Array, present: Array, starts: Array, links: Array, shares: Array
) -> Array:
    """R diag(v) R' at each step: `variances` (T, flows) -> (T, links, links).

    `present` (T, links) is 1 or 0. The rows and columns of absent links are 0.
    """
    variances, present, shares = as_floats(variances, present, shares)
    steps, size = present.shape
    if variances.shape != (steps, len(starts) - 1):
        raise ValueError("Expected variances (T, flows) and present (T, links).")
    out = namespace(present).zeros((steps, size, size), dtype=present.dtype)
    _engine(out).scatter(variances, present, starts, links, shares, out)
    return out


def flow_precisions(
    precisions: Array, present: Array, starts: Array, links: Array, shares: Array
) -> Array:
    """r' P r over the present links of each flow: (T, links, links) -> (T, flows)."""
    precisions, present, shares = as_floats(precisions, present, shares)
    steps, size = present.shape
    if precisions.shape != (steps, size, size):
        raise ValueError("Expected precisions (T, links, links) and present (T, links).")
    out = namespace(present).zeros((steps, len(starts) - 1), dtype=present.dtype)
    _engine(out).gather(precisions, present, starts, links, shares, out)
    return out


def _engine(array: Array) -> ModuleType:
    return import_module(".cuda" if on_gpu(array) else ".cpu", __name__)

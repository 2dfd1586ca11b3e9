"""Coordinate descent for one sparse regression a time step."""

from gpuad_kernels._arrays import Array, as_floats, engine_for


def sweep_lasso(
    residual: Array,
    weights: Array,
    anomalies: Array,
    thresholds: Array,
    starts: Array,
    links: Array,
    shares: Array,
    sweeps: int = 1,
    tolerance: float = 0.0,
) -> Array:
    """Minimise over each flow in turn, at every step; return the new anomalies.

    The objective of a step is 1/2 sum w (y - R a)^2 + sum m |a|.

    Parameters
    ----------
    residual, weights : (T, links)
        y - R a at the given anomalies, and w.
    anomalies, thresholds : (T, flows)
        a and m.
    starts, links, shares
        R by columns: flow f has `shares[k]` on `links[k]` for k in `starts[f]:starts[f + 1]`.
        The indices are int64.
    sweeps, tolerance
        Most sweeps after the first visit only the active flows, which are not zero. A step ends
        when a sweep over all flows moves no weighted load by more than `tolerance`.
    """
    residual, weights, anomalies, thresholds, shares = as_floats(
        residual, weights, anomalies, thresholds, shares
    )
    steps = len(residual)
    if weights.shape != residual.shape or not (
        anomalies.shape == thresholds.shape == (steps, len(starts) - 1)
    ):
        raise ValueError("Expected residual and weights (T, links), and the others (T, flows).")
    anomalies = anomalies.copy()
    cells = residual.copy(), weights, anomalies, thresholds
    limits = sweeps, shares.dtype.type(tolerance)
    engine_for(shares, __name__).sweep(*cells, starts, links, shares, *limits)
    return anomalies

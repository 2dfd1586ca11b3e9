"""The scalar equations, compiled for both the CPU and the GPU."""

from numpy import float32

from gpuad_kernels.descent import Loads

MIN_CURVATURE = 1e-15


def blend(cleaned: float, model: float, weight: float, coupling: float, floor: float) -> float:
    normal = (weight * cleaned + coupling * model) / (weight + coupling)
    return floor if normal < floor else normal  # Unlike `max`, this keeps NaN on every device.


def flow_error(pull: float, curvature: float, least: float) -> float:
    """The pull is 0 wherever the curvature is, which `least` keeps from being divided by."""
    return pull / max(curvature, least)


def weighted_residual(by_link: Loads, link: int, t: int) -> float:
    """w (Y - R A - X)."""
    cleaned = by_link.loads[link, t] - by_link.routed[link, t]
    return by_link.weights[link, t] * (cleaned - by_link.normal[link, t])


def step_length(slope: float, bend: float) -> float:
    """The minimum of -slope g + bend g^2 / 2 between 0 and 1, and 0 if nothing bends."""
    if not bend > 0:
        return bend
    return min(max(slope / bend, float32(0)), float32(1))  # type: ignore[return-value]


def respond(size: float, pull: float, curvature: float, threshold: float) -> tuple[float, float]:
    """The cell's move, and the change in its penalty."""
    pull += curvature * size
    shrunk = pull - min(max(pull, -threshold), threshold)
    best = shrunk / curvature if curvature > 0 else curvature - curvature
    return best - size, threshold * (abs(best) - abs(size))

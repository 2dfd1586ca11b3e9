"""One cell's best response, compiled for both the CPU and the GPU."""


def respond(size: float, pull: float, curvature: float, threshold: float) -> tuple[float, float]:
    """The cell's move, and the change in its penalty."""
    pull += curvature * size
    shrunk = pull - min(max(pull, -threshold), threshold)
    best = shrunk / curvature if curvature > 0 else curvature - curvature
    return best - size, threshold * (abs(best) - abs(size))

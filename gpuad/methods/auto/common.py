"""What many directly measured series do together: weather, holidays, a shared uplink."""

from gpuad.backend.arrays import Array, namespace
from gpuad.core.statistics import spread, student_weights
from gpuad_kernels.spd import solve_spd

MAX_COMPONENTS = 8
SERIES_PER_COMPONENT = 10
MAX_SERIES = 2048
CLIP_DEVIATIONS = 4
# A component must be this many times as strong as the strongest that independent noise would show.
CHANCE_MARGIN = 1.2
ROUNDS = 3
# Past this many of its own deviations, a common move is an incident and stays in the residual.
MAX_COMMON_DEVIATIONS = 15


def fit_common(residual: Array, observed: Array) -> tuple[Array | float, int]:
    """The part (T, series) of the residual that principal components explain, and their number."""
    xp = namespace(residual)
    steps, series = residual.shape
    if not SERIES_PER_COMPONENT <= series <= min(MAX_SERIES, steps):
        return 0.0, 0
    scale = spread(residual, observed)
    scaled = residual / scale
    clipped = xp.clip(scaled, -CLIP_DEVIATIONS, CLIP_DEVIATIONS)
    strengths, directions = xp.linalg.eigh(clipped.T @ clipped / steps)
    # The upper edge of the Marchenko-Pastur law.
    chance = xp.maximum(xp.mean(strengths), 1) * (1 + (series / steps) ** 0.5) ** 2
    count = int(xp.sum(strengths > CHANCE_MARGIN * chance))
    count = min(count, MAX_COMPONENTS, series // SERIES_PER_COMPONENT)
    if count == 0:
        return 0.0, 0

    loadings = directions[:, -count:] * xp.sqrt(strengths[-count:])
    pairs = (loadings[:, :, None] * loadings[:, None, :]).reshape(series, -1)
    factors = clipped @ loadings / strengths[-count:]
    for _ in range(ROUNDS):
        rest = scaled - factors @ loadings.T
        weights = student_weights(rest, spread(rest, observed), observed)
        grams = (weights @ pairs).reshape(steps, count, count) + xp.eye(count, dtype=scale.dtype)
        factors = solve_spd(grams, (weights * scaled) @ loadings, check=False)
    limit = MAX_COMMON_DEVIATIONS * spread(factors, xp.ones(factors.shape, dtype=bool))
    return xp.clip(factors, -limit, limit) @ loadings.T * scale, count

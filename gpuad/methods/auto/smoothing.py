"""Predicting each cell from its series' other cells, never from itself."""

from gpuad.backend.arrays import Array, namespace
from gpuad.core.folding import Folding
from gpuad.core.sliding import flank_sum, window_median
from gpuad.core.statistics import MIN_SPREAD, spread, step_noise, student_weights
from gpuad_kernels.spd import solve_spd

REACHES = (1, 2, 6, 24)
# A series' coefficients are pulled towards those of all series, as if by this many steps.
POOLED_STEPS = 1000
REGRESSION_ROUNDS = 2
OUTLIER_DEVIATIONS = 5
# Where a window holds no usable cell, the next wider one takes over.
FALLBACK_WEIGHT = 0.05


def predict_from_neighbours(
    values: Array, observed: Array, folding: Folding
) -> tuple[Array, Array]:
    """Regress each cell on means of nearby steps, of its cycle and of its phase in other cycles.

    Every mean leaves the cell out, so the data itself decides how much smoothing helps. Returns
    the predictions (T, series), and the coefficients that all series share: one for each of
    `REACHES`, then the phase's and the cycle's if there is a period.
    """
    xp = namespace(values)
    scale = xp.maximum(step_noise(values, observed), MIN_SPREAD)
    trust = _trust(values - window_median(values, observed, 2)[0], scale, observed)
    means: list[Array] = []
    wider = 0
    for reach in reversed(REACHES):
        total = flank_sum(trust * values, reach) + FALLBACK_WEIGHT * wider
        wider = total / (flank_sum(trust, reach) + FALLBACK_WEIGHT)
        means.insert(0, wider)
    if folding.period:
        trust = trust * _trust(values, 2 * spread(values, observed), observed)
        means += [mean_of_others(values, trust, folding, axis) for axis in (0, 1)]
    return regress(values, observed, means)


def background(values: Array, observed: Array, folding: Folding, reach: int) -> list[Array]:
    """What an anomaly shorter than `reach` leaves alone: a wide median, and other cycles."""
    median, _ = window_median(values, observed, reach)
    if not folding.period:
        return [median]
    rest = values - median
    trust = _trust(rest, spread(rest, observed), observed)
    return [median, mean_of_others(rest, trust, folding, axis=0)]


def describe(coefficients: Array) -> dict[str, float]:
    """The shared coefficients of `predict_from_neighbours`, by name."""
    names = [*(f"within {reach}" for reach in REACHES), "same phase", "same cycle"]
    return {
        name: round(value, 3) for name, value in zip(names, coefficients.tolist(), strict=False)
    }


def mean_of_others(values: Array, trust: Array, folding: Folding, axis: int) -> Array:
    """The weighted mean of the other cells of the same phase (axis 0) or cycle (axis 1)."""
    weights, weighted = folding.fold(trust), folding.fold(trust * values)
    others = weighted.sum(axis=axis, keepdims=True) - weighted
    return folding.unfold(others / (weights.sum(axis=axis, keepdims=True) - weights + 1))


def regress(values: Array, observed: Array, predictors: list[Array]) -> tuple[Array, Array]:
    """Robust least squares for each series; return the fit and the pooled coefficients."""
    xp = namespace(values)
    design = xp.stack([predictor.T for predictor in predictors], axis=1)
    identity = xp.eye(len(predictors), dtype=values.dtype)
    fit = predictors[0]
    for _ in range(REGRESSION_ROUNDS):
        scale = spread(values - fit, observed)
        # Otherwise one huge, lasting anomaly would decide the coefficients.
        leverage = 1 + (predictors[0] / (30 * scale)) ** 2
        weighted = (
            design * (student_weights(values - fit, scale, observed) / leverage).T[:, None, :]
        )
        grams, right = weighted @ design.transpose(0, 2, 1), weighted @ values.T[:, :, None]
        pooled_gram = grams.mean(axis=0) * (1 + 1e-4 * identity) + identity
        pooled_right = right.mean(axis=0)
        pull = POOLED_STEPS / len(values)
        grams = grams * (1 + 1e-4 * identity) + pull * pooled_gram
        coefficients = solve_spd(grams, right + pull * pooled_right, check=False)
        fit = xp.ascontiguousarray((coefficients.transpose(0, 2, 1) @ design)[:, 0].T)
    return fit, solve_spd(pooled_gram[None], pooled_right[None], check=False)[0, :, 0]


def _trust(residual: Array, scale: Array, observed: Array) -> Array:
    """Near 1 for ordinary cells, and falling so fast that an outlier's size does not matter."""
    square = (residual / (OUTLIER_DEVIATIONS * scale)) ** 2
    return observed / (1 + namespace(square).minimum(square, 1e15) ** 2)

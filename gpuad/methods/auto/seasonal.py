"""The seasonal expectation: a robust CP model whose rank held-out cells choose."""

from dataclasses import dataclass
from math import prod

import numpy as np

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.backend.devices import to_host
from gpuad.core.folding import Folding
from gpuad.core.statistics import MIN_SERIES_FOR_COMMON_LEVEL, rough_fit, spread, student_weights
from gpuad.methods import cp
from gpuad_kernels.median import masked_median

RANKS = (1, 4, 8, 16)
SWEEPS_PER_RANK = 4
RIDGE = 0.1
HELD_OUT_SHARE = 0.1
# A higher rank also absorbs more of an anomaly, so it must cut the held-out error by this much.
MIN_GAIN = 0.03
MIN_CELLS_PER_PARAMETER = 8


@dataclass(frozen=True)
class Seasonal:
    """Expected values (T, series), with and without the level that each step's series share."""

    expected: Array
    cyclic: Array
    rank: int
    parameter_share: float = 0.0  # parameters per cell

    @property
    def uncertainty(self) -> float:
        """A variance in units of the noise, by which a fit to few cells flatters its residual."""
        return min(20 * self.parameter_share**2, 0.6) + 3 / len(self.expected)


def fit_seasonal(
    values: Array, observed: Array, folding: Folding, rank: int | None, seed: int
) -> Seasonal:
    """Fit cycle x phase x series, raising the rank while held-out cells are predicted better.

    `values` is in units of each series' noise. With no period, the rank is 0: a series is expected
    at its median.
    """
    xp = namespace(values)
    if not folding.period or rank == 0:
        medians = xp.broadcast_to(masked_median(values, observed), values.shape)
        return Seasonal(_follow_common_level(values, observed, medians), medians, 0)
    rng = np.random.default_rng(seed)
    shape = (*folding.shape, values.shape[1])
    if rank is None:
        most = prod(shape) // (MIN_CELLS_PER_PARAMETER * sum(shape))
        ranks = [candidate for candidate in RANKS if candidate <= max(1, most)]
    else:
        ranks = [candidate for candidate in RANKS if candidate < rank] + [rank]
    choosing = rank is None and len(ranks) > 1
    held_out = observed & _hold_out(values, rng) if choosing else xp.zeros_like(observed)
    training = observed & ~held_out

    factors = tuple(xp.zeros((size, 0), dtype=values.dtype) for size in shape)
    model, scale, error = rough_fit(values, training), None, np.inf
    for candidate in ranks:
        grown = _refine(_grow(factors, candidate, rng), model, values, training, folding)
        if candidate == 1:  # Or the next rank would win by merely finishing this fit.
            grown = _refine(*grown, values, training, folding)
        if choosing:
            residual = values - _follow_common_level(values, training, grown[1])
            scale = spread(residual, observed) if scale is None else scale
            # The mean of a robust logarithm: a change of 0.01 is about 1 % in the typical error.
            logs = xp.log(0.01 + (residual / scale) ** 2) / 2
            its_error = float(xp.sum(logs * held_out) / xp.maximum(xp.sum(held_out), 1))
            if its_error > error - MIN_GAIN:
                break
            error = its_error
        factors, model = grown
    factors, model = _refine(factors, model, values, observed, folding)
    rank = factors[0].shape[1]
    share = min(rank * sum(shape) / values.size, 1)
    return Seasonal(_follow_common_level(values, observed, model), model, rank, share)


def _hold_out(values: Array, rng: np.random.Generator) -> Array:
    """Random cells that stay with their series if the series are reordered."""
    xp = namespace(values)
    # Ranked by median first, so that one wild value does not redraw them all.
    keys = xp.stack([xp.sum(values, axis=0, dtype=xp.float64), xp.median(values, axis=0)])
    places = np.argsort(np.lexsort(to_host(keys)))
    return xp.asarray((rng.random(values.shape, dtype=np.float32) < HELD_OUT_SHARE)[:, places])


def _grow(factors: cp.Factors, rank: int, rng: np.random.Generator) -> cp.Factors:
    """Add components. The series' factor is solved for first, so its draw does not matter."""
    xp = namespace(factors[0])
    known = factors[0].shape[1]
    mean, deviation = (0, 0.3) if known else (1, 0.1)
    draws = [rng.normal(mean, deviation, (len(factor), rank - known)) for factor in factors]
    return tuple(
        xp.concatenate([factor, xp.asarray(draw, dtype=factor.dtype)], axis=1)
        for factor, draw in zip(factors, draws, strict=True)
    )


def _refine(
    factors: cp.Factors, model: Array, values: Array, observed: Array, folding: Folding
) -> tuple[cp.Factors, Array]:
    target, scale = folding.pad(values), spread(values - model, observed)
    for _ in range(SWEEPS_PER_RANK):
        weights = folding.pad(student_weights(values - model, scale, observed))
        factors = cp.fit_weighted(factors, target, weights, RIDGE)
        model = cp.reconstruct(factors)[: len(values)]
    return factors, model


def _follow_common_level(values: Array, observed: Array, model: Array) -> Array:
    """Multiply each step of the model by the factor that most of its series agree on."""
    if values.shape[1] < MIN_SERIES_FOR_COMMON_LEVEL:
        return model
    xp = namespace(values)
    residual = values - model
    busy = observed & (model > spread(residual, observed))
    enough = xp.sum(busy, axis=1, keepdims=True) >= MIN_SERIES_FOR_COMMON_LEVEL // 2
    change = masked_median(divide_or_zero(residual, model).T, busy.T)[:, None]
    scale = spread(residual - change * model, observed)
    for _ in range(2):
        weighted = student_weights(residual - change * model, scale, observed) * model
        change = divide_or_zero(
            xp.sum(weighted * residual, axis=1), xp.sum(weighted * model, axis=1)
        )[:, None]
    # A step where everything jumps is an incident, and must stay in the residual.
    usual = 1.4826 * masked_median(xp.abs(change), enough)
    return model * (1 + xp.where(enough & (xp.abs(change) < 5 * usual), change, 0))

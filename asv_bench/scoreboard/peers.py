"""PyOD's and TensorLy's nearest methods, made to score what a protocol's labels mark.

No setting here was chosen on labels. docs/evaluation.md explains the forms.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import tensorly
from pyod.models.base import BaseDetector
from pyod.models.ecod import ECOD
from pyod.models.iforest import IForest
from pyod.models.pca import PCA
from tensorly.decomposition import parafac, robust_pca, tucker

from gpuad.backend.arrays import divide_or_zero
from gpuad.core.folding import Folding
from gpuad.datasets.scenario import Scenario
from gpuad.evaluation import baselines

# Neither library has a default that leaves a residual.
RANK = 10
KEPT_VARIANCE = 0.9


def principal_components(scenario: Scenario) -> np.ndarray:
    """PyOD's own score for a step; for a cell, its distance from the leading components."""
    series, spread = _standardised(scenario)
    if _marks_steps(scenario):
        return PCA(random_state=0).fit(series).decision_scores_
    model = PCA(n_components=KEPT_VARIANCE, standardization=False).fit(series).detector_
    residual = series - model.inverse_transform(model.transform(series))
    return _score_cells(residual * spread, scenario)


def _outlyingness(detector: Callable[[], BaseDetector], scenario: Scenario) -> np.ndarray:
    """The samples are steps or cells. A cell's features are its distances from two medians."""
    if _marks_steps(scenario):
        return detector().fit(_standardised(scenario)[0]).decision_scores_
    distances = np.stack(
        [baselines.less_running_median(scenario), baselines.less_seasonal_median(scenario)], axis=2
    )
    observed = ~np.isnan(distances[..., 0])
    usual = _usual_size(distances)
    features = divide_or_zero(distances, usual)[observed]
    scores = detector().fit(features).decision_scores_
    # The sign lets the links of one flow agree.
    signed = np.full(observed.shape, np.nan)
    signed[observed] = np.copysign(scores - scores.min(), features.sum(axis=1))
    units = 1 if scenario.routing is None else usual.sum(axis=1)
    return baselines.distance_by_flow(signed * units, scenario)


def _residual(fit: Callable[[np.ndarray], np.ndarray], scenario: Scenario) -> np.ndarray:
    """Distance from a low-rank fit of the tensor of cycles x phases x series."""
    series, spread = _standardised(scenario)
    folding = Folding(len(series), (int(np.prod(scenario.period)),))
    residual = series - folding.unfold(fit(folding.fold_repeating(series)))
    if _marks_steps(scenario):
        return np.abs(residual).sum(axis=1)
    return _score_cells(residual * spread, scenario)


def _fit_parafac(tensor: np.ndarray) -> np.ndarray:
    # The start by SVD builds a square matrix of all cells when a mode is shorter than the rank.
    return tensorly.cp_to_tensor(parafac(tensor, RANK, init="random", random_state=0))


def _fit_tucker(tensor: np.ndarray) -> np.ndarray:
    ranks = [int(np.clip(size // 2, 1, RANK)) for size in tensor.shape]
    return tensorly.tucker_to_tensor(tucker(tensor, ranks, random_state=0))


def _fit_robust_pca(tensor: np.ndarray) -> np.ndarray:
    """With robust PCA's usual weight. TensorLy's default of 1 leaves the sparse part empty."""
    weight = sum(max(size, tensor.size / size) ** -0.5 for size in tensor.shape)
    return robust_pca(tensor, reg_E=weight, verbose=0)[0]


def _standardised(scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """(T, series) with gaps interpolated, at zero mean and unit variance; and the old spreads."""
    series = baselines.as_series(scenario)
    filled = series.interpolate(limit_direction="both").fillna(0).to_numpy()
    spread = filled.std(axis=0)
    return divide_or_zero(filled - filled.mean(axis=0), spread), spread


def _score_cells(residual: np.ndarray, scenario: Scenario) -> np.ndarray:
    """In units of each series' noise, as gpuad's methods score."""
    residual = np.where(np.isnan(scenario.data).reshape(residual.shape), np.nan, residual)
    if scenario.routing is None:
        residual = divide_or_zero(residual, _usual_size(residual))
    return baselines.distance_by_flow(residual, scenario)


def _usual_size(values: np.ndarray) -> np.ndarray:
    """The mean absolute value over time; 0 where nothing was observed."""
    return np.nansum(np.abs(values), axis=0) / np.maximum(np.sum(~np.isnan(values), axis=0), 1)


def _marks_steps(scenario: Scenario) -> bool:
    return scenario.anomalies.ndim == 1


PEERS: dict[str, Callable[[Scenario], np.ndarray]] = {
    "pyod-pca": principal_components,
    "pyod-ecod": partial(_outlyingness, ECOD),
    "pyod-iforest": partial(_outlyingness, partial(IForest, random_state=0)),
    "tensorly-parafac": partial(_residual, _fit_parafac),
    "tensorly-tucker": partial(_residual, _fit_tucker),
    "tensorly-robust-pca": partial(_residual, _fit_robust_pca),
}

"""Trivial detectors, shown beside every method so that a figure can be judged."""

import numpy as np
import pandas as pd

from gpuad.datasets.scenario import Scenario

MEDIAN_WINDOW = 7


def running_median(scenario: Scenario) -> np.ndarray:
    """Distance from a running median of 7 steps."""
    series = pd.DataFrame(scenario.data.reshape(len(scenario.data), -1))
    median = series.rolling(MEDIAN_WINDOW, center=True, min_periods=1).median()
    return _distance_by_flow((series - median).to_numpy(), scenario)


def rank_one(scenario: Scenario) -> np.ndarray:
    """Distance from the product of each link's mean and each step's level."""
    link_means = np.nanmean(scenario.data, axis=0)
    observed = ~np.isnan(scenario.data)
    level = np.nansum(scenario.data, axis=1) / (observed @ link_means)
    return _distance_by_flow(scenario.data - np.outer(level, link_means), scenario)


def _distance_by_flow(residual: np.ndarray, scenario: Scenario) -> np.ndarray:
    """With routing, project each link's standardised residual on the flows that cross it."""
    if scenario.routing is None:
        return np.abs(residual).reshape(scenario.data.shape)
    spread = np.nanstd(residual, axis=0)
    weights = np.where(np.isnan(residual) | (spread == 0), 0, 1 / np.where(spread, spread, 1) ** 2)
    pull = (weights * np.nan_to_num(residual)) @ scenario.routing
    curvature = weights @ scenario.routing**2
    return np.abs(pull) / np.sqrt(np.where(curvature > 0, curvature, np.nan))

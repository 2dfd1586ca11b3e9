"""Trivial detectors, shown beside every method so that a figure can be judged."""

import numpy as np
import pandas as pd

from gpuad.backend.arrays import divide_or_zero
from gpuad.datasets.scenario import Scenario

MEDIAN_WINDOW = 7


def running_median(scenario: Scenario) -> np.ndarray:
    """Distance from a running median of 7 steps."""
    return distance_by_flow(less_running_median(scenario), scenario)


def rank_one(scenario: Scenario) -> np.ndarray:
    """Distance from the product of each link's mean and each step's level."""
    link_means = np.nanmean(scenario.data, axis=0)
    observed = ~np.isnan(scenario.data)
    level = np.nansum(scenario.data, axis=1) / (observed @ link_means)
    return distance_by_flow(scenario.data - np.outer(level, link_means), scenario)


def seasonal_median(scenario: Scenario) -> np.ndarray:
    """Distance from the median of the same phase in all cycles."""
    return distance_by_flow(less_seasonal_median(scenario), scenario)


def robust_z(scenario: Scenario) -> np.ndarray:
    """A step's sum of distances from each series' median, in units of its usual distance."""
    distance = np.abs(scenario.data - np.median(scenario.data, axis=0))
    usual = np.median(distance, axis=0)
    usual = np.where(usual > 0, usual, distance.mean(axis=0))
    return divide_or_zero(distance, usual).sum(axis=1)


def less_running_median(scenario: Scenario) -> np.ndarray:
    """(T, series): the data less a running median of 7 steps."""
    series = as_series(scenario)
    return (series - series.rolling(MEDIAN_WINDOW, center=True, min_periods=1).median()).to_numpy()


def less_seasonal_median(scenario: Scenario) -> np.ndarray:
    """(T, series): the data less the median of the same phase in all cycles."""
    series = as_series(scenario)
    phases = np.arange(len(series)) % np.prod(scenario.period)
    return (series - series.groupby(phases).transform("median")).to_numpy()


def as_series(scenario: Scenario) -> pd.DataFrame:
    """The data with a column for each link or series."""
    return pd.DataFrame(scenario.data.reshape(len(scenario.data), -1))


def distance_by_flow(residual: np.ndarray, scenario: Scenario) -> np.ndarray:
    """With routing, project each link's standardised residual on the flows that cross it."""
    if scenario.routing is None:
        return np.abs(residual).reshape(scenario.data.shape)
    spread = np.nanstd(residual, axis=0)
    weights = np.where(np.isnan(residual) | (spread == 0), 0, 1 / np.where(spread, spread, 1) ** 2)
    pull = (weights * np.nan_to_num(residual)) @ scenario.routing
    curvature = weights @ scenario.routing**2
    return np.abs(pull) / np.sqrt(np.where(curvature > 0, curvature, np.nan))

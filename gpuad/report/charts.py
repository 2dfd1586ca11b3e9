"""The numbers behind an event's chart on the page."""

from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from gpuad.core.statistics import BAND_DEVIATIONS
from gpuad.report.findings import Findings

MAX_POINTS = 700
DIGITS = 5
# A chart can zoom out to so many steps on each side of its event.
OUTER_STEPS = 288
DEVIATIONS_A_MEDIAN_ERROR = 1.4826


def chart_of(findings: Findings, event: Any) -> tuple[str, dict[str, Any]]:
    """The name of the series that is drawn, and its lines. Times are local, in seconds."""
    near = findings.excerpt(event)
    during, margin = near.during, max(OUTER_STEPS, len(near.during))
    steps = np.arange(
        max(during.start - margin, 0), min(during.stop + margin, len(findings.scores))
    )
    observed, expected = (
        cells[:, near.link].astype(float) for cells in (findings.observed, findings.expected)
    )
    lower, upper = band(observed, expected)
    steps = steps[_extremes(np.abs(observed - expected)[steps])]
    x = _positions(findings.labels.times, during.start)
    half = float(np.median(np.diff(x))) / 2 if len(x) > 1 else 0.5
    lines = {"observed": observed, "expected": expected, "lower": lower, "upper": upper}
    return near.name, {name: _rounded(line[steps]) for name, line in lines.items()} | {
        "x": x[steps].tolist(),
        "during": [x[during.start] - half, x[during[-1]] + half],
        "view": [x[near.steps.start] - half, x[near.steps[-1]] + half],
    }


def band(observed: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Three robust deviations of the error, which grows with the level where that is positive."""
    known = np.isfinite(observed - expected)
    is_positive = known.any() and observed[known].min() >= 0 and expected[known].max() > 0
    scale = np.sqrt(np.maximum(expected, expected[known].mean() / 10)) if is_positive else 1.0
    with np.errstate(invalid="ignore", divide="ignore"):
        errors = (np.abs(observed - expected) / scale)[known]
    usual = np.median(errors) if known.any() else np.nan
    width = BAND_DEVIATIONS * DEVIATIONS_A_MEDIAN_ERROR * usual * scale
    return np.maximum(expected - width, 0 if is_positive else -np.inf), expected + width


def is_timed(times: pd.Index) -> bool:
    return isinstance(times, pd.DatetimeIndex) and times.is_monotonic_increasing


def _positions(times: pd.Index, anchor: int) -> np.ndarray:
    if not is_timed(times):
        is_numbered = times.dtype.kind in "iuf" and times.is_monotonic_increasing
        return times.to_numpy(float) if is_numbered else np.arange(len(times), dtype=float)
    # One offset for the whole chart, so that a change of the clocks cannot fold it.
    offset = times[anchor].utcoffset()
    return np.asarray(times.as_unit("ms").asi8 / 1000 + (offset.total_seconds() if offset else 0))


def _extremes(errors: np.ndarray) -> np.ndarray:
    """At most MAX_POINTS positions, which keep the largest errors of a longer line."""
    size = ceil(len(errors) / MAX_POINTS)
    parts = np.pad(np.nan_to_num(errors), (0, -len(errors) % size)).reshape(-1, size)
    return np.asarray(np.arange(0, len(errors), size) + parts.argmax(axis=1))


def _rounded(values: np.ndarray) -> list[float | int | None]:
    """To `DIGITS`, in as few characters as JSON allows."""
    known = np.isfinite(values)
    values = np.where(known, values, 0)
    places = DIGITS - 1 - np.floor(np.log10(np.maximum(np.abs(values), 1e-300)))
    # Powers of ten are exact only above 1.
    up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
    values = np.round(values * up / down) * down / up
    whole, numbers = (values % 1 == 0) & (np.abs(values) < 1e15), values.astype(object)
    numbers[whole], numbers[~known] = values[whole].astype(int), None
    return list(numbers)

"""The numbers behind an event's chart on the page."""

from base64 import b64encode
from functools import cache
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from gpuad.core.statistics import BAND_DEVIATIONS, MAD_TO_DEVIATION
from gpuad.report.findings import Findings

MAX_POINTS = 700
# A chart can zoom out to so many steps on each side of its event.
OUTER_STEPS = 288


class Charts:
    """Of one result. Most events are on a few series, whose lines are made once."""

    def __init__(self, findings: Findings) -> None:
        self._findings, self._lines = findings, cache(self._lines_anew)
        self._positions = _positions(findings.labels.times)
        self._half_step = (
            float(np.median(np.diff(self._positions))) / 2 if len(self._positions) > 1 else 0.5
        )

    def of(self, event: Any) -> tuple[str, dict[str, Any]]:
        """The name of the series that is drawn, and its lines. Times are local, in seconds."""
        near, times = self._findings.excerpt(event), self._findings.labels.times
        during, margin = near.during, max(OUTER_STEPS, len(near.during))
        first = max(during.start - margin, 0)
        lines = self._lines(near.link)[:, first : during.stop + margin]
        kept = _extremes(np.abs(lines[0] - lines[1]))
        # One offset for the whole chart, so that a change of the clocks cannot fold it.
        offset = times[during.start].utcoffset() if is_timed(times) else None
        x, half = self._positions + (offset.total_seconds() if offset else 0), self._half_step
        # Single precision halves the page, and a scale keeps any value within its range.
        scale = float(np.abs(lines).max(initial=0, where=np.isfinite(lines))) or 1.0
        return near.name, {
            "x": _packed(x[first + kept], "<f8"),
            "lines": [_packed(line[kept] / scale, "<f4") for line in lines],
            "scale": scale,
            "during": [x[during.start] - half, x[during[-1]] + half],
            "view": [x[near.steps.start] - half, x[near.steps[-1]] + half],
        }

    def _lines_anew(self, link: int) -> np.ndarray:
        """(4, T): observed, expected, and the lower and the upper edge of the band."""
        observed = self._findings.observed[:, link].astype(float)
        expected = self._findings.expected[:, link].astype(float)
        return np.stack([observed, expected, *band(observed, expected)])


def band(observed: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Three robust deviations of the error, which grows with the level where that is positive."""
    known = np.isfinite(observed - expected)
    is_positive = known.any() and observed[known].min() >= 0 and expected[known].max() > 0
    scale = np.sqrt(np.maximum(expected, expected[known].mean() / 10)) if is_positive else 1.0
    with np.errstate(invalid="ignore", divide="ignore"):
        errors = (np.abs(observed - expected) / scale)[known]
    usual = np.median(errors) if known.any() else np.nan
    width = BAND_DEVIATIONS * MAD_TO_DEVIATION * usual * scale
    return np.maximum(expected - width, 0 if is_positive else -np.inf), expected + width


def is_timed(times: pd.Index) -> bool:
    return isinstance(times, pd.DatetimeIndex) and times.is_monotonic_increasing


def _positions(times: pd.Index) -> np.ndarray:
    if not is_timed(times):
        is_numbered = times.dtype.kind in "iuf" and times.is_monotonic_increasing
        return times.to_numpy(float) if is_numbered else np.arange(len(times), dtype=float)
    return np.asarray(times.as_unit("ms").asi8 / 1000)


def _extremes(errors: np.ndarray) -> np.ndarray:
    """At most MAX_POINTS positions, which keep the largest errors of a longer line."""
    if (size := ceil(len(errors) / MAX_POINTS)) == 1:
        return np.arange(len(errors))
    parts = np.pad(np.nan_to_num(errors), (0, -len(errors) % size)).reshape(-1, size)
    return np.asarray(np.arange(0, len(errors), size) + parts.argmax(axis=1))


def _packed(values: np.ndarray, dtype: str) -> str:
    """As base64, which is written far sooner than decimals."""
    return b64encode(values.astype(dtype).tobytes()).decode()

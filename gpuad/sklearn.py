"""gpuad as a scikit-learn outlier detector."""

import hashlib
import warnings
from math import prod
from typing import Any, Self

import numpy as np
import pandas as pd

from gpuad.api.detection import Detection
from gpuad.api.model import Model, TooShort, fit
from gpuad.core.containers import as_pandas
from gpuad.core.errors import Notice, import_extra
from gpuad.events.rules import require_rate

import_extra("sklearn", "sklearn")

from sklearn.base import BaseEstimator, OutlierMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

# A history that is too short to learn from is repeated up to so many steps.
LEAST_STEPS = 48
ORDERLESS_CHECKS = {
    "check_methods_sample_order_invariance": "a step is judged by the steps before it",
    "check_methods_subset_invariance": "a step is judged by the steps before it",
}
"""The checks of scikit-learn that assume that rows have no order, and why each fails."""


class Detector(OutlierMixin, BaseEstimator):
    """Learns what is normal from a history, and says which later steps are not.

    Rows are steps in order, and NaN is missing. New rows go on from where the history's cycle
    ended, unless they have timestamps.

    Parameters
    ----------
    method, routing, period, unit, device
        As in `gpuad.fit`.
    false_alarm_rate : float
        The share of normal steps that `predict` calls anomalous.
    settings : dict, optional
        Those of the method.
    random_state : int
        The seed.

    Attributes
    ----------
    model_ : gpuad.Model
        `model_.score(X).events()` says which flow misbehaved, and by how much.
    offset_ : float
        `decision_function` is `score_samples` less this.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(100, 1, (300, 3))
    >>> X[250, 1] += 30
    >>> np.flatnonzero(Detector(false_alarm_rate=1e-4).fit(X[:200]).decision_function(X[200:]) < -9)
    array([50])
    """

    def __init__(
        self,
        *,
        method: Any = "auto",
        routing: Any = None,
        period: int | tuple[int, ...] | None = None,
        unit: str | None = None,
        false_alarm_rate: float = 1e-3,
        settings: dict[str, Any] | None = None,
        device: str | None = None,
        random_state: int = 0,
    ) -> None:
        self.method, self.routing, self.period, self.unit = method, routing, period, unit
        self.false_alarm_rate, self.settings = false_alarm_rate, settings
        self.device, self.random_state = device, random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from X (steps, series), which may hold incidents. `y` is not used."""
        require_rate(self.false_alarm_rate)
        rows = self._rows(X, reset=True)
        self._history, steps = _digest(rows), len(rows)
        self.model_ = self._learn(rows)
        # The history itself begins a cycle, wherever in one it ended.
        lead = -self.model_.info["steps"] % prod(self.model_.info["period"])
        if not isinstance(rows.index, pd.DatetimeIndex):
            rows = rows.set_axis(range(len(rows))).reindex(range(-lead, len(rows)))
        result = self.model_.score(rows)
        self._own_scores = _step_scores(result, rows)[-steps:]
        # Incidents in the history raise its own quantile, but not the tail that flags go by.
        by_tail = result._judge.threshold(self.false_alarm_rate / result._routing.flows)
        by_rank = np.quantile(self._own_scores, 1 - self.false_alarm_rate)
        self.offset_ = -float(min(by_tail, by_rank))
        return self

    def score_samples(self, X: Any) -> np.ndarray:
        """(steps,): minus the highest score of any flow. Lower is more anomalous."""
        check_is_fitted(self)
        rows = self._rows(X, reset=False)
        if _digest(rows) == self._history:
            return -self._own_scores
        if not rows.notna().any(axis=None):
            return np.zeros(len(rows))
        return -_step_scores(self.model_.score(rows), rows)

    def decision_function(self, X: Any) -> np.ndarray:
        """(steps,): negative for an anomalous step."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> np.ndarray:
        """(steps,): -1 for an anomalous step, and 1 for a normal one."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _rows(self, X: Any, reset: bool) -> pd.DataFrame:
        X = as_pandas(X, "X")
        values = validate_data(self, X, reset=reset, dtype=float, ensure_all_finite="allow-nan")
        index = getattr(X, "index", None)
        times = index if isinstance(index, pd.DatetimeIndex) else None
        rows = pd.DataFrame(values, times, getattr(self, "feature_names_in_", None))
        rows.attrs = {"unit": X.attrs.get("unit")} if isinstance(X, pd.DataFrame) else {}
        return rows

    def _learn(self, rows: pd.DataFrame) -> Model:
        routing = self.routing
        if isinstance(routing, pd.DataFrame) and not hasattr(self, "feature_names_in_"):
            routing = routing.reset_index(drop=True)  # An earlier step has dropped the names.
        given = {
            "routing": routing,
            "period": self.period,
            "unit": self.unit,
            "seed": self.random_state or 0,
        }
        given |= {"method": self.method, "device": self.device, **(self.settings or {})}
        try:
            return fit(rows, **given)
        except TooShort:
            if len(rows) >= LEAST_STEPS:
                raise
        message = f"X has only {len(rows)} steps, which were repeated. Its scores mean little."
        warnings.warn(message, Notice, stacklevel=3)
        return fit(pd.concat([rows] * -(-LEAST_STEPS // len(rows)), ignore_index=True), **given)


def _digest(rows: pd.DataFrame) -> bytes:
    return hashlib.sha256(pd.util.hash_pandas_object(rows).to_numpy().tobytes()).digest()


def _step_scores(result: Detection[Any], rows: pd.DataFrame) -> np.ndarray:
    """One for each row, though timestamped rows were put on a grid."""
    scores = result.scores.max(axis=1)
    if isinstance(rows.index, pd.DatetimeIndex):
        scores = scores.reindex(rows.index, method="nearest")
    return np.nan_to_num(scores.to_numpy(float))

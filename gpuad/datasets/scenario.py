"""A data set with its planted truth."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Scenario:
    """Measurements, how to read them, and what was really wrong."""

    data: np.ndarray  # (T, links), or directly measured series; NaN where missing
    routing: Any  # (links, flows), or None
    period: int | tuple[int, ...]
    anomalies: np.ndarray  # like the scores: planted sizes, or any mark; 0 in normal cells
    graph: Any = None  # which series are neighbours
    unit: str | None = None  # of all series, where their shape or names do not show one

    @property
    def labels(self) -> np.ndarray:
        """True in anomalous cells."""
        return self.anomalies != 0


def measure_links(
    flows: np.ndarray, routing: Any, observed_share: float, rng: np.random.Generator
) -> np.ndarray:
    """Route flows (T, flows) onto links, and lose each load with probability 1 - share."""
    loads = (routing @ flows.T).T
    return np.where(rng.random(loads.shape) < observed_share, loads, np.nan)

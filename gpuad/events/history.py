"""The scores that a stream has given lately, from which its flags take their threshold."""

from dataclasses import dataclass, field

import numpy as np

from gpuad.events.flags import Tail, fit_tail
from gpuad.events.histogram import EDGES, Histogram

HISTORY_STEPS = 10_000


@dataclass
class History:
    """A histogram's counts, then its cells. They fade over `HISTORY_STEPS`."""

    counts: np.ndarray = field(default_factory=lambda: np.zeros(len(EDGES)))

    def add(self, scores: np.ndarray) -> None:
        """Of the next steps (T, flows). `counts` is replaced, so that results can keep theirs."""
        self.counts = self.counts * (1 - 1 / HISTORY_STEPS) ** len(scores)
        news = Histogram.of(scores)
        self.counts[:-1] += news.counts
        self.counts[-1] += news.cells

    def tail(self) -> Tail:
        return fit_tail(Histogram(self.counts[:-1], float(self.counts[-1])))

"""A summary of scores whose size does not depend on their number."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

# Scores are in standard deviations of noise, so anything below this is a solver's rounding.
DUST = 2.0**-10
OCTAVES = 40
BINS_PER_OCTAVE = 64
EDGES = DUST * 2 ** (np.arange(OCTAVES * BINS_PER_OCTAVE + 1) / BINS_PER_OCTAVE)
CELLS_AT_A_TIME = 2**18


@dataclass(frozen=True)
class Histogram:
    """Counts on fixed bins, so that histograms can be added, or faded by a factor."""

    counts: np.ndarray  # between consecutive EDGES; the last bin also holds all that is higher
    cells: float  # all that were observed, with zeros and dust

    @classmethod
    def of(cls, scores: np.ndarray) -> "Histogram":
        """Count scores of any shape, leaving out NaN."""
        flat, counts, cells = scores.reshape(-1), np.zeros(len(EDGES) - 1), 0
        for first in range(0, len(flat), CELLS_AT_A_TIME):
            part = flat[first : first + CELLS_AT_A_TIME]
            octaves = np.log2(part[part > DUST] / np.float64(DUST))
            bins = np.minimum(octaves * BINS_PER_OCTAVE, len(EDGES) - 2).astype(np.intp)
            counts += np.bincount(bins, minlength=len(counts))
            cells += len(part) - int(np.count_nonzero(np.isnan(part)))
        return cls(counts, float(cells))

    @cached_property
    def above(self) -> np.ndarray:
        """How many cells lie above each of the EDGES."""
        return np.append(np.cumsum(self.counts[::-1])[::-1], 0.0)

    def score_at(self, ranks: np.ndarray) -> np.ndarray:
        """The lowest scores that only `ranks` cells exceed, taking each bin as evenly filled."""
        upper = np.maximum(np.searchsorted(-self.above, -ranks), 1)
        inside = (ranks - self.above[upper]) / np.maximum(self.counts[upper - 1], 1e-100)
        scores = EDGES[upper] - np.minimum(inside, 1) * (EDGES[upper] - EDGES[upper - 1])
        return np.where(ranks < self.above[0], scores, DUST)

"""The score above which a cell is flagged, at any false alarm rate."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from gpuad.events.ceiling import find_ceiling
from gpuad.events.histogram import DUST, Histogram
from gpuad.events.pareto import fit_pareto

TAIL_SHARE = 0.003
BODY_QUANTILES = 16
# At these counts, the fit and normal theory have equal weight.
HALF_TRUSTED_CELLS = 300
HALF_TRUSTED_POSITIVE_CELLS = 12


@dataclass(frozen=True)
class Tail:
    """The distribution of normal scores: a few quantiles, then a generalised Pareto tail."""

    shares: tuple[float, ...]  # rising, from the share at which the tail starts
    quantiles: tuple[float, ...]  # the scores that those shares of normal cells exceed
    scale: float
    shape: float
    trust: float  # the weight of all this against normal theory

    def threshold(self, rate: float) -> float:
        """The score that a share `rate` of normal cells exceeds."""
        if rate < self.shares[0]:
            rarity = np.log(self.shares[0]) - np.log(rate)
            fitted = self.quantiles[0] + self.scale * rarity * special.exprel(self.shape * rarity)
        else:
            fitted = np.interp(np.log(rate), np.log(self.shares), self.quantiles)
        normal = -special.ndtri_exp(np.log(rate) - np.log(2))
        return float(max(DUST, self.trust * fitted + (1 - self.trust) * normal))


NORMAL_THEORY = Tail(shares=(1.0,), quantiles=(0.0,), scale=0.0, shape=0.0, trust=0.0)


def fit_tail(scores: np.ndarray | Histogram) -> Tail:
    """Model the normal cells among scores in standard deviations of noise, NaN where unobserved."""
    histogram = scores if isinstance(scores, Histogram) else Histogram.of(scores)
    ceiling = find_ceiling(histogram)
    anomalous = histogram.above[ceiling]
    normal, positive = histogram.cells - anomalous, histogram.above[0] - anomalous
    if positive <= 0:
        return NORMAL_THEORY
    fit = fit_pareto(histogram, np.array([ceiling]), TAIL_SHARE)
    ranks = np.geomspace(fit.cells[0], positive, BODY_QUANTILES)
    return Tail(
        shares=tuple((ranks / normal).tolist()),
        quantiles=tuple(histogram.score_at(ranks + anomalous).tolist()),
        scale=float(fit.scale[0]),
        shape=float(fit.shape[0]),
        trust=_trust(normal, HALF_TRUSTED_CELLS) * _trust(positive, HALF_TRUSTED_POSITIVE_CELLS),
    )


def _trust(count: float, half_trusted: float) -> float:
    return float(count**2 / (count**2 + half_trusted**2))

"""The wavelet baseline, which looks ahead and so cannot stream."""

from dataclasses import dataclass
from functools import cache
from importlib import import_module

import numpy as np

from gpuad.backend.arrays import Array, namespace
from gpuad.core.errors import require_count, require_positive
from gpuad.core.estimate import Estimate, Method
from gpuad.core.loop import Run
from gpuad.core.observation import Observation
from gpuad.core.sliding import without_outliers
from gpuad.core.statistics import in_units, noise_scale, spread
from gpuad_kernels.tracking import Network, blame_flows
from gpuad_kernels.tracking.links import MIN_NOISE


@dataclass(frozen=True, eq=False)
class Wavelet(Method):
    """Normal traffic is each link's coarse part in an undecimated db5 wavelet transform.

    The details go to the same lasso as a tracker's residual. Zhang, Ge, Greenberg and Roughan,
    "Network Anomography". Gaps and gross outliers are first filled by a running median.

    Parameters
    ----------
    levels : int
        Changes within about 2^(levels + 1) steps are details.
    sparsity : float
        The lasso's threshold, in standard deviations.
    """

    levels: int = 2
    sparsity: float = 1.5

    def fit(self, observation: Observation, run: Run) -> Estimate:
        require_count("levels", self.levels)
        require_positive("sparsity", self.sparsity)
        observed, xp = observation.observed, namespace(observation.values)
        units = noise_scale(observation.values, observed)
        loads = in_units(observation.values, units)
        usual, ordinary = without_outliers(loads, observed)
        coarse = approximate(usual, self.levels)
        residual = (loads - coarse) * observed
        weights = observed / xp.maximum(spread(residual, ordinary), MIN_NOISE) ** 2
        routing, flow_unit = observation.routing.in_units(units)
        network = Network(*routing.paths, routing.direct, self.sparsity)
        scores, sizes = blame_flows(residual, weights, network)
        info = {"iterations": 1, "converged": True}
        return Estimate(scores, sizes * flow_unit, coarse * units, info=info)

    def search_space(self) -> dict[str, tuple[float, float]]:
        return {"levels": (1, 6), "sparsity": (0.3, 4.0)}


def approximate(series: Array, levels: int) -> Array:
    """Analysis and synthesis with the details dropped, mirrored at both ends: (T, n) -> (T, n)."""
    xp, steps, taps = namespace(series), len(series), _taps()
    for level in range(min(levels, steps.bit_length())):
        stride = 2**level
        places = np.arange(steps), len(taps) // 2 * stride
        ends, images = (series[xp.asarray(np.pad(*places, how))] for how in ("edge", "reflect"))
        mirrored = 2 * ends - images  # Through the end point, so that a slope goes on.
        series = sum(tap * mirrored[k * stride :][:steps] for k, tap in enumerate(taps) if tap)
    return series


@cache
def _taps() -> list[float]:
    wavelet = import_module("pywt").Wavelet("db5")
    return (np.convolve(wavelet.dec_lo, wavelet.rec_lo) / 2).round(14).tolist()

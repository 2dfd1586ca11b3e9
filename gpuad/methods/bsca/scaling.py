"""Putting a problem in units of its noise, so that no setting depends on the data's."""

from dataclasses import dataclass
from math import sqrt

from gpuad.backend.algebra import by_series, flow_errors
from gpuad.backend.arrays import Array, namespace
from gpuad.core.folding import Folding
from gpuad.core.observation import Observation
from gpuad.core.statistics import noise_scale
from gpuad.methods.bsca.steps import Problem


@dataclass(frozen=True)
class Scaled:
    """A problem padded to whole cycles, with its mask as weights and penalties of one unit."""

    problem: Problem
    shape: tuple[int, ...]  # of the tensor: the time axes, then the links
    link_units: Array  # (links,)
    flow_unit: Array  # a scalar


def scale_problem(
    observation: Observation, folding: Folding, balance: bool = True, rough: Array | None = None
) -> Scaled:
    """Divide each link by its own noise or, without `balance`, all by the median link's.

    `rough` is as in `noise_scale`.
    """
    values, observed = observation.values, observation.observed
    xp = namespace(values)
    noise = noise_scale(values, observed, rough)
    link_units = noise if balance else xp.broadcast_to(xp.median(noise), noise.shape)
    routing, flow_unit = observation.routing.in_units(link_units)
    weights = by_series(folding.pad(observed.astype(values.dtype)))
    shape = (*folding.shape, routing.links)
    # The unit of the ridge is the value that removes components as weak as the noise.
    noise_norm = sum(sqrt(size) for size in shape)
    curvature = flow_errors(weights, weights, routing)[1]
    problem = Problem(
        loads=by_series(folding.pad(values / link_units)),
        routing=routing,
        weights=weights,
        curvature=curvature,
        thresholds=xp.broadcast_to(xp.ones((), values.dtype), curvature.shape),
        ridge=noise_norm ** (2 - 2 / len(shape)),
        nonnegative=bool(xp.min(values) >= 0),
    )
    return Scaled(problem, shape, link_units, flow_unit)

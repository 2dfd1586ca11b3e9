"""Whether the routing fits the loads at all: links that share no flow should not move together."""

from math import log, sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from gpuad.backend.arrays import Array, clipped
from gpuad.backend.devices import to_host
from gpuad.backend.fusion import fuse
from gpuad.backend.threads import product
from gpuad.core.errors import listing
from gpuad.core.names import Ends, ends_in_names
from gpuad.core.observation import Observation
from gpuad.core.statistics import MIN_SPREAD
from gpuad.events.judging import MISFIT
from gpuad.methods.auto.baseline import Baseline
from gpuad.methods.auto.covariance import MAX_LEARNING_STEPS, MAX_TYPICAL_LINKS
from gpuad_kernels.median import masked_median
from gpuad_kernels.series.residuals import scale_residual

CLIP_DEVIATIONS = 3
# A link belongs in another's place if it fits there this well, and better than chance.
MIN_FIT = 0.22
# Of all pairs of a link and a place, at most so many may be expected to do so by chance.
CHANCE_FITS = 0.1
# It must fit there this much better than in its own, and the two this much better if exchanged.
# On the even weeks of Abilene and GEANT, no rightly routed link passes all three.
MARGIN = 0.25
EXCHANGE_MARGIN = 0.35
# With more than this share of the links or flows in doubt, no flow is named.
MAX_MISFIT_SHARE = 1 / 4
# A link that this many flows cross is not idle by chance.
MIN_CROSSING_FLOWS = 3


class Misfit(NamedTuple):
    """The links to leave out, and what to tell the user."""

    links: list[int]
    notices: list[str]
    hopeless: bool


def find_misfit(baseline: Baseline, observation: Observation) -> Misfit:
    """Links that are swapped or no longer used, and flows that run against their names."""
    matrix, names = observation.routing.matrix, observation.labels.links
    ends = ends_in_names(names.tolist())
    swaps = _find_swaps(baseline, observation, ends)
    unused, backwards = _find_unused(observation), _find_backwards(observation, ends)
    links = sorted({link for pair in swaps for link in pair})
    notices = []
    if swaps:
        pairs = listing(f"{names[link]} moves as {names[place]} should" for link, place in swaps)
        notices.append(
            f"The routing does not fit some links: {pairs}. They are left out. Look for swapped "
            "columns, and for a routing that is transposed or out of date."
        )
    if unused:
        notices.append(
            f"The routing sends flows over {listing(names[unused])}, which read zero "
            "most of the time. If they are down or drained, the routing is out of date, and "
            "their flows may be misnamed."
        )
    if len(backwards):
        crossed = np.unique(matrix[:, backwards[:1]].nonzero()[0])
        notices.append(
            f"In the routing, {listing(observation.labels.flows[backwards])} run from destination "
            f"to source, the first over {listing(names[crossed])}. Swap the two in their names."
        )
    hopeless = max(len(links) / len(names), len(backwards) / matrix.shape[1]) > MAX_MISFIT_SHARE
    return Misfit([] if hopeless else links, notices + [MISFIT] * hopeless, hopeless)


def _find_swaps(baseline: Baseline, observation: Observation, ends: Ends) -> list[tuple[int, int]]:
    """Links that move with those that they share no flow with, each with the place that fits it.

    A link's fit to a place is its correlations, projected on those that the place should have.
    """
    routing, steps = observation.routing, min(observation.steps - 1, MAX_LEARNING_STEPS)
    chance = sqrt(2 * log(routing.links**2 / CHANCE_FITS) / max(steps, 1))
    if chance > 1 or not 2 < routing.links <= MAX_TYPICAL_LINKS:
        return []
    seen = _correlate(baseline, observation)
    shared = (routing.matrix @ routing.matrix.T).toarray().astype(seen.dtype)
    sizes = np.sqrt(np.maximum(np.diag(shared), 1e-30))
    foreseen, related = shared / np.outer(sizes, sizes), shared > 0
    np.fill_diagonal(foreseen, 0)
    # The two ways of a link carry each other's acknowledgements.
    where = {pair: link for link, pair in ends.items()}
    for link, (source, target) in ends.items():
        related[link, where.get((target, source), link)] = True

    foreseen /= np.linalg.norm(foreseen, axis=1, keepdims=True) + 1e-30
    fits, own = product(seen * ~related, foreseen.T), np.sum(seen * foreseen, axis=1)
    fits *= fits + fits.T - own - own[:, None] > EXCHANGE_MARGIN
    # The neighbours of a swapped link move with its stand-in, but still fit their own places.
    strays = (fits.max(axis=1) > np.maximum(MIN_FIT, own + MARGIN)) & foreseen.any(axis=1)
    links = np.flatnonzero(strays)
    places = fits[links].argmax(axis=1)
    # Where a place's neighbours move together, so do a stranger's correlations with them.
    variances = 1 + np.sum(foreseen[places] @ seen * foreseen[places], axis=1)
    clear = fits[links, places] ** 2 > chance**2 * np.maximum(variances, 1)
    return list(zip(links[clear].tolist(), places[clear].tolist(), strict=True))


def _correlate(baseline: Baseline, observation: Observation) -> np.ndarray:
    """(links, links): of the residuals' steps, less what all links do together."""
    cells = baseline.values, baseline.expected, baseline.noise, observation.observed
    now, then, seen = _pair_steps(*cells, (observation.steps - 2) // MAX_LEARNING_STEPS + 1)
    steps = clipped(scale_residual(now, then, seen, MIN_SPREAD)[0], CLIP_DEVIATIONS)
    steps = _own_parts(steps, seen, masked_median(steps.T, seen.T)[:, None])
    products = to_host(steps.T @ steps)
    lengths = np.sqrt(np.diag(products)) + 1
    correlations = products / np.outer(lengths, lengths)
    np.fill_diagonal(correlations, 0)
    return correlations


@fuse
def _pair_steps(
    values: Array, expected: Array, noise: Array, observed: Array, stride: int
) -> tuple[Array, Array, Array]:
    """Each `stride`th residual and the one before, in its noise; and where both were observed."""
    now, then = slice(1, None, stride), slice(0, -1, stride)
    residuals = ((values[rows] - expected[rows]) / noise[now] for rows in (now, then))
    return next(residuals), next(residuals), observed[now] & observed[then]


@fuse
def _own_parts(steps: Array, seen: Array, common: Array) -> Array:
    """What a regression on the `common` steps (T, 1) leaves."""
    return steps - common * (product(steps.T, common).T / ((common**2).sum() + 1)) * seen


@fuse
def _mostly_zero(values: Array, observed: Array) -> Array:
    return 2 * (observed & (values == 0)).sum(axis=0) > observed.sum(axis=0)


def _find_unused(observation: Observation) -> list[int]:
    """Links that mostly read zero, though several of their flows cross only busy ones besides."""
    idle = to_host(_mostly_zero(observation.values, observation.observed))
    if not idle.any():
        return []
    pattern = observation.routing.pattern.matrix
    hops, idle_hops = pattern.sum(axis=0), pattern.T @ idle
    counts = pattern @ ((hops > 1) & (idle_hops == 1))
    return np.flatnonzero(idle & (counts >= MIN_CROSSING_FLOWS)).tolist()


def _find_backwards(observation: Observation, ends: Ends) -> np.ndarray:
    """The flows whose paths, by the links' names, end where their own names say that they start."""
    if not ends or observation.topology is not None:
        return np.zeros(0, int)
    flows = ends_in_names(observation.labels.flows.tolist())
    numbers, nodes = pd.factorize(np.array(list(ends.values()), dtype=object).ravel())
    cells = numbers, np.repeat(list(ends), 2)
    shape = len(nodes), observation.routing.links
    inflow = sparse.csr_array((np.tile([-1.0, 1.0], len(ends)), cells), shape)
    origins = np.full(observation.routing.flows, -1)
    origins[list(flows)] = pd.Index(nodes).get_indexer([source for source, _ in flows.values()])
    balance = (inflow @ observation.routing.matrix).tocoo()
    return np.sort(balance.col[(balance.row == origins[balance.col]) & (balance.data > 0.5)])

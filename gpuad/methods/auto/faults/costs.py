"""The cost of explaining a shift d of the loads, which is minus its log probability.

An explanation says d = mean + loadings z + R s + noise, for standard normal z and the changes s of
a few flows. So other traffic may change meanwhile, and traffic alone is the empty explanation.
"""

from collections.abc import Sequence
from math import log
from typing import NamedTuple

import numpy as np

from gpuad.methods.auto.attribution import FALL_MARGIN, MIN_FLOWS
from gpuad.methods.auto.faults.explanations import MAX_FLOWS, MAX_LINKS, Explanation
from gpuad.methods.auto.faults.network import Network, dense
from gpuad.methods.auto.faults.record import Shift

MAX_CHANGED_FLOWS = 12
# No shift is measured or predicted better than to this share of itself.
SHIFT_ERROR = 0.03


class _Fit(NamedTuple):
    """Of each explanation, by the `flows` that could have moved the links."""

    flows: np.ndarray
    white: np.ndarray  # (explanations, 1 + flows, links): what is to explain, then the routes
    costs: np.ndarray
    free: np.ndarray  # (explanations, flows): True for those chosen, unless they are `limited`
    limited: np.ndarray  # (explanations, flows): the change of those that fell to their limit


def weigh(explanations: Sequence[Explanation], shift: Shift, network: Network) -> np.ndarray:
    """The cost of each, in nats."""
    return _fit(explanations, shift, network).costs


def changes_besides(explanation: Explanation, shift: Shift, network: Network) -> np.ndarray:
    """(flows,): the changes s that it takes besides this explanation."""
    fit, sizes = _fit([explanation], shift, network), np.zeros(len(network.levels))
    target, routes, own, free = fit.white[0, 0], fit.white[0, 1:], fit.limited[0], fit.free[0]
    if free.any():
        own[free] = np.linalg.lstsq(routes[free].T, target - own @ routes, rcond=None)[0]
    sizes[fit.flows] = own
    return sizes


def _fit(explanations: Sequence[Explanation], shift: Shift, network: Network) -> _Fit:
    interest = np.max([np.abs(each.mean) for each in explanations], axis=0) + np.abs(shift.loads)
    links = np.flatnonzero(shift.known)
    links = links[np.argsort(-(interest / shift.noise)[links], kind="stable")[:MAX_LINKS]]
    loads, noise, rows = shift.loads[links], shift.noise[links], network.rows(links)
    pulls = np.abs(rows.T @ (loads / noise**2)) / np.sqrt((rows**2).T @ noise**-2 + 1e-300)
    flows = np.argsort(-pulls, kind="stable")[: min(np.count_nonzero(pulls), MAX_FLOWS)]
    routes = dense(rows[:, flows])
    # A flow can also lose a surge that it had outside the span.
    surges = np.where(routes > 0, shift.outside[links, None] / np.maximum(routes, 1e-9), np.inf)
    limits = -FALL_MARGIN * network.levels[flows] - 2 * surges.min(axis=0, initial=np.inf).clip(0)
    usual = shift.scale**2 * network.covariance(links) + np.diag((SHIFT_ERROR * loads) ** 2)
    choice = log(max(len(network.levels), MIN_FLOWS))
    loadings = (each.loadings[links] for each in explanations)
    roots = np.linalg.cholesky(
        np.array([usual + each @ each.T for each in loadings]) / np.outer(noise, noise)
    )
    rows = np.empty((len(explanations), 1 + len(flows), len(links)))
    rows[:, 0], rows[:, 1:] = [loads - each.mean[links] for each in explanations], routes.T
    white = rows @ (np.linalg.inv(roots) / noise).transpose(0, 2, 1)
    costs, free, limited = _choose_flows(white[:, 0], white[:, 1:], limits, choice)
    costs += np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    return _Fit(flows, white, costs + [each.cost for each in explanations], free, limited)


def _choose_flows(
    targets: np.ndarray, routes: np.ndarray, limits: np.ndarray, choice: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Orthogonal least squares for each of the `targets`, side by side: see `_Fit`.

    The cost is half the square of what the flows leave, the `choice` of each, and the digits of
    its size. A flow falls to its limit at most.
    """
    each, rest, left = np.arange(len(targets)), targets, routes.copy()
    least = 1e-6 * np.einsum("efl,efl->ef", left, left) + 1e-300
    costs, spent = np.einsum("el,el->e", rest, rest) / 2, np.zeros(len(targets))
    chosen, sizes = np.zeros(least.shape, bool), np.zeros(least.shape)
    best_chosen, best_sizes = chosen.copy(), sizes.copy()
    for _ in range(MAX_CHANGED_FLOWS if len(limits) else 0):
        precisions, pulls = np.einsum("efl,efl->ef", left, left), (left @ rest[..., None])[..., 0]
        free = pulls / np.maximum(precisions, least)
        bounded = np.maximum(free, limits)
        gains = bounded * (pulls - precisions * bounded / 2)
        at = each, gains.argmax(axis=1)
        if not (going := gains[at] >= choice / 2).any():
            break
        route, size, is_free = left[at], bounded[at] * going, going & (bounded[at] == free[at])
        rest = rest - size[:, None] * route
        spent += going * (choice + np.log(1 + 2 * going * gains[at]) / 2)
        across = route * (is_free / np.maximum(precisions[at], 1e-300))[:, None]
        left -= (left @ route[..., None]) * across[:, None]
        left[at] *= ~going[:, None]
        chosen[at] |= is_free
        sizes[at] += size * ~is_free
        better = (cost := spent + np.einsum("el,el->e", rest, rest) / 2) < costs
        costs[better], best_chosen[better] = cost[better], chosen[better]
        best_sizes[better] = sizes[better]
    return costs, best_chosen, best_sizes

"""The cost of explaining a shift d of the loads, which is minus its log probability.

An explanation says d = mean + loadings z + R s + noise, for standard normal z and the changes s of
a few flows. So other traffic may change meanwhile, and traffic alone is the empty explanation.
"""

from collections.abc import Iterator, Sequence
from math import log

import numpy as np

from gpuad.methods.auto.attribution import FALL_MARGIN, MIN_FLOWS
from gpuad.methods.auto.faults.explanations import MAX_FLOWS, MAX_LINKS, Explanation
from gpuad.methods.auto.faults.network import Network, dense
from gpuad.methods.auto.faults.record import Shift

MAX_CHANGED_FLOWS = 12
# No shift is measured or predicted better than to this share of itself.
SHIFT_ERROR = 0.03


def weigh(explanations: Sequence[Explanation], shift: Shift, network: Network) -> np.ndarray:
    """The cost of each, in nats."""
    return np.array([cost for cost, _ in _fit(explanations, shift, network)])


def changes_besides(explanation: Explanation, shift: Shift, network: Network) -> np.ndarray:
    """(flows,): the changes s that it takes besides this explanation."""
    return next(_fit([explanation], shift, network))[1]


def _fit(
    explanations: Sequence[Explanation], shift: Shift, network: Network
) -> Iterator[tuple[float, np.ndarray]]:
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
    for mean, loadings, prior in explanations:
        scaled = loadings[links] / noise[:, None]
        root = np.linalg.cholesky(usual / np.outer(noise, noise) + scaled @ scaled.T)
        white = np.linalg.solve(
            root, np.column_stack([loads - mean[links], routes]) / noise[:, None]
        )
        sizes = np.zeros(len(network.levels))
        cost, sizes[flows] = _choose_flows(white[:, 0], white[:, 1:], limits, choice)
        yield prior + cost + float(np.log(np.diag(root)).sum()), sizes


def _choose_flows(
    target: np.ndarray, routes: np.ndarray, limits: np.ndarray, choice: float
) -> tuple[float, np.ndarray]:
    """Orthogonal least squares: the cost and the sizes of the flows that best explain `target`.

    The cost is half the square of what they leave, the `choice` of each, and the digits of its
    size. A flow falls to its limit at most.
    """
    rest, left, first = target, routes, np.sum(routes**2, axis=0)
    spent, sizes = 0.0, np.zeros(len(limits))
    chosen: list[int] = []
    best: tuple[float, list[int], np.ndarray] = rest @ rest / 2, [], sizes.copy()
    for _ in range(MAX_CHANGED_FLOWS if len(limits) else 0):
        precisions, pulls = np.sum(left**2, axis=0), rest @ left
        free = pulls / np.maximum(precisions, 1e-6 * first + 1e-300)
        bounded = np.maximum(free, limits)
        gains = bounded * (pulls - precisions * bounded / 2)
        flow = int(gains.argmax())
        if gains[flow] < choice / 2:
            break
        route = left[:, flow]
        rest, spent = rest - bounded[flow] * route, spent + choice + log(1 + 2 * gains[flow]) / 2
        if bounded[flow] == free[flow]:
            left, chosen = left - np.outer(route, route @ left / precisions[flow]), [*chosen, flow]
        else:
            left, sizes[flow] = left * (np.arange(len(limits)) != flow), bounded[flow]
        if spent + rest @ rest / 2 < best[0]:
            best = spent + rest @ rest / 2, chosen, sizes.copy()
    cost, chosen, sizes = best
    if chosen:
        sizes[chosen] = np.linalg.lstsq(routes[:, chosen], target - routes @ sizes, rcond=None)[0]
    return float(cost), sizes

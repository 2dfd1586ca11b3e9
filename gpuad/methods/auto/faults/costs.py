"""The cost of explaining a shift d of the loads, which is minus its log probability.

An explanation says d = mean + loadings z + R s + noise, for standard normal z and the changes s of
a few flows. So other traffic may change meanwhile, and traffic alone is the empty explanation.
"""

from collections.abc import Sequence
from math import log

import numpy as np

from gpuad.methods.auto.attribution import FALL_MARGIN, MIN_FLOWS
from gpuad.methods.auto.faults.explanations import MAX_FLOWS, MAX_LINKS, Explanation
from gpuad.methods.auto.faults.network import Network, dense
from gpuad.methods.auto.faults.record import Shift
from gpuad_kernels.series.choice import Choice, choose_flows

MAX_CHANGED_FLOWS = 12
# No shift is measured or predicted better than to this share of itself.
SHIFT_ERROR = 0.03


def weigh(explanations: Sequence[Explanation], shift: Shift, network: Network) -> np.ndarray:
    """The cost of each, in nats."""
    costs = _fit(explanations, shift, network)[1].costs
    return np.asarray(costs + [each.cost for each in explanations])


def changes_besides(explanation: Explanation, shift: Shift, network: Network) -> np.ndarray:
    """(flows,): the changes s that it takes besides this explanation."""
    (flows, fit), sizes = _fit([explanation], shift, network), np.zeros(len(network.levels))
    routes, target, own = fit.white[0, :, :-1], fit.white[0, :, -1], fit.limited[0]
    if (free := fit.free[0] > 0).any():
        own[free] = np.linalg.lstsq(routes[:, free], target - routes @ own, rcond=None)[0]
    sizes[flows] = own
    return sizes


def _fit(
    explanations: Sequence[Explanation], shift: Shift, network: Network
) -> tuple[np.ndarray, Choice]:
    """The flows that could have moved the links, and each explanation's choice among them."""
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
    loadings = (each.loadings[links] for each in explanations)
    return flows, choose_flows(
        covariances=np.array([usual + each @ each.T for each in loadings]) / np.outer(noise, noise),
        targets=np.array([loads - each.mean[links] for each in explanations]) / noise,
        routes=routes / noise[:, None],
        limits=limits,
        price=log(max(len(network.levels), MIN_FLOWS)),
        most=MAX_CHANGED_FLOWS,
    )

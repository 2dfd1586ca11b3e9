"""Choosing the few flows that explain a shift of the loads. A team takes one covariance."""

import math
from typing import NamedTuple

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels.fused.loops import greater, pick, real
from gpuad_kernels.series.team import each_series, mine, put, team_tally, wait
from gpuad_kernels.series.windows import fill

# A flow that keeps less than this share of its precision looks the same as those already chosen.
MIN_PRECISION_SHARE = 1e-6
TINY = 1e-30
PRECISIONS, PULLS, LEAST, GAINS, FREE, LIMITED, ROUTE, LEFT = range(8)


class Choice(NamedTuple):
    """For each covariance."""

    costs: Array  # (E,), in nats
    white: Array  # (E, links, flows + 1): the routes and then the target, in independent noise
    free: Array  # (E, flows): 1 for those chosen, unless they are `limited`
    limited: Array  # (E, flows): the change of those that fell to their limit


def choose_flows(
    covariances: Array, targets: Array, routes: Array, limits: Array, price: float, most: int
) -> Choice:
    """Orthogonal least squares for the `targets` (E, links), in `covariances` (E, links, links).

    The cost is half the log determinant, half the square of what the flows leave, the `price` of
    each, and the digits of its size. It is the lowest on the way to the `most` flows, which have
    `routes` (links, flows) and fall to their `limits` (flows,) at most.
    """
    xp, (count, links), flows = namespace(targets), targets.shape, len(limits)
    systems = xp.empty((count, links, links + flows + 1), targets.dtype)
    systems[..., :links], systems[..., links:-1], systems[..., -1] = covariances, routes, targets
    costs, chosen = xp.empty(count, targets.dtype), xp.zeros((count, 2, flows), targets.dtype)
    scratch = LEFT + links, max(flows + 1, links)
    each_series(_choose, targets, scratch, systems, limits, float(price), most, costs, chosen)
    return Choice(costs, systems[..., links:], chosen[:, 0], chosen[:, 1])


def _choose(
    i: int,
    rows: Array,
    systems: Array,
    limits: Array,
    price: float,
    most: int,
    costs: Array,
    chosen: Array,
) -> None:
    links, flows = systems.shape[1], len(limits)
    spent = _whiten(systems[i])
    for link in range(links):
        white = systems[i, link, links:]
        for flow in mine(flows + 1):
            rows[LEFT + link, flow] = white[flow]
    fill(rows[FREE], real(0))
    fill(rows[LIMITED], real(0))
    lowest = spent + _measure(rows, links, flows)
    for flow in mine(flows):
        rows[LEAST, flow] = real(MIN_PRECISION_SHARE) * rows[PRECISIONS, flow] + real(TINY)
    for _ in range(most):
        best, gain = _best_flow(rows, limits)
        if gain < price / real(2):
            break
        spent += price + math.log(real(1) + real(2) * gain) / real(2)
        if spent >= lowest:
            break
        _take(rows, links, best, limits)
        cost = spent + _measure(rows, links, flows)
        if cost < lowest:
            lowest = cost
            for flow in mine(flows):
                chosen[i, 0, flow], chosen[i, 1, flow] = rows[FREE, flow], rows[LIMITED, flow]
    put(costs, i, lowest)


def _whiten(system: Array) -> float:
    """Turn [S, B] into [L', inv(L) B] for S = L L', and return half the log determinant."""
    total = real(0)
    for link in range(len(system)):
        wait()
        root = math.sqrt(greater(system[link, link], real(TINY)))
        total += math.log(root)
        wait()
        own = system[link, link:]
        for column in mine(len(own)):
            own[column] /= root
        wait()
        for later in range(link + 1, len(system)):
            factor, source, into = system[link, later], system[link, later:], system[later, later:]
            for column in mine(len(into)):
                into[column] -= factor * source[column]
    wait()
    return total


def _measure(rows: Array, links: int, flows: int) -> float:
    """Fill the flows' precisions and pulls, and return half the square of what is left."""
    precisions, pulls, total = rows[PRECISIONS], rows[PULLS], real(0)
    wait()
    fill(precisions, real(0))
    fill(pulls, real(0))
    for link in range(links):
        left = rows[LEFT + link]
        rest = left[flows]
        total += rest * rest
        for flow in mine(flows):
            precisions[flow] += left[flow] * left[flow]
            pulls[flow] += left[flow] * rest
    return total / real(2)


def _best_flow(rows: Array, limits: Array) -> tuple[int, float]:
    """The first of those that gain most, and that gain."""
    highest, first = real(0), real(len(limits))
    for flow in mine(len(limits)):
        precision, pull = rows[PRECISIONS, flow], rows[PULLS, flow]
        size = greater(pull / greater(precision, rows[LEAST, flow]), limits[flow])
        rows[GAINS, flow] = size * (pull - precision * size / real(2))
        highest = greater(highest, rows[GAINS, flow])
    highest = team_tally(highest, highest, highest)[1]
    for flow in mine(len(limits)):
        first = min(first, pick(rows[GAINS, flow] == highest, real(flow), first))
    return int(team_tally(first, first, first)[2]), highest


def _take(rows: Array, links: int, best: int, limits: Array) -> None:
    """Subtract that flow; and unless it is at its limit, its route from the other routes."""
    flows, route, shares = len(limits), rows[ROUTE], rows[GAINS]
    precision = rows[PRECISIONS, best]
    size = rows[PULLS, best] / greater(precision, rows[LEAST, best])
    is_free, size = size >= limits[best], greater(size, limits[best])
    for link in mine(links):
        route[link] = rows[LEFT + link, best]
    fill(shares, real(0))
    wait()
    for link in range(links if is_free else 0):
        left, part = rows[LEFT + link], route[link] / precision
        for flow in mine(flows):
            shares[flow] += left[flow] * part
    wait()
    put(shares, best, real(1))
    put(shares, flows, size)
    put(rows, (FREE if is_free else LIMITED, best), real(1) if is_free else size)
    wait()
    for link in range(links):
        left, part = rows[LEFT + link], route[link]
        for flow in mine(flows + 1):
            left[flow] -= shares[flow] * part

"""Hidden flows as series: each is a weighted sum of the links on its route."""

from math import erf, exp, pi, sqrt
from typing import NamedTuple

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels.fused.loops import greater, lesser, pick, real
from gpuad_kernels.routes import Sparse
from gpuad_kernels.series.covariance import precision_of
from gpuad_kernels.series.order import MISSING, deviation
from gpuad_kernels.series.team import by_series, each_series, mine, put, team_sum
from gpuad_kernels.series.windows import fill


class Rules(NamedTuple):
    """Of `rescale_variances`."""

    trim: float
    max_change: float  # as a factor, either way


def route_sums(loads: Array, paths: Sparse, factors: Array) -> Array:
    """(T, flows): `factors` times R' y, for `loads` y (T, links) and the `paths` of R."""
    (cells,) = by_series(loads)
    sums = namespace(loads).empty((len(factors), len(loads)), loads.dtype)
    each_series(_sum, sums, (1, 1), cells, *paths, factors, sums)
    return sums.T


def _sum(
    i: int,
    rows: Array,
    loads: Array,
    starts: Array,
    links: Array,
    shares: Array,
    factors: Array,
    out: Array,
) -> None:
    route = slice(starts[i], starts[i + 1])
    _add_route(loads, links[route], shares[route], factors[i], out[i])


def _add_route(loads: Array, links: Array, shares: Array, factor: float, out: Array) -> None:
    fill(out, real(0))
    for hop in range(len(links)):
        load, share = loads[links[hop]], shares[hop] * factor
        for t in mine(len(out)):
            out[t] += share * load[t]


def any_on_route(marks: Array, paths: Sparse) -> Array:
    """(T, flows): whether any link on a flow's route is marked, for booleans (T, links)."""
    xp, (cells,), (starts, links, shares) = namespace(marks), by_series(marks), paths
    found = xp.empty((len(starts) - 1, len(marks)), bool)
    like = xp.broadcast_to(xp.empty((), shares.dtype), found.shape)
    each_series(_any, like, (1, 1), cells, starts, links, shares, found)
    return found.T


def _any(
    i: int, rows: Array, marks: Array, starts: Array, links: Array, shares: Array, out: Array
) -> None:
    found = out[i]
    for t in mine(len(found)):
        found[t] = False
    for hop in range(starts[i], starts[i + 1]):
        marked = marks[links[hop]]
        for t in mine(len(found) if shares[hop] else 0):
            found[t] |= marked[t]


def rescale_variances(
    variances: Array,
    loads: Array,
    visible: Array,
    paths: Sparse,
    noise: tuple[Array, Array] | None,
    rules: Rules,
) -> Array:
    """(flows,): each of the `variances`, times that of R' y over r' inv(S) r.

    The variance of R' y is taken where the flow is `visible` (T, flows), within `trim` robust
    deviations. That is as robust as a median, and nearly as precise as a mean.

    Parameters
    ----------
    loads : (T, links)
        y. Their sums along the routes are never stored.
    noise
        inv(S) (links, links), and 1 for each link that counts; or None, to divide by nothing.
    """
    xp, (cells, seen), trim = namespace(loads), by_series(loads, visible), rules.trim
    variances, rescaled = xp.ascontiguousarray(variances), xp.empty(len(seen), loads.dtype)
    like = xp.broadcast_to(rescaled[:, None], seen.shape)
    of_normal = 1 - trim * sqrt(2 / pi) * exp(-(trim**2) / 2) / erf(trim / sqrt(2))
    inverse, present = noise or (cells[:0], rescaled[:0])
    args = variances, cells, seen, *paths, inverse, present, (*rules, of_normal), rescaled
    each_series(_rescale, like, (2, len(loads)), *args)
    return rescaled


def _rescale(
    i: int,
    rows: Array,
    variances: Array,
    loads: Array,
    visible: Array,
    starts: Array,
    links: Array,
    shares: Array,
    inverse: Array,
    present: Array,
    rules: tuple[float, ...],
    out: Array,
) -> None:
    (trim, most, of_normal), sums, route = rules, rows[0], slice(starts[i], starts[i + 1])
    _add_route(loads, links[route], shares[route], real(1), sums)
    for t in mine(len(sums)):
        sums[t] = pick(visible[i, t], sums[t], real(MISSING))
    limit, total, count = trim * deviation(sums, real(0), rows[1]), real(0), real(0)
    for t in mine(len(sums)):
        kept = pick(abs(sums[t]) <= limit, sums[t], real(0))
        total += kept * kept
        count += real(abs(sums[t]) <= limit)
    change = team_sum(total) / greater(team_sum(count), real(1)) / of_normal
    if len(inverse):
        precision = precision_of(links[route], shares[route], inverse, present)
        change = pick(precision > real(0), change / precision, real(0))
    put(out, i, variances[i] * lesser(greater(change, real(1) / most), most))

"""Hidden flows as series: each is a weighted sum of the links on its route."""

from math import erf, exp, pi, sqrt

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels.fused.loops import greater, pick, real
from gpuad_kernels.routes import Sparse
from gpuad_kernels.series.order import MISSING, deviation
from gpuad_kernels.series.team import by_series, each_series, mine, put, team_sum
from gpuad_kernels.series.windows import fill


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


def trimmed_variances(loads: Array, visible: Array, paths: Sparse, trim: float) -> Array:
    """(flows,): the variance of R' y where `visible` (T, flows), within `trim` robust deviations.

    It is as robust as a median, and nearly as precise as a mean. The sums are never stored.
    """
    cells, seen = by_series(loads, visible)
    variances = namespace(loads).empty(len(seen), loads.dtype)
    like = namespace(loads).broadcast_to(variances[:, None], seen.shape)
    of_normal = 1 - trim * sqrt(2 / pi) * exp(-(trim**2) / 2) / erf(trim / sqrt(2))
    args = cells, seen, *paths, float(trim), of_normal, variances
    each_series(_trim, like, (2, len(loads)), *args)
    return variances


def _trim(
    i: int,
    rows: Array,
    loads: Array,
    visible: Array,
    starts: Array,
    links: Array,
    shares: Array,
    trim: float,
    of_normal: float,
    out: Array,
) -> None:
    sums, route = rows[0], slice(starts[i], starts[i + 1])
    _add_route(loads, links[route], shares[route], real(1), sums)
    for t in mine(len(sums)):
        sums[t] = pick(visible[i, t], sums[t], real(MISSING))
    limit, total, count = trim * deviation(sums, real(0), rows[1]), real(0), real(0)
    for t in mine(len(sums)):
        kept = pick(abs(sums[t]) <= limit, sums[t], real(0))
        total += kept * kept
        count += real(abs(sums[t]) <= limit)
    put(out, i, team_sum(total) / greater(team_sum(count), real(1)) / of_normal)

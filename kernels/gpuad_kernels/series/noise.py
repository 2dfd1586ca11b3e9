"""A series' noise, as a power of its level; and the unit in which it counts."""

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels.fused.loops import exp, greater, lesser, log, pick, real
from gpuad_kernels.series.order import MAD_TO_DEVIATION, MISSING, extent, median
from gpuad_kernels.series.team import by_series, each_series, mine, put, team_sum, wait

# Between counts (0.5) and noise in proportion (1). A level that hardly varies keeps it.
FIRST_EXPONENT = 0.75
EXPONENT_ROUNDS = 2
EXPONENT_RIDGE = 2.0
CLIP_DEVIATIONS = 3
# A jump is a unit of counting if it comes this often.
MIN_SMALLEST_JUMPS = 20


def fit_power_law(residual: Array, observed: Array, levels: Array, least: float) -> Array:
    """(2, n): s and b, such that `residual` (T, n) has the deviation s `levels`^b.

    At a series' geometric mean level, that is `least` or more.
    """
    cells = by_series(residual, observed, levels)
    found = namespace(residual).empty((2, len(cells[0])), residual.dtype)
    each_series(_fit, cells[0], (2, len(residual)), *cells, float(least), found)
    return found


def _fit(
    i: int, rows: Array, residual: Array, observed: Array, levels: Array, least: float, out: Array
) -> None:
    logs, sizes, seen = rows[0], rows[1], observed[i]
    count = centre = leverage = real(0)
    for t in mine(len(logs)):
        logs[t] = log(levels[i, t]) * real(seen[t])
        count += real(seen[t])
        centre += logs[t]
    count = greater(team_sum(count), real(1))
    centre = team_sum(centre) / count
    for t in mine(len(logs)):
        logs[t] = (logs[t] - centre) * real(seen[t])
        leverage += logs[t] * logs[t]
    leverage = team_sum(leverage) + real(EXPONENT_RIDGE)

    exponent, scale = real(FIRST_EXPONENT), least
    for done in range(EXPONENT_ROUNDS + 1):
        if done:  # Newton's step towards magnitudes that do not depend on the level.
            total = slope = real(0)
            for t in mine(len(logs)):
                size = lesser(sizes[t] / scale, real(CLIP_DEVIATIONS)) * real(seen[t])
                total += size
                slope += size * logs[t]
            exponent += team_sum(slope) / leverage / (team_sum(total) / count + least)
            exponent = lesser(greater(exponent, real(0)), real(1))
        for t in mine(len(logs)):
            size = abs(residual[i, t]) * exp(-exponent * logs[t])
            sizes[t] = pick(seen[t], size, real(MISSING))
        scale = greater(real(MAD_TO_DEVIATION) * median(sizes), least)
    put(out[0], i, scale * exp(-exponent * centre))
    put(out[1], i, exponent)


def counting_unit(values: Array, observed: Array, blips: int) -> Array:
    """(n,): the smallest jump if it recurs, or if `blips` single steps have it; else 0."""
    cells = by_series(values, observed)
    units = namespace(values).empty(len(cells[0]), values.dtype)
    each_series(_count, cells[0], (1, len(values)), *cells, float(blips), units)
    return units


def _count(i: int, rows: Array, values: Array, observed: Array, blips: float, out: Array) -> None:
    jumps, after, seen_after = rows[0, :-1], values[i, 1:], observed[i, 1:]
    for t in mine(len(jumps)):
        jump = abs(after[t] - values[i, t])
        jumps[t] = pick(observed[i, t] & seen_after[t] & (jump > real(0)), jump, real(MISSING))
    count, _, smallest = extent(jumps)
    limit, back, singles, pairs = real(1.01) * smallest, jumps[1:], real(0), real(0)
    for t in mine(len(jumps)):
        singles += real(jumps[t] <= limit)
    wait()
    for t in mine(len(back)):
        pairs += real((jumps[t] <= limit) & (back[t] <= limit))
    recurs = (team_sum(singles) >= real(MIN_SMALLEST_JUMPS)) | (team_sum(pairs) >= blips)
    put(out, i, smallest if recurs & (count > real(0)) else real(0))

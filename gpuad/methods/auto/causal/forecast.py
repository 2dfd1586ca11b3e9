"""The baseline of the next cycle: level + daily habit + weekly habit, as in `baseline`."""

from math import log
from typing import NamedTuple

from gpuad.backend.arrays import Array, namespace, parts_of
from gpuad.core.sliding import flank_sum
from gpuad.core.statistics import (
    fill_zeros,
    in_units,
    masked_mean,
    robust_deviation,
    step_noise,
    typical_size,
)
from gpuad.events.significance import MIN_CROWD_SERIES
from gpuad.methods.auto import noise
from gpuad.methods.auto.baseline import MAX_NEGATIVE_SHARE
from gpuad.methods.auto.causal.memory import CYCLES, WEEKS, Memory, last_steps
from gpuad.methods.auto.factors import WEEKEND_SHARES
from gpuad.methods.auto.habits import SMOOTH_SHARE, estimate_habit
from gpuad.methods.auto.logscale import LogScale
from gpuad_kernels.median import masked_median

MAX_LEVEL_STEPS = 512
# One fewer than in a batch, which also sees the blip that it judges.
MIN_BLIPS = noise.MIN_BLIPS - 1
# What noise a sharp habit keeps is added to every jump of the forecast, so it must stand out more.
JITTER_FACTOR = 5.0  # fitted
# The drift follows a weekend that is quieter by fewer deviations than this.
WEEKEND_DEVIATIONS = 3


class Scales(NamedTuple):
    """Arrays (n,) that say on which scale a series is fitted, and how noisy it is there."""

    typical: Array
    counting_unit: Array
    amounts: Array
    negative: Array
    spread: Array  # of the logarithms, from one cycle to the next
    jitter: Array  # and from one step to the next

    @property
    def logs(self) -> LogScale:
        return LogScale.of(self.amounts, self.counting_unit, self.negative)

    def of(self, series: Array | slice) -> "Scales":
        return Scales(*(part[series] for part in self))

    def to_logs(self, loads: Array) -> tuple[Array, Array]:
        """Of `loads` with NaN: the logarithms with 0, and where they were observed."""
        xp = namespace(loads)
        observed = ~xp.isnan(loads)
        return self.logs.forward(in_units(xp.where(observed, loads, 0), self.typical)), observed


def learn_scales(memory: Memory) -> Scales:
    """From the last window."""
    loads, lag = memory.loads[-memory.window :], memory.cycle
    xp = namespace(loads)
    observed = ~xp.isnan(loads)
    values = xp.where(observed, loads, 0)
    typical = fill_zeros(typical_size(values, observed))
    unit = in_units(_counting_unit(memory.loads), typical)
    negative = masked_mean((values < 0).astype(values.dtype), observed)
    scales = Scales(typical, unit, negative <= MAX_NEGATIVE_SHARE, negative > 0, unit, unit)
    logs = scales.to_logs(loads)[0]
    spread = jitter = xp.maximum(step_noise(logs, observed), scales.logs.least_noise)
    if 0 < lag < len(logs):
        changes = robust_deviation(logs[lag:] - logs[:-lag], observed[lag:] & observed[:-lag])
        spread = xp.maximum(changes / 2**0.5, scales.logs.least_noise)
    return scales._replace(spread=spread, jitter=jitter)


def forecast(memory: Memory, scales: Scales, steps: int, weekly: bool = True) -> Array:
    """(1 + steps, n), in typical sizes: the last step, and up to a cycle of the next."""
    xp, cycle = namespace(memory.loads), memory.cycle
    logs, observed = scales.to_logs(memory.loads[-memory.window :])
    level = _level(logs, observed)
    if not 0 < cycle < len(logs):
        return xp.broadcast_to(scales.logs.back(level), (1 + steps, len(level)))

    def habit(values: Array, seen: Array) -> Array:
        return estimate_habit(values, seen, reach, scales.spread, scales.jitter, JITTER_FACTOR)

    reach, rows = int(SMOOTH_SHARE * cycle), min(CYCLES, -(-len(logs) // cycle)) * cycle
    days = last_steps(xp.where(observed, logs - level, xp.nan), rows).reshape(-1, cycle, len(level))
    seen = ~xp.isnan(days)
    # Until every phase has recurred, a habit would break off at those that have not.
    daily = habit(xp.where(seen, days, 0), seen) * memory.reaches_back(2)
    # With a margin, since smoothing takes the two ends for neighbours.
    margin = reach + 1
    ahead = xp.arange(-margin, steps + margin)
    fit = daily[ahead % cycle]
    weeks = min((len(memory.loads) + steps) // memory.week, WEEKS)
    if weekly and weeks > 1 and steps + margin <= memory.week:
        ends = [len(memory.loads) - back * memory.week for back in range(weeks)]
        levels = [_level_beside(daily, memory.loads[:end][-memory.week :], scales) for end in ends]
        then = [
            last_steps(memory.loads[: max(end - memory.week + steps + margin, 0)], len(ahead))
            for end in ends
        ]
        values, seen = scales.to_logs(xp.stack(then))
        fit = fit + habit((values - xp.stack(levels)[:, None] - fit) * seen, seen)
    if weekly and memory.week <= len(memory.loads) < 2 * memory.week:
        fit = fit + _first_weekend(memory, scales, level + daily, ahead)
    return scales.logs.back(level + fit[margin - 1 : margin + steps])


def _first_weekend(memory: Memory, scales: Scales, usual: Array, ahead: Array) -> Array:
    """(ahead, n): a fall that most series shared for a day or more, exactly a week before.

    One weekend is no habit of a single series, but it is of a whole network, as in `common`.
    `usual` (cycle, n) is the fit to the logarithms so far.
    """
    xp, week, cycle = namespace(usual), memory.week, memory.cycle
    if usual.shape[1] < MIN_CROWD_SERIES or week != CYCLES * cycle:
        return xp.zeros_like(usual[:1])
    logs, observed = scales.to_logs(memory.loads[-week:])
    residual, busy = logs - usual[xp.arange(week) % cycle], observed & scales.amounts
    shared = masked_median(residual.T, busy.T)
    least = WEEKEND_DEVIATIONS * xp.median(scales.spread)
    low = (shared < -least) & (shared > log(WEEKEND_SHARES[0]))
    # Most of the steps within a cycle must agree, so a fall of under a cycle drops out.
    ring = xp.concatenate([low[-cycle:], low, low[:cycle]]).astype(usual.dtype)
    lasting = (flank_sum(ring, cycle) + ring > cycle)[cycle:-cycle]
    depths = masked_median(residual, busy & lasting[:, None])
    depths = xp.clip(depths, log(WEEKEND_SHARES[0]), 0)
    # From the third week on, the weekly habit has two weekends to go by.
    return (lasting[ahead % week] & (len(memory.loads) + ahead < 2 * week))[:, None] * depths


def _counting_unit(loads: Array) -> Array:
    """From all that is remembered, since an error counter may tick once in days."""
    xp = namespace(loads)
    parts = (loads[:, part] for part in parts_of(loads, axis=1))
    return xp.concatenate([noise.counting_unit(part, ~xp.isnan(part), MIN_BLIPS) for part in parts])


def _level_beside(daily: Array, loads: Array, scales: Scales) -> Array:
    """Of `loads` that end with a cycle. Without the habit, an outage would move their median."""
    logs, observed = scales.to_logs(_thin(loads, MAX_LEVEL_STEPS // 4))
    phases = _thin(namespace(loads).arange(-len(loads), 0), MAX_LEVEL_STEPS // 4) % len(daily)
    return masked_median(logs - daily[phases], observed)


def _level(logs: Array, observed: Array) -> Array:
    return masked_median(_thin(logs), _thin(observed))


def _thin(rows: Array, most: int = MAX_LEVEL_STEPS) -> Array:
    # An odd stride is less likely to keep to one phase of a short cycle.
    return rows[:: len(rows) // most | 1]

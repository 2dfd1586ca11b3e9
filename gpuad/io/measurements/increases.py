"""One counter's increases, through wraps, resets, failed polls and wrong readings."""

import numpy as np

# SNMP counters have 32 or 64 bits. Prometheus's exporter wraps the latter at 2^53 to fit a float.
WIDTHS = (32, 53, 64)
# A fall is a wrap if it implies at most this many times the highest rate of the polls nearby,
PLAUSIBLE_RATE_FACTOR = 3
NEARBY_POLLS = 6
# or if it implies so small a share of the range that a reset would rarely look like it.
PLAUSIBLE_RANGE_SHARE = 1e-3
# A first reading is wrong if the rate after it is this many times any that follows soon.
ABSURD_RATE_FACTOR = 100

_WRAPS = "wraps were undone"
_RESETS = "steps at a reset or a wrong reading were left missing"
_HIDDEN = "steps after a missed poll may hide a wrap and were left missing"
_REPEATS = "repeated readings were taken for missed polls and left missing"
_TOO_FAST = (
    "falls came so often that the readings may not be running totals, or may wrap more than "
    "once between polls and need 64-bit counters"
)


def find_rates(
    totals: np.ndarray, seconds: np.ndarray, modulus: int
) -> tuple[np.ndarray, dict[str, int]]:
    """The rate in each interval, and how many repairs of each kind it took."""
    increases, elapsed = np.diff(totals).astype(float), np.diff(seconds)
    falls = np.flatnonzero(increases < 0)
    increases[falls] = np.nan
    _drop_failed_polls(totals, increases, elapsed)
    plain = increases / elapsed
    wraps = 0
    for fall in falls[totals[falls + 1] != 0] if len(falls) else ():
        wrapped = modulus - totals[fall] + totals[fall + 1]
        # The intervals beside a fall may be those of a wrong reading, so they count only alone.
        nearby = _nearby(plain, fall, 1)
        usual = np.max(nearby if len(nearby) else _nearby(plain, fall, 0), initial=0)
        plausible = PLAUSIBLE_RATE_FACTOR * usual * elapsed[fall]
        is_wrap = wrapped <= max(plausible, PLAUSIBLE_RANGE_SHARE * modulus)
        wrong = _wrong_reading(totals, elapsed, fall, nearby, modulus, is_wrap)
        if wrong is not None:
            increases[max(wrong.start - 1, 0) : wrong.stop] = np.nan
        elif is_wrap:
            increases[fall] = wrapped
            wraps += 1
    counts = {_WRAPS: wraps, _RESETS: int(np.isnan(increases).sum())}
    counts[_TOO_FAST] = len(falls) if len(falls) > max(3, len(increases) / 3) else 0
    counts[_REPEATS] = _skip_missed_polls(increases, elapsed)
    counts[_HIDDEN] = _skip_hidden_wraps(increases, elapsed, modulus)
    return increases / elapsed, counts


def _nearby(rates: np.ndarray, place: int, gap: int) -> np.ndarray:
    """The known rates within reach of `place`, and more than `gap` intervals from it."""
    before = rates[max(place - NEARBY_POLLS, 0) : max(place - gap, 0)]
    both = np.concatenate([before, rates[place + gap + 1 : place + NEARBY_POLLS + 1]])
    return both[~np.isnan(both)]


def _drop_failed_polls(totals: np.ndarray, increases: np.ndarray, elapsed: np.ndarray) -> None:
    """Zeros end in a leap back to the true total, which is not traffic. Nor is one at the start."""
    for first, after in _runs(totals == 0):
        if after == len(totals):
            increases[first if first else len(totals) :] = np.nan
        elif first and (
            totals[after] >= totals[first - 1]
            or _leaps(increases, elapsed, after - 1, PLAUSIBLE_RATE_FACTOR)
        ):
            increases[first - 1 : after] = np.nan
        elif not first and _leaps(increases, elapsed, after - 1, PLAUSIBLE_RATE_FACTOR):
            increases[:after] = np.nan
    if _leaps(increases, elapsed, 0, ABSURD_RATE_FACTOR):
        increases[0] = np.nan


def _leaps(increases: np.ndarray, elapsed: np.ndarray, place: int, factor: float) -> bool:
    soon = slice(place + 1, place + 1 + NEARBY_POLLS)
    later = np.nan_to_num(increases[soon] / elapsed[soon]).max(initial=0)
    return bool(increases[place] / elapsed[place] > factor * later > 0)


def _wrong_reading(
    totals: np.ndarray,
    elapsed: np.ndarray,
    fall: int,
    nearby: np.ndarray,
    modulus: int,
    is_wrap: bool,
) -> range | None:
    """The readings beside a fall without which the counter goes on as usual, if there are any."""
    low = (
        range(fall + 1, fall + 1 + count) for count in range(1, 1 if is_wrap else NEARBY_POLLS + 1)
    )
    usual = np.median(nearby) if len(nearby) else np.inf
    for wrong in (range(fall + 1, fall + 2), range(fall, fall + 1), *low):
        before, after = wrong.start - 1, wrong.stop
        if before < 0 or after >= len(totals):
            continue
        rate = (totals[after] - totals[before]) % modulus / elapsed[before:after].sum()
        # With them, the counter would have gone round once more.
        path = sum((totals[i + 1] - totals[i]) % modulus for i in range(before, after))
        if path < modulus:
            continue
        fits = usual / 2 <= rate <= 2 * usual and path / elapsed[before:after].sum() > 2 * usual
        rises = totals[after] >= totals[before] and rate <= ABSURD_RATE_FACTOR * usual
        if fits or (rises and not is_wrap):
            return wrong
    return None


def _skip_hidden_wraps(increases: np.ndarray, elapsed: np.ndarray, modulus: int) -> int:
    """Blank, in place, each long interval in which the counter could have gone round once more."""
    rates, hidden = increases / elapsed, 0
    for gap in np.flatnonzero((elapsed > 1.5 * np.median(elapsed)) & ~np.isnan(increases)):
        nearby = _nearby(rates, int(gap), 0)
        if len(nearby) and increases[gap] + modulus <= 2 * np.median(nearby) * elapsed[gap]:
            increases[gap] = np.nan
            hidden += 1
    return hidden


def _skip_missed_polls(increases: np.ndarray, elapsed: np.ndarray) -> int:
    """Merge, in place, each standstill that the next reading makes up for. Count its polls.

    Prometheus repeats the last reading when a poll fails. After a real outage, the counter does
    not catch up.
    """
    still = increases == 0
    if still.mean() > 0.5:  # On a mostly idle link, a standstill is no surprise.
        return 0
    skipped = 0
    for first, after in _runs(still):
        if first == 0 or after == len(increases):
            continue
        rate_before, pause = increases[first - 1] / elapsed[first - 1], elapsed[first:after].sum()
        made_up = increases[after] - rate_before * elapsed[after]
        if 0.5 < made_up / (rate_before * pause) < 2:
            increases[first:after] = np.nan
            elapsed[after] += pause
            skipped += int(after - first)
    return skipped


def _runs(mask: np.ndarray) -> np.ndarray:
    """The first position of each run of True, and the position after it."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)

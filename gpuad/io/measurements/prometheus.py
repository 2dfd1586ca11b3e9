"""The JSON answer to a range query, from Prometheus or a server that speaks its API."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError
from gpuad.core.polling import polling_step, round_step
from gpuad.io.files import naming
from gpuad.io.head import Head
from gpuad.io.json_files import expecting, read_values
from gpuad.io.measurements.labelled import Labelled, gather
from gpuad.io.options import Options
from gpuad.io.polls import Polls
from gpuad.io.settling import Found, settle

# For so long, a range query repeats a series' last sample.
LOOKBACK = pd.Timedelta(minutes=5).value
MIN_CHANGES = 8


def recognise(head: Head) -> bool:
    return head.text.startswith("{") and bool(head.keys & {"resulttype", "errortype"})


def is_prometheus(head: bytes) -> bool:
    """Whether the first bytes of a file look like an answer from Prometheus."""
    return recognise(Head(Path(), head))


def read_prometheus(path: str | Path, *, counters: bool | None = None) -> pd.DataFrame:
    """Read a saved answer from `/api/v1/query_range`: a column for each series, in UTC.

    Counters become rates per second. `counters` says whether the series are counters; by default
    each metric's name decides.
    """
    options = Options(counters=counters)
    with naming(path):
        return settle(read(Path(path), options), options, "")


def read(path: Path, options: Options) -> Found:
    notices = list[str]()
    with expecting("Prometheus answer", "Save the output of /api/v1/query_range unchanged"):
        answers = read_values(path, options.encoding, notices)
        series = [one for answer in answers for one in series_in(answer, notices)]
        if not series:
            raise InputError("the query matched no series. Check its labels and time range.")
        return without_repeats(gather(series, notices), options.counters)


def series_in(answer: dict[str, Any], notices: list[str]) -> list[Labelled]:
    """The series of one answer. What the server remarked goes to `notices`."""
    if answer.get("status") == "error":
        cause = f"{answer.get('errorType')}: {answer.get('error')}"
        raise InputError(f"the query failed ({cause}). Correct it.")
    data = answer.get("data", answer)
    if data["resultType"] != "matrix":
        raise InputError(f"the result is a {data['resultType']}. Use /api/v1/query_range.")
    notices += [f"Prometheus warned: {warning}" for warning in answer.get("warnings") or ()]
    notices += [f"Prometheus remarked: {info}" for info in answer.get("infos") or ()]
    if answer.get("isPartial"):
        notices.append("The answer is partial: some of the server's storage did not reply.")
    plain = [one for one in data["result"] if one.get("values")]
    if histograms := sum(len(one.get("histograms") or ()) for one in data["result"]):
        remedy = "Query histogram_sum(...) or histogram_count(...) to get numbers"
        if not plain:
            raise InputError(f"the samples are native histograms. {remedy}.")
        notices.append(f"Left out {histograms:,} samples that are native histograms. {remedy}.")
    return [Labelled(dict(one["metric"]), *zip(*one["values"], strict=True)) for one in plain]


def without_repeats(found: Found, counters: bool | None) -> Found:
    """Without the samples that the server repeated, for want of a newer one."""
    polls = found.series
    assert isinstance(polls, Polls)
    if len(polls.times) < 3:
        return found
    polls = polls.take(np.lexsort((polls.at, polls.of)))
    ticks, notices = polls.ticks, list(found.notices)
    step = polling_step(ticks)
    follows = np.append(False, (np.diff(polls.of) == 0) & (np.diff(ticks) < 1.5 * step))
    repeats = follows & np.append(False, polls.values[1:] == polls.values[:-1])
    is_counter = found.which_count(counters)
    kept = ~_stale(ticks, follows, repeats)
    if stale := np.count_nonzero(~kept):
        notices.append(f"Left {stale:,} samples missing that only repeat a series' last one.")
    if (longer := _scrape_step(ticks, polls.of, ~repeats & is_counter[polls.of], step)) > step:
        kept &= (ticks - ticks.min()) % longer == 0
        notices.append(
            f"The counters change less often than the query's step, so it is {longer / 1e9:g} s."
        )
    polls = polls.take(kept)
    order = polls.times.argsort()
    return replace(
        found,
        series=replace(polls, times=polls.times[order], at=order.argsort()[polls.at]),
        notices=notices,
    )


def _stale(ticks: np.ndarray, follows: np.ndarray, repeats: np.ndarray) -> np.ndarray:
    """The repeats with which a series that was changing ends, or pauses."""
    fresh = np.flatnonzero(~repeats)
    run, last = np.cumsum(~repeats) - 1, np.append(fresh[1:], len(ticks)) - 1
    ends = ~np.append(follows, False)[last + 1] & (ticks[last] < ticks.max())
    was_changing = follows[fresh] & (ticks[last] - ticks[fresh] <= LOOKBACK)
    return repeats & (ends & was_changing)[run]


def _scrape_step(ticks: np.ndarray, of: np.ndarray, changes: np.ndarray, step: int) -> int:
    """The least multiple of `step` that spans whole scrapes, if the counters show theirs."""
    gaps = np.diff(ticks[changes])[np.diff(of[changes]) == 0]
    if len(gaps) < MIN_CHANGES:
        return step
    usual = gaps[abs(gaps - np.median(gaps)) <= step]
    scrape = round_step(usual.mean())
    is_steady = len(usual) > 0.8 * len(gaps) and abs(scrape - usual.mean()) < 0.05 * scrape
    return (
        math.lcm(step, scrape)
        if is_steady and step < scrape <= LOOKBACK and step % 10**9 == 0
        else step
    )

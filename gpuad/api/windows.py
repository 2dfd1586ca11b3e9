"""Long histories as overlapping windows."""

import os
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gpuad.cluster.arrays import DaskRows
from gpuad.core.errors import InputError
from gpuad.core.observation import Observation, observe
from gpuad.core.period import choose_period
from gpuad.io.tables.lazy import ParquetRows

# The rows of a lazy source that give its names, and its period if the times do not.
PROBE_ROWS = 8192


@dataclass(frozen=True)
class Window:
    """The steps that are fitted, and those among them whose results are kept."""

    fitted: slice
    kept: slice


def plan_windows(steps: int, length: int, margin: int) -> list[Window]:
    """Kept parts that tile the steps, each fitted with `margin` more on both sides.

    A short last part reaches further back, so that no fit sees fewer than `length` steps.
    """
    edges = [*range(0, max(1, steps - length // 2), length), steps]
    return [
        Window(
            slice(max(0, min(first - margin, stop - length)), min(steps, stop + margin)),
            slice(first, stop),
        )
        for first, stop in pairwise(edges)
    ]


@dataclass(frozen=True)
class History:
    """Checked input on the host. With a `source`, it is only a sample, and the rows are unread."""

    sample: Observation
    times: pd.Index
    source: ParquetRows | DaskRows | None = None

    def part(self, rows: slice) -> "History":
        """Those rows alone, which is all that a worker is sent."""
        held = slice(0, 0) if self.source else rows
        sample = replace(
            self.sample,
            values=self.sample.values[held],
            observed=self.sample.observed[held],
            labels=replace(self.sample.labels, times=self.times[rows]),
            routing=replace(self.sample.routing),
            notices=(),
        )
        return History(sample, self.times[rows], self.source and self.source.part(rows))

    def read(self) -> Observation | None:
        """All rows; None if nothing was observed in them."""
        if self.source is None:
            return self.sample if self.sample.observed.any() else None
        table = self.source.read()
        if _is_blank(table):
            return None
        rows = observe(table, period=1)
        return replace(self.sample, values=rows.values, observed=rows.observed)


def open_history(data: Any, given: dict[str, Any]) -> History:
    """`data` and the other arguments of `observe`. A Parquet path or a Dask array stays unread."""
    source: ParquetRows | DaskRows
    if isinstance(data, str | os.PathLike):
        source, times = ParquetRows.open(data)
    elif DaskRows.can_read(data):
        if np.isnan(data.shape).any():
            raise InputError("data's shape is unknown. Call its compute_chunk_sizes() first.")
        source, times = DaskRows(data), pd.RangeIndex(len(data))
    else:
        whole = observe(data, **given, device="cpu")
        return History(whole, whole.labels.times)
    if given["mask"] is not None:
        raise InputError("mask cannot go with data that is read lazily. Mark gaps with NaN.")
    for first in range(0, max(1, len(times)), PROBE_ROWS):
        table = source.part(slice(first, first + PROBE_ROWS)).read()
        if not _is_blank(table):
            break
    unperiodic: dict[str, Any] = given | {"period": 1}
    sample = observe(table, **unperiodic)
    notices = list(sample.notices)
    period = choose_period(given["period"], times, sample.values, sample.observed, notices)
    return History(replace(sample, period=period, notices=tuple(notices)), times, source)


def _is_blank(table: Any) -> bool:
    return bool(pd.isna(np.asarray(table)).all())

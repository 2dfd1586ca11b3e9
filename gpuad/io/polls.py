"""Values with a time and a series each, and the table that they make."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gpuad.core import timegrid
from gpuad.core.polling import are_staggered
from gpuad.io.zones import in_zone, repeated_hours

# Below this share of filled cells, the series may be polled at different moments.
FULL_SHARE = 0.98


@dataclass(frozen=True)
class Polls:
    """Poll i has `values[i]`, for the series `names[of[i]]` at `times[at[i]]`."""

    times: pd.Index
    at: np.ndarray
    names: pd.Index
    of: np.ndarray
    values: np.ndarray  # floats, or Python numbers where they must be exact

    @classmethod
    def of_table(cls, table: pd.DataFrame) -> "Polls":
        """The cells that are not missing."""
        at, of = np.nonzero(table.notna().to_numpy())
        return cls(table.index, at, table.columns, of, table.to_numpy()[at, of])

    def take(self, rows: np.ndarray) -> "Polls":
        """Those polls, with only the times that they use."""
        at, used = pd.factorize(self.at[rows])
        return Polls(self.times[used], at, self.names, self.of[rows], self.values[rows])

    def append(self, other: "Polls") -> "Polls":
        """Both, with the series matched by name."""
        names = self.names.append(other.names.difference(self.names, sort=False))
        at = np.concatenate([self.at, other.at + len(self.times)])
        of = np.concatenate([self.of, names.get_indexer(other.names)[other.of]])
        values = np.concatenate([self.values, other.values])
        return Polls(self.times.append(other.times), at, names, of, values)

    @property
    def ticks(self) -> np.ndarray:
        """Each poll's time, in nanoseconds."""
        return timegrid.as_ticks(self.times)[self.at]

    def in_zone(self, timezone: str, notices: list[str]) -> "Polls":
        """As `zones.in_zone`. Each series passes through a repeated hour on its own."""
        repeated = repeated_hours(self.times, timezone)
        if not repeated.any():
            return replace(self, times=in_zone(self.times, timezone, notices))
        times, at = self.times[self.at], np.flatnonzero(repeated[self.at])
        zoned = pd.Series(in_zone(times.where(~repeated[self.at]), timezone, notices))
        said = list[str]()
        for _, rows in pd.Series(at).groupby(self.of[at]):
            zoned.iloc[rows] = in_zone(times[rows], timezone, said)
        notices.extend(said[:1])
        at, times = pd.factorize(pd.DatetimeIndex(zoned))
        return replace(self, times=times.rename(self.times.name), at=at)

    def are_staggered(self) -> bool:
        if len(self.at) >= FULL_SHARE * len(self.times) * len(self.names) or not self._has_steps:
            return False
        if timegrid.follows_calendar(self.times.sort_values()):
            return False
        return are_staggered(self.ticks, self.of, timegrid.as_ticks(self.times))

    def to_table(self, step: int | None, notices: list[str]) -> pd.DataFrame:
        """A column a series: on a grid if a `step` is given, or if the polls are staggered."""
        if not (self._has_steps if step else self.are_staggered()):
            return self.as_written()
        series = self.of.astype(np.int64)
        placed = timegrid.place_polls(self.times[self.at], series, step)
        notices.extend(placed.notices)
        means = timegrid.average_polls(placed, series, self.values, len(self.names))
        return pd.DataFrame(means, placed.times, self.names, copy=False)

    def as_written(self) -> pd.DataFrame:
        """A row a time. A series' second value for a time gets a second row."""
        times, width = self.times, len(self.names)
        timegrid.require_size(len(times), width)
        if len(self.at) == len(times) * width:  # Most long tables are in the order of a wide one.
            at, of = (codes.reshape(len(times), width) for codes in (self.at, self.of))
            if (of == np.arange(width, dtype=of.dtype)).all() and (
                np.arange(len(times), dtype=at.dtype) == at.T
            ).all():
                return pd.DataFrame(
                    self.values.reshape(at.shape),
                    times,
                    self.names,
                    copy=not self.values.flags.writeable,
                )
        cells = np.multiply(self.at, width, dtype=np.int64)
        cells += self.of
        filled = np.zeros(len(times) * width, dtype=bool)
        filled[cells] = True
        if np.count_nonzero(filled) < len(cells):
            repeat = pd.Series(cells).groupby(cells).cumcount().to_numpy()
            at, rows = pd.factorize(repeat * len(times) + self.at)
            times, cells = times[rows % len(times)], at * width + self.of
            timegrid.require_size(len(times), width)
        wide = np.full(len(times) * width, np.nan, dtype=self.values.dtype)
        wide[cells] = self.values
        return pd.DataFrame(wide.reshape(len(times), width), times, self.names, copy=False)

    @property
    def _has_steps(self) -> bool:
        timed = isinstance(self.times, pd.DatetimeIndex) and len(self.at) > 1
        return timed and bool(np.ptp(self.ticks))

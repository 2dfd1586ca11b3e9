"""Adding flows up into a traffic matrix, in memory that does not grow with their number."""

from collections import Counter

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, listing
from gpuad.core.timegrid import ALWAYS_ALLOWED_STEPS, MAX_STEPS_PER_ROW

MAX_PAIRS = 50_000
MAX_CELLS = 100_000_000
MAX_SPAN_DAYS = 5 * 366
# A pair is missing while the exporters that carry more than this share of its bytes are silent.
SILENT_SHARE = 0.1
# A step at either end is cut short if the export misses more than this share of it.
CUT_SHARE = 0.05
NEARBY_STEPS = 3

_DAY = 86_400_000


class FlowMatrix:
    """Bytes by time step and pair. Times are whole milliseconds since 1970."""

    def __init__(self, step: int) -> None:
        self.step = step
        self.bytes = _Grid(step, "pairs")
        self.records = _Grid(step, "exporters")
        self.bytes_by_route: Counter[tuple[int, int]] = Counter()
        self.earliest_end, self.latest_start = np.inf, -np.inf
        self.earliest_start, self.latest_end = np.inf, -np.inf
        self.total_duration = 0.0

    def add(self, flows: pd.DataFrame) -> None:
        """Spread each flow (start, end, bytes, pair, exporter) evenly over its duration."""
        start, end, size = (flows[name].to_numpy() for name in ("start", "end", "bytes"))
        end = np.maximum(end, start + 1)
        duration = end - start
        self.earliest_end = min(self.earliest_end, end.min())
        self.latest_start = max(self.latest_start, start.max())
        self.earliest_start = min(self.earliest_start, start.min())
        self.latest_end = max(self.latest_end, end.max())
        self.total_duration += duration.sum(dtype=float)
        slot, last = start // self.step, (end - 1) // self.step
        pair = self.bytes.make_room(flows["pair"], slot.min(), last.max())
        exporter = self.records.make_room(flows["exporter"], slot.min(), last.max())
        self.bytes_by_route.update(pd.Series(size).groupby([pair, exporter]).sum().to_dict())
        if len(self.bytes_by_route) > 20 * MAX_PAIRS:
            raise InputError("too many exporters report each pair. Use --keys router,bgp_next_hop.")

        running = np.arange(len(flows))
        while len(running):
            opens = slot * self.step
            until = np.minimum(end[running], opens + self.step)
            share = (until - np.maximum(start[running], opens)) / duration[running]
            self.bytes.add(slot, pair[running], size[running] * share)
            self.records.add(slot, exporter[running], share)
            goes_on = slot < last[running]
            running, slot = running[goes_on], slot[goes_on] + 1

    def rates(self) -> tuple[pd.DataFrame, list[str]]:
        """Bytes per second, stamped at each step's start, and notices."""
        silent = self.records.values() == 0
        steps, heard = len(silent), int((~silent).any(axis=1).sum())
        if steps > max(ALWAYS_ALLOWED_STEPS, MAX_STEPS_PER_ROW * heard):
            raise InputError(
                f"only {heard:,} of the {steps:,} steps {self.bytes.span()} have a flow. Remove "
                "the stray times, or use a longer --step."
            )
        rates = self.bytes.values() / (self.step / 1000)
        routes: dict[int, dict[int, float]] = {}
        for (pair, exporter), size in self.bytes_by_route.items():
            routes.setdefault(pair, {})[exporter] = size
        for pair, sizes in routes.items():
            weights = np.array(list(sizes.values())) + 1  # A pair may have only empty flows.
            rates[silent[:, list(sizes)] @ weights > SILENT_SHARE * weights.sum(), pair] = np.nan

        times = pd.to_datetime((self.bytes.first + np.arange(steps)) * self.step, unit="ms")
        cut_short = self._cut_short()
        rates[cut_short] = np.nan
        frame = pd.DataFrame(rates, times.rename("time"), list(self.bytes.columns), copy=False)
        shared = sum(len(sizes) > 1 for sizes in routes.values())
        return frame.sort_index(axis=1), self._notices(silent, shared, int(cut_short.sum()))

    def _cut_short(self) -> np.ndarray:
        """Which steps at either end the export covers only in part.

        No file states its time range, so it is judged from the flows. A step outside that range
        is cut short if it also has clearly fewer flows than the nearest ones inside.
        """
        flows = self.records.values().sum(axis=1)
        opens = (self.records.first + np.arange(len(flows))) * self.step
        # An export leaves out the flows that straddle its ends, so traffic ramps up and down.
        ramp = self.total_duration / flows.sum() / 2
        early = opens + CUT_SHARE * self.step < max(self.earliest_end, self.earliest_start + ramp)
        late = opens + (1 - CUT_SHARE) * self.step > min(self.latest_start, self.latest_end - ramp)
        inside = flows[~early & ~late & (flows > 0)]
        if not len(inside):
            return np.zeros(len(flows), dtype=bool)
        usual = np.where(early, np.median(inside[:NEARBY_STEPS]), np.median(inside[-NEARBY_STEPS:]))
        chance = 2 * np.sqrt(usual)  # Two standard deviations of a random count.
        return (early | late) & (usual - flows > np.maximum(chance, CUT_SHARE * usual))

    def _notices(self, silent: np.ndarray, shared_pairs: int, cut_steps: int) -> list[str]:
        notices = []
        quiet = [
            f"{name or 'the exporter'} ({count:,} of {len(silent):,} steps)"
            for name, count in zip(self.records.columns, silent.sum(axis=0), strict=True)
            if count
        ]
        if quiet:
            notices.append(f"Traffic is left missing where no flow came from {listing(quiet)}.")
        if shared_pairs:
            notices.append(
                f"{shared_pairs:,} pairs were reported by several exporters and added up. If "
                "traffic passes more than one, keep only the flows seen on entry."
            )
        if cut_steps:
            notices.append(
                f"Steps at the start or end that the export covers only in part are left missing: "
                f"{cut_steps:,}."
            )
        return notices


class _Grid:
    """Sums by time step and name, which grow to fit what arrives."""

    def __init__(self, step: int, noun: str) -> None:
        self.step, self.noun = step, noun
        self.columns: dict[str, int] = {}
        self.first, self.last = 0, -1
        self.sums = np.zeros((0, 0))

    def make_room(self, names: pd.Series, first: int, last: int) -> np.ndarray:
        """Grow to hold these names and steps, and return each name's column."""
        old, old_first = self.values(), self.first
        if old.size:
            first, last = min(first, self.first), max(last, self.last)
        self.first, self.last = int(first), int(last)
        codes, distinct = pd.factorize(names)
        columns = np.array([self.columns.setdefault(name, len(self.columns)) for name in distinct])
        steps, width = self.last - self.first + 1, len(self.columns)
        self._check_size(steps, width)
        if self.first != old_first or steps > len(self.sums) or width > self.sums.shape[1]:
            # Spare room keeps a file in time order from being copied at every chunk.
            self.sums = np.zeros((steps + steps // 4, width + width // 8))
            offset = old_first - self.first if old.size else 0
            self.sums[offset : offset + len(old), : old.shape[1]] = old
        return np.asarray(columns[codes])

    def add(self, slots: np.ndarray, columns: np.ndarray, amounts: np.ndarray) -> None:
        np.add.at(self.sums, (slots - self.first, columns), amounts)

    def values(self) -> np.ndarray:
        return self.sums[: self.last - self.first + 1, : len(self.columns)]

    def span(self) -> str:
        first, last = (
            pd.Timestamp(slot * self.step, unit="ms") for slot in (self.first, self.last)
        )
        return f"from {first} to {last}"

    def _check_size(self, steps: int, width: int) -> None:
        coarser = "coarser --keys, such as router,bgp_next_hop or src_as,dst_as"
        if width > MAX_PAIRS:
            raise InputError(f"over {MAX_PAIRS:,} distinct {self.noun}. Use {coarser}.")
        if (steps - 1) * self.step > MAX_SPAN_DAYS * _DAY:
            raise InputError(
                f"the flows run {self.span()}, over {MAX_SPAN_DAYS:,} days. Remove the stray times."
            )
        if steps * width > MAX_CELLS:
            raise InputError(
                f"{width:,} {self.noun} at {steps:,} steps {self.span()} exceed {MAX_CELLS:,} "
                f"values. Remove any stray times, or use a longer --step or {coarser}."
            )

"""Long histories as overlapping windows, in this process or on a Dask cluster."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from gpuad.api.detection import Detection
from gpuad.api.spread import run_all
from gpuad.backend.devices import to_host
from gpuad.core.errors import InputError, Notice, require_count
from gpuad.core.observation import Observation, observe
from gpuad.io.lazy import DaskRows, ParquetRows

WINDOW_CYCLES = 14
WINDOW_PERIODS = 4
APERIODIC_CYCLE = 128
# The rows of a lazy source from which its names and period are learned.
PROBE_ROWS = 8192


@dataclass(frozen=True)
class Window:
    """The steps that are fitted, and those among them whose results are kept."""

    fitted: slice
    kept: slice


def plan_windows(steps: int, length: int, margin: int) -> list[Window]:
    """Kept parts that tile the steps, each fitted with `margin` more on both sides."""
    edges = [*range(0, max(1, steps - length // 2), length), steps]
    return [
        Window(slice(max(0, first - margin), min(steps, stop + margin)), slice(first, stop))
        for first, stop in pairwise(edges)
    ]


def detect_in_windows(
    detect: Callable[..., Detection],
    data: Any,
    call: dict[str, Any],
    client: Any,
    length: int | None,
    on_progress: Callable[[int, int], None],
) -> Detection:
    """Run `detect(rows, **call)` on each window. Flags and events come from the joined scores."""
    whole, rows, times = _open(data, call)
    cycle = whole.period[0] if whole.period else APERIODIC_CYCLE
    if length is None:
        length = max(WINDOW_CYCLES * cycle, WINDOW_PERIODS * prod(whole.period))
    require_count("chunk", length, least=2 * prod(whole.period))
    windows = plan_windows(len(times), length, cycle)
    call = call | {"period": whole.period or 1, "mask": None}
    answers = run_all(_score, ((detect, rows(window.fitted), call) for window in windows), client)

    flows, links = whole.routing.flows, whole.routing.links
    widths = {"scores": flows, "anomalies": flows, "expected": links, "observed": links}
    shapes = {"step_scores": (len(times),)} | {n: (len(times), w) for n, w in widths.items()}
    arrays = {name: np.full(shape, np.nan, whole.values.dtype) for name, shape in shapes.items()}
    infos = []
    for done, (window, answer) in enumerate(zip(windows, answers, strict=True), start=1):
        if answer is not None:
            first = window.kept.start - window.fitted.start
            for name, array in arrays.items():
                array[window.kept] = answer[0][name][first:][: window.kept.stop - window.kept.start]
            infos.append(answer[1])
        on_progress(done, len(windows))
    if not infos:
        raise InputError("data has no observed value: every entry is missing.")
    notices = list(dict.fromkeys([*whole.notices, *(n for info in infos for n in info["notices"])]))
    for notice in notices:
        warnings.warn(notice, Notice, stacklevel=3)
    converged = all(info["converged"] for info in infos)
    info = infos[0] | {"windows": len(windows), "converged": converged, "notices": notices}
    return Detection(
        arrays, info, whole.routing, replace(whole.labels, times=times), whole.container
    )


def _open(data: Any, call: dict[str, Any]) -> tuple[Observation, Callable[[slice], Any], pd.Index]:
    """The checked input or its first rows, a way to name any rows, and all times."""
    given = {name: call[name] for name in ("routing", "period", "mask")}
    source: Any
    if isinstance(data, str | os.PathLike):
        source, times = ParquetRows.open(data)
    elif hasattr(data, "dask") and hasattr(data, "chunks") and not hasattr(data, "dims"):
        source, times = DaskRows(data), pd.RangeIndex(len(data))
    else:
        whole = observe(data, **given, device="cpu")
        values, labels = np.where(whole.observed, whole.values, np.nan), whole.labels
        if whole.container.kind not in ("pandas", "xarray"):
            values = values.reshape(len(values), *labels.link_shape)
            return whole, values.__getitem__, labels.times
        frame = pd.DataFrame(values, labels.times, labels.links)
        return whole, lambda rows: frame.iloc[rows], labels.times
    if given["mask"] is not None:
        raise InputError("mask cannot go with data that is read lazily. Mark gaps with NaN.")
    probe = observe(source.part(slice(0, PROBE_ROWS)).read(), **given, device="cpu")
    return probe, source.part, times


def _score(
    detect: Callable[..., Detection], rows: Any, call: dict[str, Any]
) -> tuple[dict[str, np.ndarray], dict[str, Any]] | None:
    """One window's arrays and info; None if nothing was observed in it."""
    rows = rows.read() if isinstance(rows, ParquetRows | DaskRows) else rows
    if pd.isna(np.asarray(rows)).all():
        return None
    with warnings.catch_warnings(action="ignore", category=Notice):
        result = detect(rows, **call)
    return {name: to_host(array) for name, array in result._arrays.items()}, result.info

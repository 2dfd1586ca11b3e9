"""`gpuad.fit`, and the model that it gives."""

import os
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpuad.api import summaries
from gpuad.api.detection import Detection
from gpuad.api.registry import DEFAULT_METHOD
from gpuad.api.stream import Stream
from gpuad.api.stream_files import archive_stream, restore_stream
from gpuad.backend.arrays import namespace
from gpuad.backend.devices import using
from gpuad.core.containers import Data
from gpuad.core.errors import InputError, Notice, listing
from gpuad.core.estimate import Method
from gpuad.core.observation import Observation, observe
from gpuad.storage.archive import Archive, write_archive
from gpuad.storage.encoding import decode_labels

MAX_STEP_ERROR = 0.1


class TooShort(InputError):
    """A history from which nothing can be learned."""


class Model:
    """What is normal in one network, as `gpuad.fit` learned it. It never changes.

    Attributes
    ----------
    info : dict
        `method`, `period`, `unit`, `step_seconds`, `device`, and the `steps` of the history.
    """

    def __init__(self, archive: Archive, device: str = "cpu") -> None:
        self._archive = replace(archive, kind="model")
        header, timeline = archive.header, archive.header["timeline"]
        self.info: dict[str, Any] = {
            "method": header["method"],
            "period": list(header["cycles"]),
            "unit": header["unit"],
            "step_seconds": timeline["step"] / 1e9 if timeline else None,
            "device": device,
            "steps": header["steps"],
        }

    def score(self, data: Data) -> Detection[Data]:
        """Judge new data, each step from the history and the steps before it.

        `data` has the history's series, in any form that `gpuad.detect` takes. Timestamped data
        may begin at any time. Other data must begin where the history's cycle left off.
        """
        stream, seen = self.stream(), _observe(data, period=1)
        _require_step(seen.labels.times, self.info["step_seconds"])
        result = stream.update(_as_rows(seen))
        if seen.container.kind == "xarray" or seen.container.library or not seen.labels.link_shape:
            result = result._shaped_as(seen)
        result.info["notices"][:0] = seen.notices
        return result

    def stream(self) -> Stream:
        """A stream that starts from this model, and so needs no warm-up."""
        stream = restore_stream(self._archive, self.info["device"])
        stream._steps = 0
        if stream._timeline is not None:
            stream._timeline.resumes = True
        return stream

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to one `.npz` file, which `gpuad.load` opens."""
        write_archive(path, self._archive)

    def __repr__(self) -> str:
        return summaries.as_text(*self._summary())

    def _repr_html_(self) -> str:
        return summaries.as_html(*self._summary())

    def _summary(self) -> tuple[str, list[str]]:
        info, labels = self.info, decode_labels(self._archive.header["labels"])
        facts = [f"{len(labels.links):,} series: {listing(labels.links)}"]
        facts += [f"A step of {info['step_seconds']:g} s"] if info["step_seconds"] else []
        facts += [f"Cycles of {listing(info['period'])} steps"] if info["period"] else []
        facts += [f"In {info['unit']}"] if info["unit"] else []
        return f"Model of {info['method']}, from {info['steps']} steps", facts


def fit(
    history: Any,
    *,
    routing: Any = None,
    topology: Any = None,
    period: int | tuple[int, ...] | None = None,
    mask: Any = None,
    unit: str | None = None,
    false_alarms_per_week: float | None = None,
    method: str | Method = DEFAULT_METHOD,
    device: str | None = None,
    seed: int = 0,
    **settings: Any,
) -> Model:
    """Learn what is normal from a history, which may hold incidents.

    Daily habits take three cycles or more, and weekly ones two weeks. The last three weeks count.
    The arguments are those of `gpuad.detect` and `gpuad.Stream`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> loads = 100 + 30 * np.sin(np.arange(240) * np.pi / 12)[:, None] + rng.normal(0, 1, (240, 3))
    >>> model = fit(loads[:192], period=24)
    >>> loads[200, 1] += 40
    >>> model.score(loads[192:]).events()[["start", "series"]].to_numpy().tolist()
    [[8, [1]]]
    """
    seen = _observe(history, mask=mask, unit=unit, period=period and 1)
    timed = isinstance(seen.labels.times, pd.DatetimeIndex)
    stream = Stream(
        routing=routing,
        topology=topology,
        period=period or (None if timed and not seen.period else seen.period),
        unit=seen.unit,
        false_alarms_per_week=false_alarms_per_week,
        method=method,
        device=device,
        seed=seed,
        **settings,
    )
    stream._take(_as_rows(seen), None, judge=False)
    if stream._engine is None or stream._engine.warming:
        raise TooShort(
            f"history has {seen.steps} steps, too few to learn from. Give one cycle at the very "
            "least, or 24 observed steps, and better a week."
        )
    return Model(archive_stream(stream), stream._routing.device)


def restore_model(archive: Archive) -> Model:
    """The inverse of `Model.save`."""
    model = Model(archive)
    model.stream()  # so that a damaged file is refused now
    return model


def _require_step(times: pd.Index, seconds: float | None) -> None:
    if seconds and isinstance(times, pd.DatetimeIndex) and len(times) > 2:
        step = pd.Series(times).diff().median().total_seconds()
        if abs(step / seconds - 1) > MAX_STEP_ERROR:
            raise InputError(
                f"data has a row every {step:g} s, but the model learned from one every "
                f"{seconds:g} s. Resample the data, or fit another model."
            )


def _observe(data: Any, **given: Any) -> Observation:
    seen = observe(data, **given)
    for notice in seen.notices:
        warnings.warn(notice, Notice, stacklevel=3)
    return seen


def _as_rows(seen: Observation) -> Any:
    """The checked and regular steps, in the kind of container that they came in."""
    labels = seen.labels
    with using(seen.device):
        values = namespace(seen.values).where(seen.observed, seen.values, np.nan)
    if seen.container.kind in ("pandas", "xarray"):
        return pd.DataFrame(values, labels.times, labels.links)
    return seen.container.wrap(
        values.reshape(seen.steps, *labels.link_shape or (1,)), labels.times, None
    )

"""Detectors that first learn from the week before: a stream, and a model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gpuad.api.model import fit
from gpuad.api.stream import Stream
from gpuad.datasets.measured import MeasuredBackbone
from gpuad.evaluation.suites.matching import Detector

# (history, loads, routing or None) -> events, worst first
Causal = Callable[[pd.DataFrame, pd.DataFrame, pd.DataFrame | None], pd.DataFrame]

SAME_INCIDENT = pd.Timedelta(hours=1)


def streamed(
    history: pd.DataFrame, loads: pd.DataFrame, routing: pd.DataFrame | None, **options: Any
) -> pd.DataFrame:
    """A row at a time. An event counts as it was first told, but for its end and its peak.

    One that is told again under another cause or first series counts again.
    """
    stream, told, latest = Stream(routing=routing, **options), [], dict[Any, Any]()
    columns = stream.update(history).events().columns
    for step, time in enumerate(loads.index):
        events = stream.update(loads.iloc[step : step + 1]).events()
        for event in events.to_dict("records") if len(events) else ():
            key = event["cause"], event["series"][0], event["size"] > 0
            if key not in latest or time - latest[key]["end"] > SAME_INCIDENT:
                latest[key] = event | {"start": time}
                told.append(latest[key])
            known = latest[key]
            size = max(known["size"], event["size"], key=abs)
            known.update(end=time, size=size, score=max(known["score"], event["score"]))
    return pd.DataFrame(told, columns=columns).sort_values("score", ascending=False)


def modelled(
    history: pd.DataFrame, loads: pd.DataFrame, routing: pd.DataFrame | None, **options: Any
) -> pd.DataFrame:
    """The events of `fit` and `score`."""
    return fit(history, routing=routing, **options).score(loads).events()


def score_steps(values: np.ndarray, day: int, **options: Any) -> np.ndarray:
    """The `step_scores` of a stream that begins with these values."""
    return np.asarray(Stream(period=day, **options).update(values).step_scores)


def after_last_week(causal: Causal, backbone: MeasuredBackbone) -> Detector:
    """For a week of this backbone whose week before is whole too."""
    weeks = backbone.weeks()
    numbers = {week.index[0]: number for number, week in weeks.items()}

    def events(loads: pd.DataFrame, routing: pd.DataFrame | None) -> pd.DataFrame:
        flows = weeks[numbers[loads.index[0]] - 1]
        return causal(flows if routing is None else flows @ routing.T, loads, routing)

    return events


FORMS = {"stream": streamed, "model": modelled}

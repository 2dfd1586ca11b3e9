"""The `labelled` suite: real incidents, as the publishers of each data set labelled them."""

from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from gpuad.datasets.incidents import INCIDENT_SETS, Recording, recordings
from gpuad.evaluation.protocols import Figures
from gpuad.evaluation.suites.matching import spans

# values -> events, of which only `start` and `end` are read
Alarms = Callable[[pd.DataFrame], pd.DataFrame]


def score_labelled(detector: Alarms, positions: slice = slice(None)) -> Figures:
    """The mean F1 of the sets, then each one's figures, on its files at these positions."""
    sets = {name: score_set(detector, recordings(name, positions)) for name in INCIDENT_SETS}
    each = {f"{name} {key}": value for name in sets for key, value in sets[name].items()}
    return {"F1": float(np.mean([figures["F1"] for figures in sets.values()])), **each}


def score_set(detector: Alarms, cases: Iterable[Recording]) -> Figures:
    """Events that touch in time are one alarm. Time in needless alarm lowers the precision."""
    count = Counter[str]()
    for values, labels in cases:
        on = _alarmed_steps(detector(values), values.index)
        alarms, incidents = spans(on, gap=2), spans(labels, gap=1)
        count.update(
            incidents=len(incidents),
            found=sum(bool(on[first : last + 1].any()) for first, last in incidents),
            alarms=len(alarms),
            true=sum(bool(labels[first : last + 1].any()) for first, last in alarms),
            normal=int((~labels).sum()),
            quiet=int((~labels & ~on).sum()),
        )
    recall = count["found"] / count["incidents"]
    precision = count["true"] / max(count["alarms"], 1) * (count["quiet"] / count["normal"]) ** 2
    f1 = 2 * recall * precision / max(recall + precision, 1e-9)
    return {"F1": f1, "recall": recall, "precision": precision}


def _alarmed_steps(events: pd.DataFrame, times: pd.Index) -> np.ndarray:
    """True within half a step of an event, as a detector may move uneven times onto a grid."""
    half = (times[1:] - times[:-1]).median() / 2
    on = np.zeros(len(times), dtype=bool)
    for event in events.itertuples():
        on |= (times >= event.start - half) & (times <= event.end + half)
    return on

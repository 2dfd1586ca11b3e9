"""Recordings of real incidents, with the labels of the people who published them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError
from gpuad.datasets.traces import load_trace, trace_path

INCIDENT_SETS = ("cisco", "bgp", "mscloud", "nab")


class Recording(NamedTuple):
    """Series measured directly, and when something was wrong."""

    values: pd.DataFrame  # (T, series)
    labels: np.ndarray  # (T,): True during an incident


def recordings(name: str, positions: slice = slice(None)) -> Iterator[Recording]:
    """The files of one set that are at `positions` in its sorted listing."""
    folder = trace_path(f"incidents/{name}")
    paths = sorted(folder.glob("*.npz"))[positions]
    if not paths:
        raise InputError(f"{folder} has too few .npz files; docs/evaluation.md describes them.")
    for path in paths:
        trace = load_trace(f"incidents/{name}/{path.name}")
        values = pd.DataFrame(trace["values"], trace["timestamps"], trace["names"])
        yield Recording(values, trace["labels"])

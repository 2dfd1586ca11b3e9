"""Matching the columns of a stream's rows to its series, which may come and go."""

from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from gpuad.core.containers import as_pandas
from gpuad.core.errors import InputError
from gpuad.core.labels import Labels, match_names, require_unique
from gpuad.core.observation import check_routing
from gpuad.core.routing import Routing
from gpuad.io.units import split_unit


def match_columns(
    values: np.ndarray, columns: pd.Index, labels: Labels, direct: bool
) -> tuple[np.ndarray, Labels]:
    """The values (T, columns) by the stream's links, and its labels with any new series last.

    A link that is absent is missing. Only series that are measured directly can be new.
    """
    links = labels.links
    if columns.is_(links) or columns.equals(links):
        return values, labels
    require_unique(columns, "rows: names")
    places = links.get_indexer(columns)
    if (new := places < 0).any():
        plain = {_plain(name): place for place, name in enumerate(links) if name not in columns}
        places[new] = [plain.pop(_plain(name), -1) for name in columns[new]]
    if (new := places < 0).any():
        if not direct or (new.all() and len(columns) == len(links)):
            match_names(links, columns, "rows")  # It says which names are wrong.
        places[new] = len(links) + np.arange(new.sum())
        links = links.append(columns[new])
        shape = (len(links),)
        labels = replace(labels, links=links, flows=links, link_shape=shape, flow_shape=shape)
    matched = np.full((len(values), len(links)), np.nan, values.dtype)
    matched[:, places] = values
    return matched, labels


def as_table(routing: Any) -> Any:
    """Check the routing at once, and copy it: names stay a DataFrame, the rest becomes sparse."""
    routing = as_pandas(routing, "routing")
    if isinstance(routing, pd.DataFrame):
        check_routing(routing, routing.index, by_name=False)
        return routing.copy()
    links = routing.shape[0] if getattr(routing, "shape", ()) else len(np.atleast_1d(routing))
    return check_routing(routing, pd.RangeIndex(links), by_name=False)[0]


def read_new_routing(routing: Any, old: Routing, labels: Labels, named: bool) -> Routing:
    """The `routing` argument of `Stream.update`."""
    if old.direct:
        raise InputError("routing cannot be given to a stream that began without one.")
    matrix, _, flows = check_routing(routing, labels.links, by_name=named)
    if isinstance(routing, pd.DataFrame):
        matrix = matrix[:, match_names(labels.flows, flows, "routing")]
    if matrix.shape[1] != prod(labels.flow_shape):
        raise InputError(f"routing has {matrix.shape[1]} flows, and the stream {old.flows}.")
    return Routing(matrix, old.device)


def _plain(name: Any) -> str:
    # Streams that were saved with format version 1 may have a unit in each name.
    return split_unit(str(name).strip())[0].casefold()

"""A stream's incidents as rows of `Detection.events`, and as JSON."""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from gpuad.core.labels import Labels
from gpuad.events import table
from gpuad.events.causes import Cause
from gpuad.events.lives.life import NEW_NORMAL, OPEN, Life
from gpuad.events.sentences import Facts, write_sentence

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # before pandas 3
    create_dataframe_from_blocks = None

COLUMNS = [*table.COLUMNS, "id", "status"]
NUMBERS, LISTS = table.NUMBERS, ("series", "links", "alternatives")
EDGES, TEXTS = ("start", "end"), (*table.TEXTS, "id", "status")
_HEADER = pd.Index(COLUMNS)


def describe_life(life: Life, labels: Labels, routed: bool, unit: str | None) -> dict[str, Any]:
    """Its row."""
    series, alternatives = (
        [labels.flow_names[k] for k in part] for part in (life.flows, life.alternatives)
    )
    links, gained = ([labels.link_names[k] for k in part] for part in (life.links, life.gained))
    names, end = (
        series if life.cause == Cause.TRAFFIC else links,
        None if life.status == OPEN else life.end,
    )
    facts = Facts(
        life.cause, life.other, names, gained, life.start, end, life.size, life.usual, life.frozen
    )
    summary = write_sentence(facts, routed, unit)
    return {
        "start": life.start,
        "end": life.end,
        "series": series,
        "size": life.size,
        "score": life.score,
        "links": links + gained,
        "alternatives": alternatives,
        "cause": life.cause.text,
        "usual": life.usual,
        "other_cause": life.other.text,
        "summary": summary + " This is now taken as normal." * (life.status == NEW_NORMAL),
        "id": life.id,
        "status": life.status,
    }


def tabulate(rows: Sequence[dict[str, Any]], times: pd.Index) -> pd.DataFrame:
    """Worst first. With no rows, `start` and `end` are of the type of `times`."""
    if not rows:
        return _no_events(times.dtype).copy(deep=create_dataframe_from_blocks is None)
    rows = sorted(rows, key=lambda row: -row["score"])
    edges = [row[edge] for edge in EDGES for row in rows]
    if create_dataframe_from_blocks is None:
        return pd.DataFrame(rows, columns=COLUMNS)
    # Inferring the types, and then merging the columns, would take longer than the stream's step.
    blocks = [*(_block(rows, names, kind) for names, kind in ((NUMBERS, float), (LISTS, object)))]
    blocks += [(_texts(tuple(row[name] for row in rows)).copy(), _places(name)) for name in TEXTS]
    if all(isinstance(time, pd.Timestamp) and time.tz is None for time in edges):
        times = np.array([time.asm8 for time in edges]).reshape(2, -1)
        np.asarray(block := _blank_times(times.shape, times.dtype).copy())[:] = times
        blocks.append((block, _places(*EDGES)))
    else:
        labels = pd.Index(edges, tupleize_cols=False)
        for name, part in zip(EDGES, (labels[: len(rows)], labels[len(rows) :]), strict=True):
            plain = isinstance(labels.dtype, np.dtype)
            blocks.append((part.to_numpy(copy=True)[None] if plain else part.array, _places(name)))
    return create_dataframe_from_blocks(blocks, pd.RangeIndex(len(rows)), _HEADER.view())


def _block(
    rows: Sequence[dict[str, Any]], names: tuple[str, ...], kind: type
) -> tuple[np.ndarray, np.ndarray]:
    cells: np.ndarray = np.fromiter((row[name] for name in names for row in rows), kind)
    return cells.reshape(len(names), len(rows)), _places(*names)


@cache
def _places(*names: str) -> np.ndarray:
    return np.array([COLUMNS.index(name) for name in names])


@lru_cache(maxsize=64)
def _blank_times(shape: tuple[int, ...], dtype: np.dtype) -> Any:
    return pd.array(np.zeros(shape, dtype).ravel()).reshape(shape)


@lru_cache(maxsize=64)
def _texts(texts: tuple[str, ...]) -> Any:
    return pd.array(list(texts), dtype=pd.StringDtype(na_value=np.nan))


@lru_cache(maxsize=8)
def _no_events(times: Any) -> pd.DataFrame:
    # Fewer blocks are copied sooner, and with no rows, text needs no type of its own.
    types = dict.fromkeys(NUMBERS, float) | dict.fromkeys(EDGES, times)
    return pd.DataFrame(columns=COLUMNS).astype(types).copy()

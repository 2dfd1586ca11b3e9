"""The JSON answer to a Prometheus range query."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError
from gpuad.io.counters import counter_rates, exact_number, suspected_counters
from gpuad.io.reading import naming, open_unzipped, with_notices

MAX_BYTES = 512 * 2**20
MAX_CELLS = 50_000_000

_COUNTER_NAME = re.compile(
    r"[^:]*_(total|bucket)|if(HC)?(In|Out)(Octets|\w*Pkts|Errors|Discards|UnknownProtos)"
)
_LEADING_LABELS = ("instance", "source", "src", "ifName", "device")
# These usually repeat what `instance` and `ifName` say, so they are used only to break ties.
_SPARE_LABELS = ("ifDescr", "ifIndex", "ifAlias", "job")


def is_prometheus(head: bytes) -> bool:
    """Whether the first bytes of a file look like an answer from Prometheus."""
    opens_an_object = re.match(rb"(\xef\xbb\xbf)?\s*\{", head)
    return bool(opens_an_object and re.search(rb'"(resultType|errorType|metric)"\s*:', head))


def read_prometheus(path: str | Path, *, counters: bool | None = None) -> pd.DataFrame:
    """Read a saved answer from `/api/v1/query_range`: a column for each series, in UTC.

    Counters become rates per second. `counters` says whether the series are counters; by default
    each metric's name decides.
    """
    with naming(path), open_unzipped(path) as file:
        text = file.read(MAX_BYTES + 1)
        if len(text) > MAX_BYTES:
            raise InputError(f"over {MAX_BYTES >> 20} MiB of JSON. Query fewer series or steps.")
        try:
            answer = json.loads(text)
            series = _series(answer)
            labels = [dict(one["metric"]) for one in series]
            frame = _table(series, _names(labels))
            notices = [f"Prometheus warned: {warning}" for warning in answer.get("warnings", [])]
        except InputError:
            raise
        except (
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            OverflowError,
            RecursionError,
        ) as error:
            raise InputError(
                f"not a whole Prometheus answer ({type(error).__name__}: {error}). Save the "
                "output of /api/v1/query_range unchanged."
            ) from error

    named = [bool(_COUNTER_NAME.fullmatch(str(one.get("__name__", "")))) for one in labels]
    is_counter = np.array(named if counters is None else [counters] * len(named))
    result = frame.astype(float)
    if counters is None:
        notices += suspected_counters(result.loc[:, ~is_counter])
    if is_counter.any():
        rates = counter_rates(frame.loc[:, is_counter])
        result.loc[:, is_counter] = rates.to_numpy()
        result.attrs = rates.attrs
    return with_notices(result, notices)


def _series(answer: dict[str, Any]) -> list[dict[str, Any]]:
    if answer.get("status") == "error":
        cause = f"{answer.get('errorType')}: {answer.get('error')}"
        raise InputError(f"the query failed ({cause}). Correct it and save the answer again.")
    data = answer.get("data", answer)
    if data["resultType"] != "matrix":
        raise InputError(f"the result is a {data['resultType']}. Use /api/v1/query_range.")
    if not data["result"]:
        raise InputError("the query matched no series. Check its labels and time range.")
    return list(data["result"])


def _names(labels: list[dict[str, str]]) -> list[str]:
    """Join the values of the labels in which the series differ."""
    keys = {key for one in labels for key in one}
    varying = {key for key in keys if len({one.get(key, "") for one in labels}) > 1}
    ordinary = sorted(varying - {*_LEADING_LABELS, *_SPARE_LABELS, "__name__"})
    chosen = [key for key in (*_LEADING_LABELS, *ordinary, "__name__") if key in varying]
    spare = [key for key in _SPARE_LABELS if key in varying]
    for count in range(len(spare) + 1):
        used = chosen + spare[:count]
        joint = ">" if used in (["source", "destination"], ["src", "dst"]) else ":"
        names = [
            joint.join(one[key] for key in used if one.get(key)) or one.get("__name__", "value")
            for one in labels
        ]
        if len(set(names)) == len(names):
            return names
    raise InputError("two series have the same labels. Save the answer to one query.")


def _table(series: list[dict[str, Any]], names: list[str]) -> pd.DataFrame:
    """Exact readings on the union of the series' times."""
    stamps = [np.array([time for time, _ in one["values"]], dtype=float) for one in series]
    seconds = np.unique(np.concatenate(stamps))
    if len(seconds) * len(series) > MAX_CELLS:
        raise InputError(
            f"{len(series):,} series at {len(seconds):,} times exceed {MAX_CELLS:,} values. "
            "Query fewer series or use a longer step."
        )
    if not (len(seconds) and seconds[0] >= 0 and seconds[-1] < 2**33):
        raise InputError("the samples need times in epoch seconds. Save the answer unchanged.")
    cells = np.full((len(seconds), len(series)), np.nan, dtype=object)
    for column, (one, own_seconds) in enumerate(zip(series, stamps, strict=True)):
        readings = np.array([exact_number(str(value)) for _, value in one["values"]], dtype=object)
        readings[np.isinf(readings.astype(float))] = np.nan
        cells[seconds.searchsorted(own_seconds), column] = readings
    times = pd.to_datetime(np.rint(seconds * 1000).astype(np.int64), unit="ms", utc=True)
    return pd.DataFrame(cells, times.rename("time"), names)

"""One table, written in many ways, comes back the same or is refused with the cause."""

import re

import numpy as np
import pandas as pd
import pytest

from gpuad import InputError
from gpuad.core.timegrid import regularise
from gpuad.io import read_measurements
from gpuad.io.tables import opening

pytestmark = pytest.mark.filterwarnings("ignore::gpuad.Notice")
# Within one day the order of day and month is open, and so are numbers that take even turns.
OPEN = "--date-order|--series k"
SERIAL_START = pd.Timestamp("1899-12-30")
SPELLINGS = {
    "iso": lambda t: {"time": t.strftime("%Y-%m-%dT%H:%M:%S")},
    "offset": lambda t: {"Timestamp": (t + pd.Timedelta("2h")).strftime("%Y-%m-%d %H:%M:%S+02:00")},
    "dots": lambda t: {"Zeit": t.strftime("%d.%m.%Y %H:%M:%S")},
    "american": lambda t: {"when": t.strftime("%m/%d/%Y %I:%M:%S %p")},
    "words": lambda t: {"time": t.strftime("%a, %d %b %Y %H:%M:%S GMT")},
    "seconds": lambda t: {"clock": t.as_unit("s").asi8},
    "milliseconds": lambda t: {"poll_time": t.as_unit("ms").asi8},
    "serial": lambda t: {"Date": ((t - SERIAL_START) / pd.Timedelta("1D")).to_numpy()},
    "apart": lambda t: {"date": t.strftime("%Y-%m-%d"), "time": t.strftime("%H:%M:%S")},
    "twice": lambda t: {"time": t.astype(str), "epoch": t.as_unit("s").asi8},
}


def write_somehow(path, rng):
    """Return the table in bit/s, and whether the file says so."""
    pick = lambda *choices: choices[rng.integers(len(choices))]  # noqa: E731
    key, names = pick(
        ("link", ["a-b", "Zürich 1", "c,d"]),
        ("port", [1, 2, 30]),
        ("x", ["p", "q", "r"]),
        ("k", [7, 8, 9]),
    )
    times = pd.date_range(
        pick("2026-03-13 20:00", "2026-01-31 22:00", "2026-04-02"),
        periods=60,
        freq=pick("5min", "1h"),
    )
    ref = pd.DataFrame(rng.lognormal(14, 1, (60, 3)).round(), times, names)
    separator, mark = pick((",", "."), ("\t", "."), (";", ","), (";", "."), ("|", "."))
    units = pick(None, "header", "cells")

    def cell(value):
        scale, text = pick((1, "b/s"), (1e3, "kbit/s"), (1e6, "Mbps"), (8e3, "kB/s"))
        text = {
            "cells": f"{value / scale:.7f} {text}",
            "header": f"{value / 1e6:.6f}",
            None: f"{value:.1f}",
        }
        return text[units].replace(".", mark)

    suffix, spell = " (Mbit/s)" * (units == "header"), SPELLINGS[pick(*SPELLINGS)]
    if rng.random() < 0.35:
        rows = pd.DataFrame(
            spell(times) | {f"{name}{suffix}": ref[name].map(cell).to_numpy() for name in names}
        )
    else:
        delays = np.tile(pick([0, 0, 0], [0, 2, 5], [0, 100, 200]), 60) + rng.integers(
            pick(1, 4), size=180
        )
        polled = times.repeat(3) + pd.to_timedelta(delays, unit="s")
        rows = pd.DataFrame(
            spell(polled) | {key: names * 60, f"value{suffix}": ref.stack().map(cell).to_numpy()}
        )
        rows = rows.sort_values(key, kind="stable") if rng.random() < 0.3 else rows
    if rng.random() < 0.3:
        rows[pick("status", "quality")] = np.where(np.arange(len(rows)) % 97 > 90, "down", "up")
    if rng.random() < 0.3:
        rows = rows[list(rng.permutation(rows.columns))]
    if rng.random() < 0.3:
        rows.insert(0, pick("id", "", "No."), np.arange(len(rows)) + 1)
    text = rows[:: pick(1, 1, -1)].to_csv(
        sep=separator, index=False, decimal=mark, lineterminator=pick("\n", "\r\n")
    )
    path.write_bytes(
        (pick("", "Traffic report\n\n") + text).encode(
            pick("utf-8", "utf-8-sig", "cp1252", "utf-16")
        )
    )
    return ref.rename(columns=str), units is not None


@pytest.mark.parametrize("batch", range(4))
def test_a_table_comes_back_however_it_is_written(tmp_path, monkeypatch, batch):
    monkeypatch.setattr(opening, "LARGE_BYTES", 10**9 * (batch % 2))
    refusals = []
    for seed in range(60 * batch, 60 * batch + 60):
        ref, has_unit = write_somehow(tmp_path / f"{seed}.csv", np.random.default_rng(seed))
        try:
            table = read_measurements(tmp_path / f"{seed}.csv", unit="bit/s" if has_unit else None)
        except InputError as error:
            refusals.append(str(error))
            continue
        values, times, _ = regularise(table[ref.columns].to_numpy(), table.index)
        assert sorted(table.columns) == sorted(ref.columns), seed
        np.testing.assert_allclose(values, ref, rtol=1e-6, err_msg=str(seed))
        assert abs(times.tz_localize(None) - ref.index).max() < pd.Timedelta("5s"), seed
    assert [refusal for refusal in refusals if not re.search(OPEN, refusal)] == []
    assert len(refusals) <= 6

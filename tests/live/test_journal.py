"""A state that is slow to save, whose last rows are in a journal."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import gpuad
from gpuad.live import keeper
from gpuad.live.announcer import Announcer
from gpuad.live.sources.batch import Batch
from gpuad.live.starting import open_saved
from gpuad.live.watcher import Watcher
from tests.traffic import periodic_flows


@pytest.fixture(params=["timed", "numbered"])
def rows(request, monkeypatch):
    monkeypatch.setattr(keeper, "QUICK_SAVE_SECONDS", 0)
    monkeypatch.setattr(keeper, "SAVING_SHARE", 1e-9)
    flows = periodic_flows(np.random.default_rng(0), steps=160, series=4) + 1000
    flows[70:72, 0] += 5000
    flows[100:112, 1] += 5000
    flows[140:142, 2] += 5000
    times = pd.date_range("2026-01-01", periods=160, freq="5min", tz="Europe/Berlin")
    table = pd.DataFrame(flows, times if request.param == "timed" else None, list("abcd"))
    table.attrs["unit"] = "bit/s"
    return table.drop(table.index[80:83])


def watch(state, rows, lines):
    """One row a poll. A watcher that is dropped without `finish` is as good as killed."""
    watcher = Watcher(gpuad.Stream(period=24), Announcer(lines.append), print, state)
    if state.exists():
        open_saved(watcher, state, "cpu", must_match=True)
    for step in range(len(rows)):
        watcher.take(Batch(rows[step : step + 1]))
    return watcher


def test_a_kill_repeats_and_loses_nothing_though_the_source_has_forgotten(tmp_path, rows):
    ref, lines, state = [], [], tmp_path / "s.npz"
    watch(tmp_path / "ref.npz", rows, ref).finish(0)
    assert [json.loads(line)["event"] for line in ref] == ["open", "close"] * 3

    watch(state, rows[:50], lines).finish(0)
    watcher = watch(state, rows[50:51], lines)
    whole = state.read_bytes()
    watcher.take(Batch(rows[51:103]))
    assert state.read_bytes() == whole
    assert lines == ref[:3]

    watch(state, rows[103:], lines).finish(0)
    assert lines == ref
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ref.npz", "s.npz"]


def test_the_pages_of_an_earlier_state_are_not_replayed(tmp_path, rows):
    state, journal = tmp_path / "s.npz", tmp_path / "s.npz.journal"
    watcher = watch(state, rows[:60], [])
    shutil.copytree(journal, tmp_path / "kept")
    watcher.take(Batch(rows[60:90]))
    watcher.finish(0)
    shutil.copytree(tmp_path / "kept", journal)
    assert watch(state, rows[:0], []).clock == watcher.clock


def test_the_journal_is_folded_in_between_polls(tmp_path, rows, monkeypatch):
    now = iter([0, 0, 1])  # The first save takes a second.
    monkeypatch.setattr(keeper, "monotonic", lambda: next(now, 1.5e9))
    watcher = watch(tmp_path / "s.npz", rows[:30], [])
    assert len(list((tmp_path / "s.npz.journal").iterdir())) == 29
    watcher.take(Batch())
    assert not (tmp_path / "s.npz.journal").exists()

import itertools
import os
import shutil
import signal
import tempfile
from functools import partial
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from typer.testing import CliRunner

import gpuad
from gpuad.api.windows import plan_windows
from gpuad.cli.main import app
from gpuad.datasets.backbone import Backbone
from tests.traffic import spiked_loads


@pytest.fixture(scope="module")
def backbone():
    backbone = Backbone.draw(np.random.default_rng(0), days=12)
    backbone.flows.iloc[285:291, 5] += 3000  # Across the first seam.
    return backbone


@pytest.fixture(scope="module")
def ref(backbone):
    return gpuad.detect(backbone.loads, routing=backbone.routing, chunk=288)


@pytest.fixture(scope="module")
def untimed(backbone):
    """With no timestamps there are no weekends, so the scores differ from `ref`."""
    return gpuad.detect(backbone.loads.to_numpy(), routing=backbone.routing, period=96, chunk=288)


@pytest.mark.parametrize("steps", [1, 9, 10, 14, 16, 95])
def test_kept_parts_tile_the_steps(steps):
    windows = plan_windows(steps, 10, 3)
    assert [step for w in windows for step in range(steps)[w.kept]] == list(range(steps))
    assert min(len(range(steps)[w.fitted]) for w in windows) >= min(10, steps)


def test_an_event_across_a_seam_is_one_event(backbone, ref):
    worst = ref.events().iloc[0]
    assert (worst["start"], worst["end"]) == tuple(backbone.flows.index[[285, 290]])
    assert (worst["series"], ref.info["windows"]) == ([backbone.flows.columns[5]], 4)


def test_a_window_with_nothing_observed_is_left_unscored():
    data = np.random.default_rng(0).normal(size=(400, 3))
    data[50:350] = np.nan
    scores = gpuad.detect(data, period=10, chunk=100).scores
    np.testing.assert_array_equal(np.isnan(scores), np.isnan(data))


def test_lazy_sources_and_the_command_give_the_same(
    cluster_client, backbone, ref, untimed, tmp_path
):
    backbone.loads.to_parquet(tmp_path / "loads.parquet", row_group_size=100)
    call = {"routing": backbone.routing, "client": cluster_client, "chunk": 288}
    pd.testing.assert_frame_equal(
        gpuad.detect(tmp_path / "loads.parquet", **call).events(), ref.events()
    )
    lazy = dask.array.from_array(backbone.loads.to_numpy(), chunks=(100, -1))
    np.testing.assert_allclose(gpuad.detect(lazy, period=96, **call).scores, untimed.scores)
    backbone.routing.to_csv(tmp_path / "routing.csv")
    files = [str(tmp_path / "loads.parquet"), "--routing", str(tmp_path / "routing.csv")]
    flags = ["--chunk", "288", "--scheduler", cluster_client.scheduler.address, "--format", "csv"]
    printed = CliRunner().invoke(app, ["detect", *files, *flags]).stdout
    assert len(printed.splitlines()) == 1 + len(ref.events())


def test_a_series_that_misses_a_whole_window_is_not_expected_at_zero(backbone, tmp_path):
    loads = backbone.loads.copy()
    loads.iloc[190:680, 0] = np.nan
    result = gpuad.detect(loads, routing=backbone.routing, chunk=288)
    unknown = np.zeros(loads.shape, bool)
    unknown[288:576, 0] = True
    np.testing.assert_array_equal(result.expected.isna(), unknown)
    result.report(tmp_path / "report.html")
    assert "nan" not in (tmp_path / "report.html").read_text().split()


def test_a_window_must_hold_two_periods(backbone):
    with pytest.raises(gpuad.InputError, match="two periods, which is 192 steps"):
        gpuad.detect(backbone.loads, chunk=100)


@pytest.mark.filterwarnings("ignore::gpuad.Notice")
def test_windows_that_the_budget_splits_again_are_counted():
    data = np.random.default_rng(0).normal(size=(1200, 4))
    call = {"period": 10, "memory": "500 kB", "method": "pca"}
    ref, comp = gpuad.detect(data, **call), gpuad.detect(data, chunk=1200, **call)
    assert comp.info["windows"] == ref.info["windows"] > 1


@pytest.mark.parametrize("period", [None, (24, 7)])
@pytest.mark.parametrize("index", ["unnamed times", "unnamed numbers"])
def test_a_lazy_file_is_read_as_its_frame_is(monkeypatch, tmp_path, period, index):
    monkeypatch.setattr("gpuad.api.windows.PROBE_ROWS", 30)
    times = pd.date_range("2026-01-05", periods=700, freq="h")
    frame = pd.DataFrame(np.random.default_rng(0).normal(10, 1, (700, 2)), times, ["a", "b"])
    frame.iloc[:70] = np.nan
    stored = frame
    if index == "unnamed numbers":
        frame = frame.rename_axis("time")
        stored = frame.reset_index().set_axis(np.arange(700) ** 2)
    stored.to_parquet(tmp_path / "loads.parquet")
    call = {"period": period, "chunk": 336, "method": "pca"}
    comp, ref = (gpuad.detect(data, **call) for data in (tmp_path / "loads.parquet", frame))
    assert comp.info["period"] == [24, 7]
    pd.testing.assert_frame_equal(comp.scores, ref.scores, check_freq=False)


def test_a_persisted_array_gives_the_same(cluster_client, backbone, untimed):
    held = cluster_client.persist(dask.array.from_array(backbone.loads.to_numpy(), chunks=100))
    call = {"routing": backbone.routing, "client": cluster_client, "chunk": 288, "period": 96}
    np.testing.assert_allclose(gpuad.detect(held, **call).scores, untimed.scores)


def test_a_closed_client_is_named(cluster_client, backbone):
    closed = type(cluster_client)(cluster_client.scheduler.address, set_as_default=False)
    closed.close()
    with pytest.raises(gpuad.InputError, match="client is closed"):
        gpuad.detect(backbone.loads, client=closed)


def test_many_networks_spread_over_the_workers(cluster_client):
    loads, routing = spiked_loads()
    call = {"routing": [routing, None], "period": 24}
    ref = gpuad.detect_many([loads, loads[:100]], **call)
    comp = gpuad.detect_many([loads, loads[:100]], client=cluster_client, **call)
    for ours, theirs in zip(comp, ref, strict=True):
        pd.testing.assert_frame_equal(ours.events(), theirs.events())


def detect_through_a_kill(client, monkeypatch, data, **call):
    """Kill the worker that takes the second window, while it holds that window."""
    marker = Path(tempfile.mkdtemp()) / "killed"
    submit, numbers = client.submit, itertools.count()

    def die_once(job):
        if not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return job()

    def submit_a_fatal_job(job, **options):
        return submit(partial(die_once, job) if next(numbers) == 1 else job, **options)

    monkeypatch.setattr(client, "submit", submit_a_fatal_job)
    result = gpuad.detect(data, client=client, **call)
    assert marker.exists()
    shutil.rmtree(marker.parent)
    return result


def test_a_killed_worker_changes_nothing(cluster_client, backbone, ref, monkeypatch):
    call = {"routing": backbone.routing, "chunk": 288}
    comp = detect_through_a_kill(cluster_client, monkeypatch, backbone.loads, **call)
    pd.testing.assert_frame_equal(comp.events(), ref.events())


@pytest.mark.skipif("GPUAD_LONG" not in os.environ, reason="takes a minute: set GPUAD_LONG")
def test_all_of_abilene_gives_the_same_events_on_a_cluster(cluster_client, data_dir, monkeypatch):
    with np.load(data_dir / "abilene.npz") as trace:
        loads = trace["flows"] @ trace["routing"].T
        call = {"routing": trace["routing"], "period": 288, "chunk": 4032}
    ref = gpuad.detect(loads, **call)
    spread = gpuad.detect(loads, client=cluster_client, **call)
    killed = detect_through_a_kill(cluster_client, monkeypatch, loads, **call)
    assert len(ref.events(1e-3)) > 1000
    for comp, rate in itertools.product((spread, killed), (None, 1e-4, 1e-3)):
        pd.testing.assert_frame_equal(comp.events(rate), ref.events(rate))


def test_a_dask_array_of_unknown_length_is_refused():
    rows = dask.array.ones((200, 3), chunks=50)
    with pytest.raises(gpuad.InputError, match="compute_chunk_sizes"):
        gpuad.detect(rows[rows[:, 0] > 0], period=24, chunk=96)


@pytest.mark.filterwarnings("error::gpuad.Notice")
def test_a_cluster_with_no_workers_says_so_before_it_waits():
    empty = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": None}
    with Client(**empty) as client, pytest.raises(gpuad.Notice, match="no workers"):
        gpuad.detect(spiked_loads()[0], period=24, client=client)

import os
import signal
import time

import dask.array
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gpuad
from gpuad.api.windows import plan_windows
from gpuad.cli.main import app
from gpuad.datasets.backbone import Backbone


@pytest.fixture(scope="module")
def backbone():
    backbone = Backbone.draw(np.random.default_rng(0), days=12)
    backbone.flows.iloc[285:291, 5] += 3000  # Across the first seam.
    return backbone


@pytest.fixture(scope="module")
def ref(backbone):
    return gpuad.detect(backbone.loads, routing=backbone.routing, chunk=288)


@pytest.mark.parametrize("steps", [1, 9, 10, 14, 16, 95])
def test_kept_parts_tile_the_steps(steps):
    windows = plan_windows(steps, 10, 3)
    assert [step for w in windows for step in range(steps)[w.kept]] == list(range(steps))


def test_an_event_across_a_seam_is_one_event(backbone, ref):
    worst = ref.events().iloc[0]
    assert (worst["start"], worst["end"]) == tuple(backbone.flows.index[[285, 290]])
    assert (worst["series"], ref.info["windows"]) == ([backbone.flows.columns[5]], 4)


def test_a_window_with_nothing_observed_is_left_unscored():
    data = np.random.default_rng(0).normal(size=(400, 3))
    data[50:350] = np.nan
    scores = gpuad.detect(data, period=10, chunk=100).scores
    np.testing.assert_array_equal(np.isnan(scores), np.isnan(data))


def test_lazy_sources_and_the_command_give_the_same(cluster_client, backbone, ref, tmp_path):
    backbone.loads.to_parquet(tmp_path / "loads.parquet", row_group_size=100)
    call = {"routing": backbone.routing, "client": cluster_client, "chunk": 288}
    pd.testing.assert_frame_equal(
        gpuad.detect(tmp_path / "loads.parquet", **call).events(), ref.events()
    )
    lazy = dask.array.from_array(backbone.loads.to_numpy(), chunks=(100, -1))
    np.testing.assert_allclose(gpuad.detect(lazy, period=96, **call).scores, ref.scores)
    backbone.routing.to_csv(tmp_path / "routing.csv")
    files = [str(tmp_path / "loads.parquet"), "--routing", str(tmp_path / "routing.csv")]
    flags = ["--chunk", "288", "--scheduler", cluster_client.scheduler.address, "--format", "csv"]
    printed = CliRunner().invoke(app, ["detect", *files, *flags]).stdout
    assert len(printed.splitlines()) == 1 + len(ref.events())


def test_a_killed_worker_changes_nothing(cluster_client, backbone, ref, monkeypatch):
    victim, submit, count = (
        min(cluster_client.run(os.getpid).values()),
        cluster_client.submit,
        iter(range(4)),
    )

    def submit_then_kill(*args, **kwargs):
        future = submit(*args, **kwargs)
        if next(count) == 3:
            time.sleep(0.1)
            os.kill(victim, signal.SIGKILL)
        return future

    monkeypatch.setattr(cluster_client, "submit", submit_then_kill)
    comp = gpuad.detect(backbone.loads, routing=backbone.routing, client=cluster_client, chunk=288)
    pd.testing.assert_frame_equal(comp.events(), ref.events())


def test_a_job_that_cannot_fit_is_refused_with_the_estimate(monkeypatch):
    monkeypatch.setattr("gpuad.api.batch.host_bytes", lambda: 10**4)
    with pytest.raises(gpuad.InputError, match="would need about"):
        gpuad.detect(np.ones((100, 10)))

import gzip
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gpuad
from gpuad import io
from gpuad.cli.inputs import FileReader
from gpuad.cli.main import app
from tests.traffic import periodic_flows


def test_counters_and_a_topology_give_the_planted_flow_and_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    edges = "source,target,weight\nA,B,1\nB,A,1\nB,C,1\nC,B,1\nC,D,1\nD,C,1\n"
    (tmp_path / "links.csv").write_text(edges)
    routing = io.read_topology("links.csv").routing().sparse.to_dense()
    times = pd.date_range("2026-01-13", periods=240, freq="h", name="time")
    flows = pd.DataFrame(
        periodic_flows(np.random.default_rng(0), series=12), times, routing.columns
    )
    flows.loc[times[150], "A>C"] += 400
    totals = ((flows @ routing.T).cumsum() * 3600).round().astype("uint64") + 2**63
    totals.rename(columns=str.lower).to_csv("in.csv", sep=";", date_format="%d.%m.%Y %H:%M")
    flags = ["--counters", "--topology", "links.csv", "--report", "r.html", "--format", "json"]
    result = CliRunner().invoke(app, ["detect", "in.csv", *flags, "--timezone", "Europe/Berlin"])
    assert result.exit_code == 0, result.exception
    worst = json.loads(result.stdout)[0]
    assert (worst["series"], worst["start"]) == (["A>C"], "2026-01-19T06:00:00+01:00")
    assert abs(worst["size"] - 400) < 40
    assert "A&gt;C" in (tmp_path / "r.html").read_text()


def test_a_graph_is_matched_by_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    loads = pd.DataFrame(periodic_flows(np.random.default_rng(0), steps=72, series=4))
    loads = loads.set_axis(list("abcd"), axis=1)
    loads.loc[30:33, "b"] += 300
    graph = pd.DataFrame(np.eye(4, k=1), list("cadb"), list("cadb"))
    loads.to_csv("in.csv", index_label="step")
    graph.to_csv("graph.csv")
    flags = ["--graph", "graph.csv", "--method", "lr-stss", "--period", "24", "--save", "run.npz"]
    result = CliRunner().invoke(app, ["detect", "in.csv", *flags, "--device", "cpu"])
    assert result.exit_code == 0, result.exception
    ref, without = (
        gpuad.detect(loads, period=24, method="lr-stss", graph=given).scores
        for given in (graph, None)
    )
    np.testing.assert_allclose(gpuad.load("run.npz").scores, ref, atol=1e-6)
    assert not np.allclose(without, ref, atol=1e-6)


def test_train_reads_its_history_as_detect_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times = pd.date_range("2026-01-01", periods=48, freq="h", name="time")
    totals = pd.DataFrame({"a": np.arange(48) * 3600 * 7}, times)
    totals.to_csv("in.csv", date_format="%d.%m.%Y %H:%M")
    flags = ["--counters", "--date-order", "dmy", "--method", "rtcae", "--steps", "0"]
    result = CliRunner().invoke(app, ["train", "in.csv", *flags, "-o", "own.npz"])
    assert result.exit_code == 0, result.exception
    weights = gpuad.load("own.npz")
    np.testing.assert_allclose(weights.centres * weights.units, [7])


def test_running_totals_and_a_flag_that_does_nothing_get_notices(tmp_path):
    path = tmp_path / "in.csv"
    path.write_text("step,up,flat\n" + "".join(f"{n},{n * n},{n % 3}\n" for n in range(12)))
    with pytest.warns(gpuad.Notice):
        notices = io.read_measurements(path, keys="a,b").attrs["notices"]
    assert notices == [
        "in.csv: --keys does not apply to a table.",
        "in.csv: up hardly ever fall. For counters, pass --counters.",
    ]
    assert io.read_measurements(path, counters=False).attrs["notices"] == []


def test_damaged_gzip_data_is_named(tmp_path):
    (tmp_path / "in.gz").write_bytes(gzip.compress(b"time,a\n")[:10] + b"\xff" * 20)
    with pytest.raises(gpuad.InputError, match=r"in\.gz: the compressed data is damaged"):
        FileReader().loads(tmp_path / "in.gz")


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/fd")
def test_a_table_in_a_pipe_is_read_from_its_start():
    source, sink = os.pipe()
    os.write(sink, b"step,a\n0,5\n")
    os.close(sink)
    with os.fdopen(source):
        assert FileReader().loads(Path(f"/dev/fd/{source}")).to_dict() == {"a": {0: 5}}


def test_the_files_are_written_though_the_reader_of_the_events_has_left(tmp_path, monkeypatch):
    def leave(*_):
        raise BrokenPipeError

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gpuad.cli.detect.print_events", leave)
    loads = pd.DataFrame(periodic_flows(np.random.default_rng(0), steps=72, series=4))
    loads.add_prefix("s").to_csv("in.csv", index_label="step")
    flags = ["--period", "24", "--save", "r.npz", "--report", "r.html"]
    assert CliRunner().invoke(app, ["detect", "in.csv", *flags]).exit_code == 1
    assert gpuad.load("r.npz").scores.shape == (72, 4)
    assert "</html>" in (tmp_path / "r.html").read_text()

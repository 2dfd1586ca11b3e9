import json

import numpy as np
import pandas as pd
from typer.testing import CliRunner

from gpuad import io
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

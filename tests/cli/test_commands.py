import io
import json
import sys

import numpy as np
import pandas as pd
import pytest

import gpuad
from gpuad.cli.main import main
from gpuad.datasets.backbone import Backbone


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    def run(*args):
        monkeypatch.setattr(sys, "argv", ["gpuad", *args])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return run


@pytest.fixture
def files(tmp_path):
    backbone = Backbone.draw(np.random.default_rng(0), days=4)
    backbone.flows.loc["2026-03-03 12:00":"2026-03-03 12:30", "LON>PRG"] += 2000
    backbone.loads.drop(index=backbone.flows.index[10]).to_csv(tmp_path / "loads.csv")
    backbone.routing.rename(columns={"LON>PRG": "=[red]1"}).to_csv(tmp_path / "routing.csv")
    return "detect", "loads.csv", "--routing", "routing.csv"


def test_csv_holds_only_events_and_names_stay_text(run, files):
    code, out, err = run(*files, "--format", "csv", "--save", "run.npz")
    events = pd.read_csv(io.StringIO(out))
    assert code == 0
    assert list(events.iloc[0][:3]) == ["2026-03-03 12:00:00", "2026-03-03 12:30:00", "'=[red]1"]
    assert "notice: Rows were put on a grid of 900 s: 1 absent" in err
    assert len(gpuad.load("run.npz").events()) == len(events)


def test_json_and_table_show_the_same_event(run, files):
    (event,) = json.loads(run(*files, "--format", "json", "--top", "1")[1])
    assert (event["start"], event["series"]) == ("2026-03-03T12:00:00", ["=[red]1"])
    assert "=[red]1" in run(*files, "--method", "bbcd", "--set", "rank=3")[1].splitlines()[1]


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--save", "loads.csv"], "would overwrite an input"),
        (["--period", "day"], "--period takes steps"),
        (["--set", "rank"], "NAME=VALUE"),
        (["--routing", "absent.csv"], "Cannot read absent.csv"),
    ],
)
def test_bad_input_exits_with_a_message(run, files, extra, message):
    code, out, err = run(*files, *extra)
    assert (code, out) == (2, "")
    assert message in err


def test_the_demo_finds_what_it_planted(run):
    code, out, _ = run("demo")
    assert code == 0
    assert "long surge" in out
    assert "missed" not in out


def test_evaluate_shows_the_method_beside_the_baseline(run):
    rows = json.loads(run("evaluate", "s1", "--scenarios", "2", "--format", "json")[1])
    assert [row["settings"] for row in rows] == ["untuned", "trivial"]
    assert all(0.55 < row["AUC"] < 1 for row in rows)


def test_a_surge_in_a_real_abilene_week_is_among_the_first_events(run, data_dir):
    trace = np.load(data_dir / "abilene.npz")
    week = slice(17568, 17568 + 2016)
    flows = pd.DataFrame(trace["flows"][week], trace["timestamps"][week], trace["flow_names"])
    routing = pd.DataFrame(trace["routing"], trace["link_names"], trace["flow_names"])
    flows.loc["2004-05-04 10:00":"2004-05-04 10:25", "DNVRng->NYCMng"] += 8000
    (flows @ routing.T).to_csv("loads.csv", index_label="time")
    routing.to_csv("routing.csv", index_label="link")
    out = run("detect", "loads.csv", "--routing", "routing.csv", "--format", "json", "--top", "5")[
        1
    ]
    found = [(event["series"][0], event["start"]) for event in json.loads(out)]
    assert ("DNVRng->NYCMng", "2004-05-04T10:00:00") in found

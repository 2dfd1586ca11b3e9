import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gpuad
from gpuad.cli.main import app
from gpuad.datasets.incidents import INCIDENT_SETS
from gpuad.evaluation.suites import evaluate_suite

TIMES = pd.date_range("2026-03-02", periods=2 * 168, freq="h").to_numpy()


def evaluate(*arguments):
    return CliRunner().invoke(app, ["evaluate", *arguments], catch_exceptions=False).stdout


@pytest.fixture(autouse=True)
def traces(tmp_path, monkeypatch):
    """Two weeks with one surge and two; and pairs of files, of which the first is mislabelled."""
    monkeypatch.setenv("GPUAD_DATA", str(tmp_path))
    flows = np.random.default_rng(0).normal(10, 0.1, (len(TIMES), 2))
    flows[[50, 200, 300], 0] += 100
    names = ["A->B", "B->A"]
    clock = {"timestamps": TIMES, "step_seconds": 3600}
    np.savez(tmp_path / "abilene.npz", flows=flows, flow_names=names, link_names=names, **clock)
    for name in INCIDENT_SETS:
        (folder := tmp_path / "incidents" / name).mkdir(parents=True)
        for file, step in (("a", 10), ("b", 50)):
            week = {"values": flows[:100], "names": names, "timestamps": TIMES[:100]}
            np.savez(folder / f"{file}.npz", labels=np.arange(100) == step, **week)


def test_weeks_are_the_odd_ones_unless_the_even_are_asked_for():
    command = "surges-direct", "--method", "pca", "--set", "rank=1", "--format", "json"
    for option, surges in (((), 2), (("--weeks", "even"), 1)):
        own, plain = json.loads(evaluate(*command, *option))
        assert (own["method"], plain["method"]) == ("pca", "plain")
        assert (own["surges"], plain["surges"], plain["found"]) == (surges, surges, 1)


def test_the_stream_is_judged_on_how_soon_it_tells():
    own = json.loads(evaluate("surges-direct", "--detector", "stream", "--format", "json"))[0]
    assert (own["surges"], own["found"], own["prompt"]) == (2, 1, 1)


@pytest.mark.parametrize(("files", "recall"), [(None, 0.5), ("even", 0), ("odd", 1)])
def test_files_are_chosen_by_their_position(files, recall):
    assert evaluate_suite("labelled", "pca", files=files).loc["plain", "nab recall"] == recall


def test_a_wide_result_has_a_line_for_each_figure():
    lines = evaluate("labelled", "--method", "pca").splitlines()
    assert lines[0].split() == ["figure", "pca", "plain"]
    assert len(lines) == 14
    assert max(map(len, lines)) <= 80


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("surges --tune 5", "--tune does not apply to surges"),
        ("calm --train 5", "--train does not apply"),
        ("habits --scenarios 0", "--scenarios does not apply"),
        ("faults --scheduler nowhere", "--scheduler does not apply"),
        ("s1 --weeks odd", "--weeks does not apply to s1"),
        ("s1 --files odd", "--files does not apply to s1"),
        ("calm --weeks odd", "weeks does not apply to calm"),
        ("surges --files odd", "only to labelled"),
        ("surges --weeks all", "one of even, odd"),
        ("planted --seed -1", "seed must be"),
        ("planted --method pca", "on link loads, but pca takes no routing"),
        ("surges-geant", "needs the trace geant.npz"),
        ("surge", "unknown.*abilene.*surges"),
    ],
)
def test_bad_input_is_refused_with_its_cause(command, message):
    with pytest.raises(gpuad.InputError, match=message):
        evaluate(*command.split())

"""What users ask of `events()`, in Python and on the command line."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gpuad
from gpuad.cli.main import app

TIMES = pd.date_range("2026-03-02", periods=14 * 96, freq="15min", name="time")


@pytest.fixture(scope="module")
def traffic():
    """A small series rises, rarely for itself; a large one falls, and rises for longer."""
    levels = np.array([10, 1000, 800, 900])
    data = pd.DataFrame(levels * np.random.default_rng(0).normal(1, 0.02, (len(TIMES), 4)), TIMES)
    data.iloc[200:203, 0] += 100
    data.iloc[600:603, 1] -= 500
    data.iloc[1000:1040, 2] += 300
    return data.set_axis(list("abcd"), axis=1)


@pytest.fixture(scope="module")
def result(traffic):
    return gpuad.detect(traffic)


def names(events):
    return "".join(series[0] for series in events["series"])


def test_a_shared_unit_ranks_by_size_and_survives_saving(traffic, result, tmp_path):
    gpuad.detect(traffic, unit="bit/s").save(tmp_path / "run")
    assert names(result.events()).index("a") < names(result.events()).index("b")
    assert names(gpuad.load(tmp_path / "run").events()) == "cba"
    assert names(gpuad.detect_many([traffic], unit="bit/s")[0].events()) == "cba"
    assert names(gpuad.detect(traffic, unit="bit/s", chunk=672).events()) == "cba"


@pytest.mark.parametrize("form", ["A>B", "A->B", "matrix", "reader"])
def test_some_series_share_a_unit_by_themselves(traffic, form):
    if form == "matrix":
        last = gpuad.detect(traffic.to_numpy().reshape(-1, 2, 2)).events()["series"].iloc[-1]
        assert last == [(0, 0)]
        return
    data = traffic.copy() if form == "reader" else traffic.add_suffix(form[1:])
    data.attrs = {"unit": "bit/s"} if form == "reader" else {}
    assert gpuad.detect(data).events()["series"].iloc[-1][0][0] == "a"


def test_surges_that_a_series_often_has_matter_only_if_they_are_large_for_the_network(traffic):
    data, rng = traffic.copy(), np.random.default_rng(1)
    surges = np.arange(20, 1300, 40) + rng.integers(0, 25, 32)
    data.iloc[surges, 3] += rng.uniform(2000, 4000, 32)
    assert "d" not in names(gpuad.detect(data).events())
    assert names(gpuad.detect(data, unit="bit/s").events()).count("d") == 32


def test_usual_is_the_level_without_the_event(result):
    events = result.events().sort_values("start")
    np.testing.assert_allclose(events["usual"], [10, 1000, 800], rtol=0.03)
    assert set(events["cause"]) == {"traffic"}


@pytest.mark.parametrize("rate", [None, 1e-5])
@pytest.mark.parametrize(
    ("rules", "kept"),
    [
        ({"min_size": 200}, "bc"),
        ({"direction": "up"}, "ac"),
        ({"direction": "down"}, "b"),
        ({"ignore": [(TIMES[600], TIMES[602]), ("2026-03-04", "2026-03-04")]}, "c"),
    ],
)
def test_rules_leave_events_out(result, rules, kept, rate):
    events = result.events(rate, **rules)
    assert "".join(sorted(set(names(events)))) == kept
    assert list(events.index) == list(range(len(events)))


def test_an_incident_that_outlasts_an_ignored_window_is_reported_from_its_end(result):
    events = result.events(ignore=[(TIMES[990], TIMES[1019])]).sort_values("start")
    assert tuple(events.iloc[-1][["start", "end"]]) == (TIMES[1020], TIMES[1039])


def test_windows_are_step_numbers_or_local_times(traffic):
    assert len(gpuad.detect(traffic.to_numpy(), period=96).events(ignore=[(0, 700)])) == 1
    local = gpuad.detect(traffic.tz_localize("Asia/Tokyo"))
    assert "a" not in names(local.events(ignore=[("2026-03-04 02:00", "2026-03-04 02:30")]))


def test_changing_a_table_does_not_change_the_next(result):
    result.events()["series"][0].append("z")
    assert result.events()["series"][0] == ["a"]


def test_a_larger_budget_gives_more_events_and_keeps_within_it():
    noise = np.random.default_rng(0).standard_t(5, (10 * 2016, 20))
    result = gpuad.detect(
        pd.DataFrame(noise, pd.date_range("2026", periods=len(noise), freq="5min"))
    )
    budgets = [0.5, 5, 50]
    weekly = [len(result.events(false_alarms_per_week=budget)) / 10 for budget in budgets]
    # Ten weeks' count is within three of Poisson's deviations.
    assert all(
        budget / 3 <= seen <= budget + 3 * (budget / 10) ** 0.5
        for seen, budget in zip(weekly, budgets, strict=True)
    )


@pytest.mark.parametrize(
    "rules",
    [
        {"false_alarms_per_week": 0},
        {"false_alarms_per_week": 1, "false_alarm_rate": 1e-3},
        {"min_size": -1},
        {"direction": "sideways"},
        {"direction": ["up"]},
        {"ignore": ("2026-03-02", "2026-03-03")},
        {"ignore": [("2026-03-03", "2026-03-02")]},
        {"ignore": [("03/04/2026", "05/04/2026")]},
        {"ignore": [(3, 5)]},
        {"ignore": [("2026-03-02 00:00Z", "2026-03-03 00:00Z")]},
        {"ignore": [("2026-03-02", None)]},
    ],
)
def test_bad_rules_are_named(result, rules):
    with pytest.raises(gpuad.InputError, match=next(iter(rules))):
        result.events(**rules)


@pytest.mark.parametrize("unit", ["", True, 8])
def test_a_bad_unit_is_named(traffic, unit):
    with pytest.raises(gpuad.InputError, match="unit"):
        gpuad.detect(traffic, unit=unit)


def run(data, folder, *flags):
    data.to_csv(folder / "loads.csv")
    report = ["--report", str(folder / "report.html")]
    return CliRunner().invoke(app, ["detect", str(folder / "loads.csv"), *report, *flags])


def test_the_command_takes_the_same_rules(traffic, tmp_path):
    flags = "--unit <b>it/s --false-alarms-per-week 0.1 --min-size 50 --direction up --format json"
    printed = run(traffic, tmp_path, *flags.split(), "--ignore", "2026-03-12..2026-03-13").stdout
    assert [(row["series"], row["cause"]) for row in json.loads(printed)] == [(["a"], "traffic")]
    page = (tmp_path / "report.html").read_text()
    assert "0.1 false alarms a week, size 50 or more, rises only, ignoring 2026-03-12" in page
    assert "&lt;b&gt;it/s" in page


@pytest.mark.filterwarnings("ignore::gpuad.Notice")
def test_too_little_data_is_said_and_is_not_called_no_events(traffic, tmp_path):
    result = gpuad.detect(traffic[:12])
    with pytest.warns(gpuad.Notice, match="too little data to judge"):
        assert result.events().empty
    with pytest.warns(gpuad.Notice, match="too little data to judge"):
        assert "No events" not in run(traffic[:12], tmp_path).stderr
    page = (tmp_path / "report.html").read_text()
    assert "too little data to judge" in page
    assert "No events" not in page
    assert "No events" in run(traffic[:190], tmp_path).stderr

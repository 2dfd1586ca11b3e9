"""Small exports that are easy to misread, each with its right result."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gpuad
from gpuad.cli.main import app
from gpuad.io import read_measurements, read_topology

pytestmark = pytest.mark.filterwarnings("ignore::gpuad.Notice")
CASES = Path(__file__).parents[1] / "fixtures" / "cases"
OUTAGE = "2026-03-02T16:40:00", "2026-03-02T17:05:00"


@pytest.fixture(autouse=True)
def _among_the_cases(monkeypatch):
    monkeypatch.chdir(CASES)


def run(*words):
    return CliRunner().invoke(app, [*words, "--device", "cpu"])


def events(*words):
    result = run("detect", *words, "--format", "json")
    assert result.exit_code == 0, result.exception
    return json.loads(result.stdout)


def spans(*words):
    return [(e["series"], e["start"][:19], e["end"][:19]) for e in events(*words)]


def said(name, **options):
    return " ".join(read_measurements(name, **options).attrs["notices"])


def assert_gives(table, name, factor=1):
    ref = pd.read_csv(name, index_col="time", parse_dates=True) * factor
    assert list(table.index.tz_localize(None)) == list(ref.index)
    assert list(table.columns) == list(ref.columns)
    np.testing.assert_allclose(table, ref)


@pytest.mark.parametrize("stagger", ["half_step", "2s", "ms"])
def test_staggered_polls_give_the_event_of_aligned_ones(stagger):
    ref = events("stagger_reference.csv", "--routing", "routing.csv")
    assert [(e["series"], e["start"]) for e in ref] == [(["ams>par"], "2026-03-02T16:40:00")]
    assert events(f"stagger_{stagger}.csv", "--routing", "routing.csv") == ref
    wide = pd.read_csv(f"stagger_{stagger}.csv", parse_dates=["time"]).pivot(
        index="time", columns="link", values="value"
    )
    (event,) = (
        gpuad.detect(wide, routing=gpuad.io.read_routing("routing.csv")).events().itertuples()
    )
    assert (event.series, event.size) == (["ams>par"], pytest.approx(ref[0]["size"]))


def test_a_status_is_no_part_of_a_name():
    assert spans("status_column.csv") == spans("status_reference.csv") == [(["ams-fra"], *OUTAGE)]
    assert "ignored 'status'" in said("status_column.csv")


@pytest.mark.parametrize(
    ("name", "columns", "step"),
    [
        ("row_id_column.csv", ["ams-fra", "fra-par"], "5min"),
        ("numeric_key.csv", ["1:in", "1:out", "2:in", "2:out"], "5min"),
        ("numeric_key_beside_name.csv", ["et0:1", "et0:2"], "5min"),
        ("zabbix_history.csv", ["41001", "41002"], "5min"),
        ("date_and_hour.csv", ["ams-fra", "fra-par"], "1h"),
        ("date_and_time.xlsx", ["a", "b"], "5min"),
        ("device_long.csv", ["r1:in", "r1:out", "r2:in", "r2:out"], "5min"),
        ("dataset.parquet", ["ams-fra", "fra-par"], "5min"),
    ],
)
def test_each_column_gets_its_role(name, columns, step):
    table = read_measurements(name)
    assert list(table.columns) == columns
    assert table.notna().all(axis=None)
    times = table.index.tz_localize(None)
    assert list(times) == list(pd.date_range("2026-03-02", periods=len(times), freq=step))
    assert len(times) == 288 or name.endswith("xlsx")
    if len(times) == 288:
        assert events(name)[0]["start"][:19] == times[200].isoformat()


def test_units_in_one_column():
    table = read_measurements("units_in_one_column.csv")
    assert table["ams-fra:rate"].iloc[0] == 40
    assert spans("units_in_one_column.csv") == [(["ams-fra:rate"], *OUTAGE)]


@pytest.mark.parametrize("stray", ["future", "1970_first", "epoch_zero"])
def test_a_stray_date_costs_one_row(stray):
    assert spans(f"stray_{stray}.csv") == spans("stray_reference.csv")
    assert len(gpuad.detect(read_measurements(f"stray_{stray}.csv")).scores) == 96
    assert "96 scored" in run("watch", f"stray_{stray}.csv", "--once").stderr


@pytest.mark.parametrize(
    ("name", "missing"),
    [("counter_first_poll_zero.csv", [0, 1]), ("counter32_missed_poll.csv", [0, 101, 102])],
)
def test_a_failed_poll_is_missing(name, missing):
    rates = read_measurements(name, counters=True)["ams-fra"]
    assert np.flatnonzero(rates.isna()).tolist() == missing
    assert events(name, "--counters") == []


def test_a_query_step_below_the_scrape_interval():
    assert events("prom_step_below_scrape.json") == events("prom_step_reference.json") != []


def test_a_series_that_ends_is_not_repeated():
    rates = read_measurements("prom_lookback_tail.json")["r2"]
    assert rates.min() > 9e5
    assert rates.iloc[200:].isna().all()
    told = {(event["series"][0], event["cause"]) for event in events("prom_lookback_tail.json")}
    assert told == {("r1", "traffic"), ("r2", "no-data")}


def test_what_prometheus_remarks_is_passed_on():
    assert "might not be a counter" in said("prom_infos.json")
    assert "partial" in said("prom_infos.json")
    assert "histograms" in said("prom_mixed_histograms.json")
    with pytest.raises(gpuad.InputError, match="native histograms"):
        read_measurements("prom_histograms.json")


@pytest.mark.parametrize(
    "name",
    [
        *("nfdump_received.csv", "nfdump.json", "nfdump.ndjson", "pmacct.jsonl", "zeek_conn.log"),
        *("goflow2_v1_mode_bits.jsonl", "goflow2_both_directions.jsonl", "vpc_flow.log"),
    ],
)
def test_flow_records(name):
    table = read_measurements(name)
    assert_gives(table, "expected_flows.csv")
    assert table.attrs["unit"] == "B/s"


def test_a_flow_at_an_uptime_wrap_is_skipped():
    table = read_measurements("goflow2_uptime_wrap.jsonl")
    assert "Skipped 1 flows" in table.attrs["notices"][0]
    table.iloc[2, 1] += 310
    assert_gives(table, "expected_flows.csv")


def test_akvorado():
    records = pd.read_csv("akvorado_clickhouse.csv")
    ref = records.pivot(index="TimeReceived", columns="SrcAS", values="Bytes") * 1000 / 300
    table = read_measurements("akvorado_clickhouse.csv")
    assert list(table.columns) == ["64500>64510", "64501>64511"]
    np.testing.assert_allclose(table, ref)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        *[(name, "bit/s") for name in ("grafana_units.csv", "cacti.csv")],
        *[(name, None) for name in ("influx_annotated.csv", "influx_plain.csv", "rrd_fetch.txt")],
        *[
            (name, None)
            for name in ("rrd_xport.json", "victoriametrics_export.jsonl", "graphite.json")
        ],
        ("mrtg.log", "B/s"),
    ],
)
def test_series(name, unit):
    table = read_measurements(name)
    assert_gives(table, "expected_table.csv", 1 / 8 if unit == "B/s" else 1)
    assert table.attrs.get("unit") == unit
    assert "Rows: 6 scored." in run("watch", name, "--once").stderr


@pytest.mark.parametrize(
    ("name", "cause"),
    [("nfdump_one_step.csv", "one step"), ("uncached_formulas.xlsx", "formulas have no saved")],
)
def test_nothing_to_judge_is_an_error(name, cause):
    error = run("detect", name).exception
    assert isinstance(error, gpuad.InputError)
    assert cause in str(error)


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("watch_semicolons.csv", "stray_reference.csv"),
        ("watch_long.csv", "stray_reference.csv"),
        ("stagger_half_step.csv", "stagger_reference.csv"),
        ("status_column.csv", "status_reference.csv"),
    ],
)
def test_watch_reads_what_detect_reads(name, reference):
    comp, ref = (run("watch", each, "--once") for each in (name, reference))
    assert (comp.exit_code, comp.stdout) == (0, ref.stdout)
    assert f"Rows: {len(read_measurements(reference))} scored." in comp.stderr


@pytest.mark.parametrize(
    ("name", "links"),
    [
        (
            "graphml_name_attribute.graphml",
            {"ams>fra": 10, "fra>ams": 10, "fra>par": 10, "par>fra": 10},
        ),
        ("graphml_mixed.graphml", {"ams>fra": 1, "fra>ams": 1, "fra>par": 1}),
        ("sndlib_both_ways.txt", {"a>b": 1, "b>a": 1, "b>c": 1, "c>b": 1}),
        (
            "repetita.graph",
            {
                "ams>fra": 10,
                "fra>ams": 10,
                "fra>par": 10,
                "par>fra": 10,
                "ams>par": 50,
                "par>ams": 50,
            },
        ),
    ],
)
def test_topologies(name, links):
    assert read_topology(name).links["weight"].to_dict() == links

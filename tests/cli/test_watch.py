import json
import multiprocessing
import os
import shutil
import signal
import sys
import time
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gpuad
from gpuad.cli.main import app
from gpuad.datasets.measured import MeasuredBackbone
from gpuad.evaluation.suites.routing import routing_of
from gpuad.io.options import Options
from gpuad.live.sources.batch import Known
from gpuad.live.sources.files import follow_file
from gpuad.live.sources.tables import GrowingTable
from tests.traffic import periodic_flows

FIXTURES = Path(__file__).parents[1] / "fixtures"
SPIKES = range(60, 330, 30)
WATCH = ["watch", "loads.csv", "--period", "24", "--device", "cpu"]


@pytest.fixture
def lines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flows = periodic_flows(np.random.default_rng(0), steps=340, series=4)
    for step in SPIKES:
        flows[step : step + 2, step % 4] += 5000
    times = pd.date_range("2026-01-01", periods=len(flows), freq="5min", name="time")
    text = pd.DataFrame(flows, times, list("abcd")).to_csv()
    (tmp_path / "loads.csv").write_text(text)
    return text.splitlines(keepends=True)


def events(output):
    return [json.loads(line) for line in output.splitlines()]


def watch_lines(lines, *flags):
    return CliRunner().invoke(app, ["watch", "-", *WATCH[2:], *flags], input="".join(lines))


def respelled(lines, spell):
    rows = (line.split(",", 1) for line in lines[1:])
    return [lines[0], *(f"{spell(pd.Timestamp(time))},{rest}" for time, rest in rows)]


def test_bad_rows_are_counted_and_events_open_and_close(lines):
    messy = [
        *lines[:50],
        lines[49],
        lines[40],
        "2026-01-01 04:05,1,3,4\n",
        *lines[50:80],
        lines[80][:30],
    ]
    result = watch_lines(messy)
    opened, closed = events(result.stdout)
    assert (opened["event"], opened["start"], opened["series"]) == (
        "open",
        "2026-01-01T05:00:00",
        ["a"],
    )
    assert (closed["event"], closed["id"], closed["end"]) == (
        "close",
        opened["id"],
        "2026-01-01T05:05:00",
    )
    assert closed["size"] == pytest.approx(5000, rel=0.05)
    assert "79 scored, 1 duplicate, 1 late, 1 malformed, 1 half-written" in result.stderr


def test_a_state_with_zoneless_times_resumes_on_epoch_times(lines):
    watch_lines(lines[:50], "--state", "s.npz")
    resumed = watch_lines(respelled(lines[:63], lambda t: t.value // 10**9), "--state", "s.npz")
    assert events(resumed.stdout)[0]["start"] == "2026-01-01T05:00:00Z"
    assert "Rows: 62 scored." in resumed.stderr


def test_a_feed_far_past_its_state_is_followed(lines):
    watch_lines(lines[:49], "--state", "s.npz")
    later = respelled([lines[0], *lines[49:70]], lambda t: t + pd.Timedelta(weeks=200))
    resumed = watch_lines(later, "--state", "s.npz")
    assert [(e["event"], e["series"]) for e in events(resumed.stdout)][-2:] == [
        ("open", ["a"]),
        ("close", ["a"]),
    ]


def test_a_stray_time_costs_its_row_alone(lines):
    result = watch_lines([*lines[:40], "2091-01-01 00:00,1,2,3,4\n", *lines[40:70]])
    assert "69 scored, 1 stray." in result.stderr
    assert result.stdout == watch_lines(lines[:70]).stdout != ""


def test_numbered_rows_keep_their_numbers_through_a_gap_and_a_restart(lines):
    numbered = [
        lines[0],
        *(f"{2 * n},{line.partition(',')[2]}" for n, line in enumerate(lines[1:])),
    ]
    del numbered[40:43]
    first, rest = (watch_lines(numbered[:n], "--state", "s.npz") for n in (59, 70))
    told = [(e["event"], e["start"], e["end"]) for e in events(first.stdout + rest.stdout)]
    assert told == [("open", 120, 120), ("close", 120, 122)]


@pytest.mark.parametrize("flags", [[], ["--false-alarm-rate", "1e-4"]])
@pytest.mark.parametrize("saved", ["auto-v1", "ewma-v1", "auto-v2"])
def test_a_saved_watch_closes_its_open_event_and_repeats_none(lines, saved, flags):
    shutil.copy(FIXTURES / f"watch-{saved}.npz", "s.npz")
    method = ["--method", saved[:4]]
    result = watch_lines(lines[:200], "--state", "s.npz", *method, *flags)
    told = [
        (e["event"], e["id"], e["start"][11:16], e["end"][11:16]) for e in events(result.stdout)
    ]
    first = [("close", "151-0", "12:30"), ("open", "181-0", "15:00"), ("close", "181-0", "15:00")]
    assert [each[:3] for each in told[:3]] == first
    if not flags:  # A rate of false alarms gives some, and can prolong a true one.
        assert [each[3] for each in told] == ["12:35", "15:00", "15:05"]
    assert "199 scored." in result.stderr


@pytest.mark.parametrize("start", ["--history", "--model", "stream"])
def test_a_watch_that_starts_from_the_past_needs_no_warm_up(lines, start):
    Path("past.csv").write_text("".join(lines[:116]))
    flags = ["--history", "past.csv", "--period", "24"]
    if start != "--history":
        CliRunner().invoke(app, ["fit", "past.csv", "--period", "24", "--device", "cpu"])
        flags = ["--model", "model.npz"]
    if start == "stream":
        gpuad.load("model.npz").stream().save("model.npz")
    command = ["watch", "-", "--device", "cpu", "--state", "s.npz", *flags]
    runs = [
        CliRunner().invoke(app, command, input="".join([lines[0], *lines[116:n]]))
        for n in (123, 130)
    ]
    assert CliRunner().invoke(app, command[:6], input=lines[0]).exit_code == 0
    told = [[(e["event"], e["start"][11:16]) for e in events(run.stdout)] for run in runs]
    assert told == [[("open", "10:00")], [("close", "10:00")]]


def test_a_model_judges_a_file_and_refuses_what_it_settles(lines):
    Path("past.csv").write_text("".join(lines[:116]))
    Path("new.csv").write_text("".join([lines[0], *lines[116:130]]))
    CliRunner().invoke(app, ["fit", "past.csv", "--period", "24", "--out", "m.npz"])
    detect = ["detect", "new.csv", "--model", "m.npz", "--format", "json", "--report", "r.html"]
    (event,) = json.loads(CliRunner().invoke(app, detect).stdout)
    assert (event["series"], event["start"][11:16]) == (["a"], "10:00")
    for command in (detect, ["watch", "-", "--model", "m.npz"]):
        refused = CliRunner().invoke(app, [*command, "--period", "12"])
        assert "--period does not go with --model" in str(refused.exception)


def test_a_topology_names_a_dead_link_through_a_restart(lines):
    ring, flows = nx.cycle_graph("ABCDE"), periodic_flows(np.random.default_rng(0))
    nx.set_edge_attributes(ring, 1, "weight")
    names = [f"{a}->{b}" for a in ring for b in ring if a != b]
    backbone = MeasuredBackbone(ring.to_directed(), pd.DataFrame(flows, columns=names), 24)
    cut = nx.restricted_view(backbone.graph, [], [("A", "B"), ("B", "A")])
    loads = backbone.flows @ routing_of(backbone).T
    loads.iloc[200:] = backbone.flows.iloc[200:] @ routing_of(backbone, cut).T
    Path("ring.txt").write_text("source,target\n" + "".join(f"{a},{b}\n" for a, b in ring.edges))
    feed = loads.rename_axis("step").to_csv().splitlines(keepends=True)
    runs = [watch_lines(feed[:n], "--topology", "ring.txt", "--state", "s.npz") for n in (220, 240)]
    (told,) = events("".join(run.stdout for run in runs))
    assert (told["cause"], {*told["links"][:2]}) == ("link-down", {"A->B", "B->A"})


def test_a_rotated_file_is_read_by_its_own_header(lines):
    rows = (line.strip().split(",") for line in [lines[0], *lines[55:63]])
    rotated = [",".join([time, *values[::-1]]) + "\n" for time, *values in rows]
    (opened,) = events(watch_lines([*lines[:55], *rotated]).stdout)[:1]
    assert (opened["start"], opened["series"]) == ("2026-01-01T05:00:00", ["a"])
    renamed = watch_lines([*lines[:3], "time,w,x,y,z\n", lines[3]])
    assert "names do not match" in str(renamed.exception)


def test_a_feed_with_no_header_is_refused(lines):
    assert "looks like data" in str(watch_lines(lines[1:4]).exception)


def test_a_line_is_held_until_it_is_whole_and_a_new_file_is_followed(lines):
    path = Path("loads.csv")
    path.write_text("".join(lines[:5]) + lines[5][:-4])
    feed = follow_file(path, Options(), Known(), once=False)

    def next_rows():
        return next(batch.rows for batch in feed if len(batch.rows))

    assert len(next_rows()) == 4
    with path.open("a") as file:
        file.write(lines[5][-4:])
    assert next_rows()["d"].tolist() == [float(lines[5].split(",")[-1])]
    path.write_text(lines[0] + lines[6])
    assert next_rows().index.tolist() == [pd.Timestamp(lines[6][:19])]


@pytest.mark.parametrize("counters", [False, True])
@pytest.mark.parametrize("size", [97, 5000])
def test_a_long_table_that_arrives_in_pieces_gives_the_rows_of_the_whole(lines, counters, size):
    wide = pd.read_csv("loads.csv", index_col="time", parse_dates=True)[:60].round()
    long = (wide.cumsum() if counters else wide).rename_axis(columns="link").stack().reset_index()
    long["time"] += pd.to_timedelta(np.tile([0, 70, 140, 210], 60), unit="s")
    data = long.drop([50, 121]).to_csv(index=False).encode()
    Path("long.csv").write_bytes(data)
    table = GrowingTable(Options(counters=counters), Known())
    batches = [b for at in range(0, len(data), size) for b in table.read(data[at : at + size])]
    rows = pd.concat([batch.rows for batch in batches if len(batch.rows)])
    ref = gpuad.io.read_measurements("long.csv", counters=counters)
    assert list(rows.index) == list(ref.index) == list(wide.index)
    np.testing.assert_allclose(rows, ref)


def test_a_run_that_can_use_no_row_says_why(lines):
    watch_lines(lines[:30], "--state", "s.npz")
    for feed, flags in [
        (lines[:1], []),
        ([lines[0], *["soon,1,2,3,4\n"] * 9], ["--state", "s.npz"]),
    ]:
        assert isinstance(watch_lines(feed, *flags).exception, gpuad.InputError)


def watch_into(pipe):
    os.dup2(pipe.fileno(), sys.stdout.fileno())
    app([*WATCH, "--state", "s.npz"])


@pytest.mark.skipif(os.name != "posix", reason="needs fork")
def test_kills_at_random_moments_lose_no_event_and_no_step(lines):
    ref = events(CliRunner().invoke(app, [*WATCH, "--once"]).stdout)
    assert len(ref) == 2 * len(SPIKES)
    # Forking from a server pays for the imports once.
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["gpuad.cli.main", "typer.testing", "pytest"])
    printed = ""
    for delay in np.random.default_rng(0).uniform(0, 0.1, 3):
        source, sink = processes.Pipe(duplex=False)
        process = processes.Process(target=watch_into, args=(sink,), daemon=True)
        process.start()
        sink.close()
        with source, os.fdopen(source.fileno(), closefd=False) as output:
            printed += output.readline()
            time.sleep(delay)
            process.kill()
            process.join()
            printed += output.read()
        assert process.exitcode == -signal.SIGKILL
    last = CliRunner().invoke(app, [*WATCH, "--state", "s.npz", "--once"])
    assert events("\n".join(dict.fromkeys((printed + last.stdout).splitlines()))) == ref
    assert "340 scored." in last.stderr
    other = CliRunner().invoke(app, [*WATCH, "--state", "s.npz", "--method", "ewma"])
    assert "was saved with method auto" in str(other.exception)

import json
import multiprocessing
import os
import signal
import sys
import time

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from gpuad.cli.main import app
from gpuad.io.follow import follow_lines, parse_row
from gpuad.io.times import parse_times
from tests.traffic import periodic_flows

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
        "2026-01-01 04:05,1,x,3,4\n",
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


@pytest.mark.parametrize("text", ["1767225600", "1767225600123", "1767225600.5", "202601010005"])
def test_a_numeric_time_is_read_as_in_a_table(text):
    assert parse_row([text, "-"], 1)[0] == parse_times(pd.Index([text]), None)[0]


def test_epoch_seconds_that_spell_a_date_stay_epoch_seconds():
    assert parse_row(["2001010100"], 0)[0].year == 2033


def test_a_state_with_zoneless_times_resumes_on_epoch_times(lines):
    watch_lines(lines[:50], "--state", "s.npz")
    resumed = watch_lines(respelled(lines[:63], lambda t: t.value // 10**9), "--state", "s.npz")
    assert events(resumed.stdout)[0]["start"] == "2026-01-01T05:00:00Z"
    assert "Rows: 62 scored." in resumed.stderr


def test_a_feed_too_far_past_its_state_says_so(lines):
    watch_lines(lines[:4], "--state", "s.npz")
    resumed = watch_lines(respelled(lines[:4], lambda t: t.replace(year=2030)), "--state", "s.npz")
    assert resumed.stderr.count("too far to resume") == 1


def test_a_rotated_file_is_read_by_its_own_header(lines):
    rows = (line.strip().split(",") for line in [lines[0], *lines[55:63]])
    rotated = [",".join([time, *values[::-1]]) + "\n" for time, *values in rows]
    (opened,) = events(watch_lines([*lines[:55], *rotated]).stdout)[:1]
    assert (opened["start"], opened["series"]) == ("2026-01-01T05:00:00", ["a"])
    renamed = watch_lines([*lines[:3], "time,a,b,c,e\n", lines[3]])
    assert "names do not match" in str(renamed.exception)


def test_a_feed_with_no_header_is_refused(lines):
    assert "looks like data" in str(watch_lines(lines[1:4]).exception)


def test_a_line_is_held_until_it_is_whole_and_a_new_file_is_followed(tmp_path):
    path = tmp_path / "loads.csv"
    path.write_text("a,b\n1,")
    feed = follow_lines(path, once=False)
    assert [next(feed), next(feed)] == [b"a,b\n", b""]
    with path.open("a") as file:
        file.write("2\n")
    assert [next(feed), next(feed)] == [b"1,2\n", b""]
    path.write_text("c\n")
    assert next(feed) == b"c\n"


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

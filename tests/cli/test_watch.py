import json
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from gpuad.cli.main import app
from gpuad.io.follow import follow_lines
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


def test_bad_rows_are_counted_and_events_open_and_close(lines):
    messy = [
        *lines[:50],
        lines[49],
        lines[40],
        "2026-01-01 04:05,1,x,3,4\n",
        *lines[50:80],
        lines[80][:30],
    ]
    result = CliRunner().invoke(app, ["watch", "-", *WATCH[2:]], input="".join(messy))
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


def test_kills_at_random_moments_lose_no_event_and_no_step(lines, tmp_path):
    ref = events(CliRunner().invoke(app, [*WATCH, "--once"]).stdout)
    assert len(ref) == 2 * len(SPIKES)
    command = [
        sys.executable,
        "-c",
        "from gpuad.cli.main import main; main()",
        *WATCH,
        "--state",
        "s.npz",
    ]
    printed = ""
    for delay in np.random.default_rng(0).uniform(0, 0.1, 3):
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            printed += process.stdout.readline()
            time.sleep(delay)
            process.kill()
            printed += process.stdout.read()
    last = CliRunner().invoke(app, [*WATCH, "--state", "s.npz", "--once"])
    assert events("\n".join(dict.fromkeys((printed + last.stdout).splitlines()))) == ref
    assert "340 scored." in last.stderr
    other = CliRunner().invoke(app, [*WATCH, "--state", "s.npz", "--method", "ewma"])
    assert "was saved with method auto" in str(other.exception)

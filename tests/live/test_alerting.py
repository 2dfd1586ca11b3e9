"""Rules, the config file, secrets and delivery, against receivers on loopback."""

import json
import shutil
import ssl
import subprocess
import time
from base64 import b64encode
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gpuad
from gpuad.cli.main import app
from gpuad.datasets.backbone import Backbone
from gpuad.live.sinks import outbox
from tests.live.servers import eventually, free_port, program, receiver
from tests.traffic import periodic_flows

ODD = "<!channel> @all [x](y)"
WATCH = ["watch", "loads.csv", "--once", "--period", "24", "--device", "cpu"]


@pytest.fixture(autouse=True)
def loads(tmp_path, monkeypatch):
    """A brief rise at 05:00, a long one at 10:00, a fall at 15:00 and a small rise at 20:00."""
    monkeypatch.chdir(tmp_path)
    flows = periodic_flows(np.random.default_rng(0), steps=270, series=4) + 1000
    flows[60:62, 0] += 5000
    flows[120:126, 1] += 5000
    flows[180:182, 2] -= 900
    flows[240:242, 3] += 600
    times = pd.date_range("2026-01-01", periods=len(flows), freq="5min", name="time")
    table = pd.DataFrame(flows, times, ["core-1", "edge-1", "edge-2", ODD])
    table.to_csv("loads.csv")
    return table


def watch(*flags):
    return CliRunner().invoke(app, [*WATCH, *flags])


def opened(*flags):
    result = watch(*flags)
    assert result.exit_code == 0, result.exception
    lines = [json.loads(line) for line in result.stdout.splitlines()]
    ids = [sorted(e["id"] for e in lines if e["event"] == kind) for kind in ("open", "close")]
    assert ids[0] == ids[1]
    return [int(line["start"][11:13]) for line in lines if line["event"] == "open"]


@pytest.mark.parametrize(
    ("flags", "hours"),
    [
        ("", [5, 10, 15, 20]),
        ("--min-size 800", [5, 10, 15]),
        ("--direction down", [15]),
        ("--min-duration 15min", [10]),
        ("--cause link-down,counter", []),
        ("--ignore 2026-01-01T09:00..2026-01-01T16:00", [5, 20]),
    ],
)
def test_rules(flags, hours):
    assert opened(*flags.split()) == hours


def test_a_window_is_kept_out_of_what_is_learned(loads):
    def state():
        Path("s.npz").unlink(missing_ok=True)
        watch("--ignore", "2026-01-01T09:00..2026-01-01T16:00", "--state", "s.npz")
        return gpuad.load("s.npz").update(loads.iloc[:24].shift(270, freq="5min")).expected

    ref = state()
    loads.loc["2026-01-01 09:00":"2026-01-01 16:00"] *= 3
    loads.to_csv("loads.csv")
    pd.testing.assert_frame_equal(state(), ref)


def test_a_config_has_rules_by_pattern_and_flags_override_it():
    Path("etc").mkdir()
    rules = '[[rules]]\nseries = "edge-*"\ndirection = "down"\nmin_size = 0\n'
    Path("etc/a.toml").write_text(f'loads = "../loads.csv"\nmin-size = 800\n{rules}')
    assert opened("--config", "etc/a.toml") == [5, 15]
    assert opened("--config", "etc/a.toml", "--min-size", "1") == [5, 15, 20]
    assert CliRunner().invoke(app, ["watch", *WATCH[2:], "--config", "etc/a.toml"]).exit_code == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("min_sise = 1", "min_sise is not a setting. Did you mean min_size"),
        ('min_size = "big"', "min_size takes a number, not 'big'"),
        ("state = [1, 2]", "state takes one value"),
        ("min_size = ", "not valid TOML"),
        ("[[rules]]\nmin_size = 1", "rule 1 needs patterns"),
        ('[[rules]]\nseries = "a"\ncause = "down"', "in rule 1, cause must be among"),
        ('[[rules]]\nseries = "a"\nmin_duration = 5', "in rule 1, min_duration must be"),
        ('ignore = "soon..later"', "'soon' is not a time"),
        ('[access.prometheus]\ntoken = "s3cret"', "access.prometheus.token is not a setting"),
    ],
)
def test_a_mistake_in_the_config_is_named_at_the_start(text, message):
    Path("a.toml").write_text(text)
    result = watch("--config", "a.toml")
    assert message in str(result.exception)
    assert result.stdout == ""


def test_the_example_config_is_valid():
    shutil.copy(Path(__file__).parents[2] / "deploy" / "gpuad.toml", "a.toml")
    with receiver(lambda _: (400, '{"error": "reached"}')) as server:
        own = ["--prometheus", server.url, "--alertmanager", server.url, "--state", "s.npz"]
        result = CliRunner().invoke(
            app, ["watch", "--config", "a.toml", *own, "--metrics", str(free_port())]
        )
    assert "answered 400: reached" in str(result.exception)


def test_what_is_not_delivered_is_saved_and_no_secret_is(monkeypatch):
    monkeypatch.setenv("GPUAD_WEBHOOK_TOKEN", "t0ken-s3cret")
    with receiver(
        lambda request: (500, f"{request.path} {request.headers['Authorization']}")
    ) as hook:
        url = hook.url.replace("//", "//me:pass-s3cret@") + "/hook-s3cret?key=s3cret"
        failed = watch("--webhook", url, "--state", "s.npz", "--patience", "1s")
    assert (failed.exit_code, "8 for webhook-1" in failed.stderr) == (1, True)
    assert "s3cret" not in failed.output
    assert b"s3cret" not in Path("s.npz").read_bytes()
    with receiver(
        lambda request: (200 if "t0ken" in request.headers["Authorization"] else 401, "")
    ) as hook:
        runs = [watch("--webhook", hook.url, "--state", "s.npz") for _ in range(2)]
    assert [(run.exit_code, run.stdout) for run in runs] == [(0, "")] * 2
    assert list(map(json.loads, hook.bodies)) == list(map(json.loads, failed.stdout.splitlines()))


def test_a_receiver_that_hangs_stalls_neither_detection_nor_the_others():
    with receiver(lambda _: (time.sleep(5), (500, ""))[1]) as slow, receiver() as quick:
        result = watch("--webhook", slow.url, "--webhook", quick.url, "--patience", "1s")
        assert (result.exit_code, len(quick.bodies), len(result.stdout.splitlines())) == (1, 8, 8)


def test_an_event_that_is_refused_holds_up_no_other():
    with receiver(lambda request: (400 if b"core-1" in request.body else 200, "")) as hook:
        assert "2 for webhook-1" in watch("--webhook", hook.url, "--patience", "2s").stderr
    assert len(hook.bodies) == 6


def test_a_new_cause_replaces_the_alert_under_the_same_id(monkeypatch):
    monkeypatch.setattr("gpuad.live.sinks.alertmanager.LEAST_FIRING_SECONDS", 0.1)
    backbone = Backbone.draw(np.random.default_rng(0), days=5)
    loads = backbone.loads
    loads.iloc[430:445, 3] *= 8
    loads.to_csv("loads.csv")
    backbone.routing.to_csv("routing.csv")
    with receiver() as sink:
        flags = ["--routing", "routing.csv", "--period", "96", "--alertmanager", sink.url]
        assert watch(*flags).exit_code == 0
    alerts = [alert for body in sink.bodies for alert in json.loads(body)]
    (incident,) = {a["labels"]["id"] for a in alerts if a["labels"]["cause"] == "counter"}
    ends = {a["labels"]["cause"]: a["endsAt"] for a in alerts if a["labels"]["id"] == incident}
    assert list(ends) == ["traffic", "counter"]
    assert max(map(pd.Timestamp, ends.values())) < pd.Timestamp.now("UTC")


def test_open_alerts_are_renewed(monkeypatch):
    monkeypatch.setattr(outbox, "RENEW_SECONDS", 0.05)
    renewals = []
    sink = type("Sink", (outbox.Sink,), {"renew": lambda _, open_now: renewals.append(open_now)})()
    box = outbox.Outbox("a", sink, print)
    box.add([], [{"id": "1"}])
    eventually(lambda: len(renewals) > 2)
    box.close()
    assert renewals[2] == [{"id": "1"}]


def test_a_name_mentions_no_one_in_a_chat():
    with receiver() as hook:
        assert watch("--notify", hook.url.replace("http", "json")).exit_code == 0
    text = json.loads(hook.bodies[-1])["message"]
    assert ODD in text.replace("\u200b", "")
    assert not any(markup in text for markup in ("<!", "@all", "]("))


def test_a_server_behind_a_password_and_its_own_ca(loads, monkeypatch):
    request = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out ca.pem"
    request += " -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([program("openssl"), *request.split()], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("ca.pem", "key.pem")
    values = [[time.timestamp(), str(value)] for time, value in loads["core-1"].items()]
    answer = {
        "data": {"resultType": "matrix", "result": [{"metric": {"a": "1"}, "values": values}]}
    }
    answers = iter([answer | {"isPartial": True}])

    def reply(request):
        is_known = request.headers["Authorization"] == f"Basic {b64encode(b'me:s3cret').decode()}"
        return (200, json.dumps(next(answers, answer))) if is_known else (401, "Unauthorized")

    with receiver(reply, context=context) as server:
        words = ["detect", "--prometheus", server.url, "--query", "x", "--format", "json"]
        words += ["--start", "2026-01-01", "--end", "2026-01-01T22:00"]
        assert "CERTIFICATE" in str(CliRunner().invoke(app, words).exception)
        monkeypatch.setenv("GPUAD_PROMETHEUS_CA", "ca.pem")
        assert "answered 401" in str(CliRunner().invoke(app, words).exception)
        Path("password").write_text("s3cret\n")
        monkeypatch.setenv("GPUAD_PROMETHEUS_USERNAME", "me")
        monkeypatch.setenv("GPUAD_PROMETHEUS_PASSWORD_FILE", "password")
        result = CliRunner().invoke(app, words)
        assert "no series has the label 'b'" in str(
            CliRunner().invoke(app, [*words, "--name", "{b}"]).exception
        )
    assert "partial answer. Trying again" in result.stderr
    assert json.loads(result.stdout)[0]["start"] == "2026-01-01T05:00:00+00:00"

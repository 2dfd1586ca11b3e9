"""`gpuad watch` between the real Prometheus, VictoriaMetrics and Alertmanager."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gpuad
from gpuad.cli.main import app, main
from gpuad.datasets.measured import MeasuredBackbone
from gpuad.evaluation.suites.routing import routing_of
from gpuad.live import keeper
from tests.live.servers import (
    Server,
    alertmanager,
    eventually,
    free_port,
    program,
    prometheus,
    receiver,
    samples,
)
from tests.traffic import periodic_flows

pytestmark = pytest.mark.live
DASHBOARD = Path(__file__).parents[2] / "deploy" / "grafana-dashboard.json"
NAMED = ["--query", "link_bps", "--name", "{router}->{peer}", "--device", "cpu"]
SPIKES = range(320, 1500, 40)


def until_lately(values, columns):
    end = pd.Timestamp.now("UTC").floor("5min") - pd.Timedelta("4h")
    return pd.DataFrame(
        np.asarray(values), pd.date_range(end=end, periods=len(values), freq="5min"), columns
    )


def run(*words):
    result = CliRunner().invoke(app, list(map(str, words)))
    assert result.exit_code == 0, (result.exception, result.stderr)
    return result


@pytest.fixture
def spiked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flows = periodic_flows(np.random.default_rng(0), steps=1540, series=4)
    for number, step in enumerate(SPIKES):
        flows[step : step + 2, number % 4] += 5000
    return until_lately(flows.round(), ["a->b", "b->a", 'c "1"->a', "a->c"])


def test_a_failed_link_of_abilene_fires_and_resolves(data_dir, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gpuad.live.sinks.alertmanager.LEAST_FIRING_SECONDS", 1)
    backbone = MeasuredBackbone.load("abilene")
    flows, fibre = backbone.weeks()[9].fillna(0), ("DNVRng", "KSCYng")
    cut = nx.restricted_view(backbone.graph, [], [fibre, fibre[::-1]])
    loads = flows @ routing_of(backbone).T
    loads.iloc[1900:1924] = flows.iloc[1900:1924] @ routing_of(backbone, cut).T
    loads = until_lately(loads, loads.columns)
    nx.write_graphml(backbone.graph, "net.graphml")
    with (
        receiver() as hook,
        prometheus(tmp_path, samples(loads)) as source,
        alertmanager(tmp_path, hook.url) as sink,
    ):
        flags = [
            "--prometheus",
            source.url,
            *NAMED,
            "--topology",
            "net.graphml",
            "--state",
            "s.npz",
        ]
        flags += ["--alertmanager", sink.url, "--start", loads.index[1880]]

        def failures():
            return sink.get("/api/v2/alerts", filter='cause="link-down"')

        def told():
            alerts = (alert for body in hook.bodies for alert in json.loads(body)["alerts"])
            return [a["status"] for a in alerts if a["labels"]["cause"] == "link-down"]

        assert "Learned from 1,880 steps" in run("watch", *flags, "--end", loads.index[1910]).stderr
        (alert,) = failures()
        assert set(alert["labels"]["links"].split(", ")[:2]) == {"DNVRng->KSCYng", "KSCYng->DNVRng"}
        assert "DNVRng" in alert["annotations"]["summary"]
        assert pd.Timestamp(alert["startsAt"]) == loads.index[1900]
        eventually(told)
        run("watch", *flags, "--end", loads.index[1912])
        assert failures()[0]["endsAt"] > alert["endsAt"]
        run("watch", *flags, "--end", loads.index[1960])
        eventually(lambda: told() == ["firing", "resolved"], 20)
        assert failures() == []


@pytest.mark.parametrize("kind", ["prometheus", "victoria-metrics"])
def test_a_server_gives_the_events_of_the_same_data_in_a_file(spiked, tmp_path, kind):
    spiked.iloc[700:720, 1] = np.nan
    totals = (spiked.fillna(0).cumsum() * 300).astype(int) + 10**12
    lines = [*samples(spiked, seconds=1 if kind == "prometheus" else 1e-3)]
    lines += samples(totals, "sent_bytes_total", 1 if kind == "prometheus" else 1e-3)
    flags = ["-storageDataPath=data", "-retentionPeriod=1y"]
    # The lookback would repeat the sample before the gap.
    server = (
        prometheus(tmp_path, lines, None, "--query.max-samples=3000", "--query.lookback-delta=1m")
        if kind == "prometheus"
        else Server(
            tmp_path,
            lambda at: [
                program(kind),
                *flags,
                "-search.maxStalenessInterval=1m",
                f"-httpListenAddr={at}",
            ],
            "/health",
        )
    )
    with server:
        if kind != "prometheus":
            httpx.post(f"{server.url}/api/v1/import/prometheus", content="".join(lines))
            httpx.get(f"{server.url}/internal/force_flush")
            eventually(
                lambda: (
                    len(server.get("/api/v1/series", **{"match[]": "link_bps", "start": 1})["data"])
                    == 4
                )
            )
        ask = ["--prometheus", server.url, *NAMED, "--end", spiked.index[-1], "--period", 24]
        run("detect", *ask, "--start", "60d", "--save", "a.npz")
        run("detect", *ask, "--query", "sent_bytes_total", "--save", "b.npz")
        run("fit", *ask)
        watched = run("watch", *ask, "--start", spiked.index[1400])
        refused = CliRunner().invoke(app, ["detect", *map(str, ask), "--query", "rate("])
    ref = gpuad.detect(spiked, period=24)
    np.testing.assert_allclose(gpuad.load("a.npz").scores[spiked.columns], ref.scores, atol=1e-6)
    rates = gpuad.load("b.npz")
    assert rates.info["unit"] == "B/s"
    np.testing.assert_allclose(rates._host["observed"].sum(axis=1), spiked.sum(axis=1)[1:])
    assert gpuad.load("model.npz").info["steps"] == len(spiked)
    starts = {pd.Timestamp(json.loads(line)["start"]) for line in watched.stdout.splitlines()}
    assert starts >= set(spiked.index[[1400, 1440, 1480]])
    assert isinstance(refused.exception, gpuad.InputError)


def watch_slowly(words, journal):
    """In a process of its own, at a pace at which kills land among the events."""
    if journal:
        keeper.QUICK_SAVE_SECONDS = 0
    update = gpuad.Stream.update
    gpuad.Stream.update = lambda *args, **given: (time.sleep(0.005), update(*args, **given))[1]
    sys.stdout = sys.stderr = Path("watch.log").open("a", buffering=1)  # noqa: SIM115
    sys.argv = ["gpuad", *map(str, words)]
    main()


def start(words, journal=False):
    # Forking from a server pays for the imports once.
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["gpuad.cli.main", "typer.testing", "pytest", "httpx"])
    process = processes.Process(target=watch_slowly, args=(words, journal), daemon=True)
    process.start()
    return process


def test_twenty_kills_and_two_outages_lose_no_incident_and_double_no_id(spiked, tmp_path):
    rng, port, bodies = np.random.default_rng(0), free_port(), []
    server = prometheus(tmp_path, samples(spiked))
    words = [
        "watch",
        "--prometheus",
        server.url,
        *NAMED,
        "--period",
        24,
        "--start",
        spiked.index[300],
    ]
    words += ["--end", spiked.index[-1], "--webhook", f"http://127.0.0.1:{port}"]
    with server, receiver(port=port) as hook:
        run(*words, "--state", "ref.npz")
    ref = [json.loads(body) for body in hook.bodies]
    assert {pd.Timestamp(e["start"]) for e in ref} >= set(spiked.index[SPIKES])
    log = tmp_path / "watch.log"
    for kills, has_server, has_receiver in [(6, 1, 1), (5, 1, 0), (3, 0, 1), (6, 1, 1)]:
        with ExitStack() as stack:
            if has_server:
                stack.enter_context(server)
            hook = stack.enter_context(receiver(port=port)) if has_receiver else None
            for kill in range(kills):
                log.write_text("")
                process = start([*words, "--state", "s.npz"], journal=kill % 2 == 0)
                eventually(lambda: ('"event"' if has_server else "Trying again") in log.read_text())  # noqa: B023
                time.sleep(rng.uniform(0, 0.05) ** rng.choice([0.5, 1, 2]))
                process.kill()
                process.join()
                assert process.exitcode == -signal.SIGKILL
            bodies += hook.bodies if hook else []
    with server, receiver(port=port) as hook:
        run(*words, "--state", "s.npz")
    assert [json.loads(body) for body in dict.fromkeys(bodies + hook.bodies)] == ref


def test_the_metrics_feed_the_dashboard_and_sigterm_saves(spiked, tmp_path):
    spiked.iloc[-3:, 2] += 9000
    address = f"127.0.0.1:{free_port()}"
    with (
        prometheus(tmp_path, samples(spiked), address) as server,
        receiver(lambda _: (503, "")) as hook,
    ):
        words = ["watch", "--prometheus", server.url, *NAMED, "--period", 24, "--state", "s.npz"]
        words += [
            "--start",
            spiked.index[-9],
            "--metrics",
            address.partition(":")[2],
            "--webhook",
            hook.url,
        ]
        words += ["--end", spiked.index[-1], "--patience", "10min", "--metrics-series", 3]
        process = start(words)
        page = eventually(
            lambda: "gpuad_observed{" in (text := httpx.get(f"http://{address}").text) and text
        )
        subprocess.run([program("promtool"), "check", "metrics"], input=page, text=True, check=True)
        assert page.count("gpuad_expected_upper{") == 3
        dashboard = json.loads(DASHBOARD.read_text())
        queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
        queries.append(
            dashboard["templating"]["list"][1]["query"]
            .removeprefix("label_values(")
            .partition(",")[0]
        )
        for query in queries:
            asked = query.replace("$series", 'c \\"1\\"->a')
            eventually(lambda: server.get("/api/v1/query", query=asked)["data"]["result"])  # noqa: B023
        os.kill(process.pid, signal.SIGTERM)
        process.join(30)
    assert process.exitcode == 0
    with receiver() as hook:
        Path("none.csv").write_text("time,a\n")
        run(
            "watch", "none.csv", "--once", "--state", "s.npz", "--webhook", hook.url, "--period", 24
        )
    assert [json.loads(body)["series"] for body in hook.bodies] == [['c "1"->a']]

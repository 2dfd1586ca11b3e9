from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
import typer
from distributed import Client
from typer.testing import CliRunner

from asv_bench.scoreboard import jobs, running
from asv_bench.scoreboard.__main__ import main
from asv_bench.scoreboard.checkpoints import Checkpoints, Outcome
from asv_bench.scoreboard.columns import TABLES, filled_cells
from asv_bench.scoreboard.jobs import Job
from asv_bench.scoreboard.peers import PEERS
from gpuad import methods
from gpuad.datasets.scenario import Scenario
from gpuad.evaluation import metrics
from gpuad.evaluation.protocols import PROTOCOLS
from gpuad.evaluation.runner import evaluate
from tests.traffic import PERIOD, periodic_flows, small_network


def test_the_jobs_cover_every_protocol_and_method_once():
    assert {column.protocol for table in TABLES for column in table.columns} == set(PROTOCOLS)
    assert {entrant for entrant, _ in filled_cells()} >= set(methods())
    planned = jobs.untuned_jobs() + jobs.fitted_jobs()
    scored = [(job.entrant, job.protocol, number) for job in planned for number in job.scored]
    assert len(scored) == len(set(scored))
    assert not any(set(job.training) & set(job.scored) for job in planned)


@pytest.fixture
def client():
    """A worker in this process, which has already imported the peers."""
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    alone = {"n_workers": 1, "threads_per_worker": 1, "set_as_default": False}
    with Client(processes=False, **local, **alone) as connected:
        yield connected


def test_a_run_saves_the_figures_of_evaluate_and_resumes(client, tmp_path):
    checkpoints = Checkpoints(tmp_path)
    good = [Job(entrant, "sa", (n,)) for entrant in ("wavelet", "baseline") for n in range(2)]
    bad = [Job("tensordet", "sa", (0,)), Job("wavelet", "no-such-protocol", (0,))]
    running.run(good[1:] + bad, checkpoints, client)
    assert running.unfinished(good + bad, checkpoints) == [good[0], *bad]
    running.run(good[:1], checkpoints, client)

    ref = evaluate("sa", "wavelet", scenarios=2)["AUC"].to_numpy()
    comp = [checkpoints.mean(name, "sa", range(2), "AUC") for name in ("wavelet", "baseline")]
    np.testing.assert_allclose([[mean.value, mean.error] for mean in comp], ref)
    refused, failed = (checkpoints.read(job.entrant, job.protocol, 0) for job in bad)
    assert (refused.problem, failed.problem) == ("refused", "failed")
    assert "takes no routing" in refused.cause


def test_redo_replaces_only_the_chosen_checkpoints(client, monkeypatch, tmp_path):
    monkeypatch.setattr(running, "local_workers", lambda _: nullcontext(client))
    checkpoints, stale = Checkpoints(tmp_path), Outcome({"AUC": 0.0})
    cells = [("baseline", "contiguous"), ("baseline", "sa"), ("wavelet", "contiguous")]
    for cell in cells:
        checkpoints.write(*cell, 0, stale)
    app = typer.Typer()
    app.command()(main)
    output = tmp_path / "page.md"
    chosen = ["--method", "baseline", "--protocol", "contiguous"]
    chosen += ["--folder", str(tmp_path), "--output", str(output)]
    for flags, kept in (([], [True, True, True]), (["--redo"], [False, True, True])):
        assert CliRunner().invoke(app, chosen + flags).exit_code == 0
        assert [checkpoints.read(*cell, 0) == stale for cell in cells] == kept
    mean = checkpoints.mean("baseline", "contiguous", range(5), "AUC")
    assert f"| Trivial baseline | **{mean.value:.3f}** |" in output.read_text()


def test_a_cause_does_not_name_the_data_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("GPUAD_DATA", str(tmp_path))
    [outcome] = jobs.compute(Job("baseline", "nyc", (0,)))
    assert outcome.problem == "refused"
    assert "not in $GPUAD_DATA" in outcome.cause


def test_only_even_events_count_as_kept_back(monkeypatch):
    data, events = np.zeros((1000, 10)), np.zeros((1000, 10), dtype=int)
    data[5, :3], events[5, :3] = [1, 3, 2], [1, 2, 3]
    plan = replace(PROTOCOLS["nyc"], draw=lambda *_: Scenario(data, None, 10, events))
    monkeypatch.setitem(PROTOCOLS, "nyc", plan)
    [outcome] = jobs.compute(Job("baseline", "nyc", (0,)))
    # The first of the 8 shares holds one cell, and the others all three.
    assert (outcome.figures["sum"], outcome.figures["sum kept back"]) == (1 + 7 * 3, 8)


def test_one_missing_scenario_leaves_no_mean(tmp_path):
    checkpoints = Checkpoints(tmp_path)
    checkpoints.write("auto", "s2", 0, Outcome({"AUC": 0.9}))
    mean = checkpoints.mean("auto", "s2", range(2), "AUC")
    assert np.isnan(mean.value)
    assert mean.problem == "not run"


@pytest.mark.parametrize("form", ["flows", "links", "steps"])
@pytest.mark.parametrize("name", PEERS)
def test_each_peer_finds_clear_spikes_among_gaps(name, form):
    rng = np.random.default_rng(0)
    flows = periodic_flows(rng, steps=20 * PERIOD + 5)
    anomalies = (rng.random(flows.shape) < 0.01) * 25.0
    if form == "steps":
        anomalies = (rng.random((len(flows), 1)) < 0.03) * rng.normal(0, 60, flows.shape)
    routing = small_network(rng) if form == "links" else None
    data = flows + anomalies if routing is None else (flows + anomalies) @ routing.T
    data[rng.random(data.shape) < 0.02] = np.nan
    marks = anomalies.sum(axis=1) if form == "steps" else anomalies
    scores = PEERS[name](Scenario(data, routing, PERIOD, marks))
    assert scores.shape == marks.shape
    assert metrics.auc(scores, marks != 0) > 0.8

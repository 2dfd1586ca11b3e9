import os

import pandas as pd
from typer.testing import CliRunner

from gpuad.api.registry import describe_settings, resolve_method
from gpuad.cli.main import app
from gpuad.evaluation.protocols import PROTOCOLS, ranking_figures
from gpuad.evaluation.runner import evaluate
from gpuad.evaluation.tuning import tune


def tasks_run(client):
    return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)


def test_a_cluster_gives_the_same_figures(cluster_client):
    before = tasks_run(cluster_client)
    comp = evaluate("sa", "wavelet", scenarios=3, seed=2, client=cluster_client)
    assert tasks_run(cluster_client) - before >= 3
    pd.testing.assert_frame_equal(comp, evaluate("sa", "wavelet", scenarios=3, seed=2))


def test_trials_run_on_the_workers_and_choose_the_same_settings(cluster_client):
    here = os.getpid()

    def measure_elsewhere(scores, scenario):
        assert os.getpid() != here
        return ranking_figures(scores, scenario)

    scenarios = [PROTOCOLS["sa"].scenario(number, seed=0) for number in (0, 1)]
    bad = resolve_method("wavelet", {"sparsity": 1e3})[1]
    # Past 10 trials the sampler stops drawing at random, and the order of answers matters.
    ref = tune(bad, scenarios, trials=18)
    comp = tune(bad, scenarios, trials=18, measure=measure_elsewhere, client=cluster_client)
    assert describe_settings(comp) == describe_settings(ref) != describe_settings(bad)


def test_the_command_reaches_a_scheduler(cluster_client):
    command = ["evaluate", "sa", "--method", "wavelet", "--scenarios", "2", "--format", "csv"]
    before = tasks_run(cluster_client)
    comp = CliRunner().invoke(app, [*command, "--scheduler", cluster_client.scheduler.address])
    assert comp.exit_code == 0
    assert tasks_run(cluster_client) - before >= 2
    assert comp.stdout == CliRunner().invoke(app, command).stdout

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from typer.testing import CliRunner

import gpuad
from gpuad.cli.main import app
from gpuad.core.observation import observe
from gpuad.datasets.backbone import Backbone
from gpuad.learn import Network, examples, training
from gpuad.learn.schedule import Schedule
from tests.learn.test_network import SCENARIO, SMALL
from tests.traffic import PERIOD, spiked_loads

TINY = {"layers": 2, "rank": 3}


def test_training_raises_the_validation_auc():
    aucs = [auc for _, auc in gpuad.train(SMALL.draw, steps=40, **TINY).info["validation"]]
    assert aucs[-1] > aucs[0] + 0.01


def test_a_killed_run_resumes_to_the_same_result(tmp_path):
    call = {"steps": 24, "batch_size": 2, "partitions": 2, **TINY}
    ref, draws = gpuad.train(SMALL.draw, **call), iter(range(45))

    def dying(rng):
        if next(draws, None) is None:
            raise KeyboardInterrupt
        return SMALL.draw(rng)

    path = tmp_path / "run.npz"
    with pytest.raises(KeyboardInterrupt):
        gpuad.train(dying, checkpoint=path, **call)
    assert len(gpuad.load(path).info["loss"]) == 10
    comp = gpuad.train(SMALL.draw, checkpoint=path, **call)
    assert comp.info == ref.info
    for arrays in zip(comp.parameters, ref.parameters, strict=True):
        np.testing.assert_array_equal(*arrays)
    with pytest.raises(gpuad.InputError, match="not a checkpoint of a run with these settings"):
        gpuad.train(SMALL.draw, checkpoint=path, seed=1, **call)


def test_a_scenario_with_no_anomalies_is_skipped_with_a_notice():
    clean = replace(SCENARIO, anomalies=0 * SCENARIO.anomalies)
    with pytest.warns(gpuad.Notice, match="no anomalies"):
        assert gpuad.train([clean, SCENARIO], steps=4, **TINY).info["skipped"]["unlabelled"] == 2
    with pytest.warns(gpuad.Notice), pytest.raises(gpuad.InputError, match="Nothing was learned"):
        gpuad.train([clean], steps=2, **TINY)


def test_a_non_finite_gradient_is_skipped_with_a_notice(monkeypatch):
    factors, loss = iter([1, torch.nan, 1]), training.soft_auc_loss
    monkeypatch.setattr(training, "soft_auc_loss", lambda *a, **k: loss(*a, **k) * next(factors))
    with pytest.warns(gpuad.Notice, match="not finite"):
        weights = gpuad.train([SCENARIO], steps=3, **TINY)
    assert weights.info["loss"][1] is None
    assert all(np.isfinite(array).all() for array in weights.parameters)


def test_a_network_that_zeroes_everything_is_revived():
    start = Network(**TINY).to_weights()
    start.parameters.threshold_maps[:, -1] = 3
    with pytest.warns(gpuad.Notice, match="thresholds were lowered"):
        aucs = gpuad.train(SMALL.draw, start=start, steps=30).info["validation"]
    assert aucs[0][1] < 0.51 < 0.55 < aucs[-1][1]


def test_the_schedule_is_the_papers_at_its_length():
    schedule = Schedule(20_000, 10, 0.01, 16, False, 0)
    rates = [schedule.rate(step) for step in (0, 4, 3999, 4000, 19_999)]
    assert rates == pytest.approx([0.002, 0.01, 0.01, 0.0025, 0.01 / 4**5])
    assert [schedule.beta(step) for step in (0, 5000, 11_000)] == pytest.approx([10, 10, 100])
    assert [schedule.weight_decay(step) for step in (13_999, 14_001)] == [0.05, 0.01]


def test_history_gets_routed_spikes_and_its_end_is_kept_for_validation():
    loads, routing = spiked_loads()
    source = examples.from_history(observe(loads, routing=routing, period=PERIOD), None, seed=0)
    for scenario, part in ((source.draw(3), loads[:168]), (source.validation[0], loads[168:])):
        assert scenario.labels.any()
        np.testing.assert_allclose(scenario.data - scenario.anomalies @ routing.T, part)


def test_labels_are_matched_by_name_and_time():
    backbone = Backbone.draw(np.random.default_rng(0), days=2)
    labels = pd.DataFrame({"LON>PRG": [1]}, index=backbone.flows.index[[50]])
    observation = observe(backbone.loads, routing=backbone.routing)
    cells = np.argwhere(examples.from_history(observation, labels, 0).draw(0).labels)
    assert cells.tolist() == [[50, backbone.flows.columns.get_loc("LON>PRG")]]
    with pytest.raises(gpuad.InputError, match="LON>XXX"):
        examples.from_history(observation, labels.rename(columns={"LON>PRG": "LON>XXX"}), 0)


@pytest.mark.parametrize(
    ("data", "call", "cause"),
    [
        ("s9", {}, "unknown"),
        ("s1", {"period": 3}, "your own loads"),
        ("s1", {"steps": 0}, "steps"),
        ("s1", {"depth": 3}, "not a setting"),
        ("s1", {"start": "shipped", "rank": 3}, "fixes the architecture"),
        ("s1", {"plot": "loss.txt"}, "must end in"),
        (np.ones((9, 2)), {"labels": np.ones((9, 3))}, "like the scores"),
    ],
)
def test_bad_arguments_are_named(data, call, cause):
    with pytest.raises(gpuad.InputError, match=cause):
        gpuad.train(data, **call)


def test_an_operator_adapts_the_shipped_weights_from_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    loads, routing = spiked_loads()
    pd.DataFrame(loads).to_csv("loads.csv", index_label="step")
    pd.DataFrame(routing).to_csv("routing.csv", index_label="link")
    files = ["loads.csv", "--routing", "routing.csv", "--period", "24"]
    trained = CliRunner().invoke(app, ["train", *files, "--steps", "1", "-o", "Own.npz"])
    assert "Validation AUC" in trained.stdout, trained.exception
    assert {p.name for p in tmp_path.glob("Own*")} == {"Own.npz", "Own.png"}
    method = ["--method", "unrolled", "--set", "weights=Own.npz", "--format", "csv"]
    found = CliRunner().invoke(app, ["detect", *files, *method])
    assert found.stdout.splitlines()[1].startswith("150,150,7")


def test_a_gpu_that_torch_cannot_use_is_passed_over_or_refused(gpu, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert gpuad.train(SMALL.draw, steps=1, device="auto", **TINY).info["validation"]
    with pytest.raises(gpuad.DeviceError, match="CUDA build of torch"):
        gpuad.train(SMALL.draw, steps=1, device="cuda", **TINY)

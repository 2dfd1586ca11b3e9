from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import gpuad
from gpuad.learn.autoencoder.modules import Autoencoder, FactorisedConvolution
from tests.traffic import PERIOD, periodic_flows

DAYS = periodic_flows(np.random.default_rng(0), series=9).reshape(-1, 3, 3)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_factorised_convolution_equals_the_full_one_and_is_recovered_from_it(transposed):
    torch.manual_seed(0)
    small, recovered = (FactorisedConvolution(6, 7, 2, transposed).double() for _ in range(2))
    inputs, rows, columns, outputs = (layer.weight.squeeze() for layer in small)
    kernel = torch.einsum("rs,ri,rj,kr->ksij", inputs, rows, columns, outputs)
    full = (torch.nn.ConvTranspose2d if transposed else torch.nn.Conv2d)(6, 7, 2, 2).double()
    full.weight.data, full.bias = kernel.transpose(0, 1) if transposed else kernel, small[-1].bias
    days = torch.randn(2, 6, 4, 6).double()
    torch.testing.assert_close(small(days), full(days))
    recovered.approximate(full, np.random.default_rng(0))
    torch.testing.assert_close(recovered(days), full(days), atol=5e-3, rtol=0)


@pytest.mark.parametrize("rank", [None, 3])
@pytest.mark.parametrize("shape", [(5, 12, 12), (1, 23, 23), (7, 1, 1), (3, 9, 2)])
def test_any_shape_comes_back(shape, rank):
    assert Autoencoder(shape[0], 8, rank)(torch.zeros(2, *shape)).shape == (2, *shape)


def test_lightcae_is_sixty_times_smaller_at_the_papers_size():
    full, light = (sum(p.numel() for p in Autoencoder(288, 512, r).parameters()) for r in (None, 5))
    assert full > 60 * light


def test_a_large_network_on_few_days_does_not_memorise_anomalies():
    rng = np.random.default_rng(0)
    planted = 100.0 * (rng.random(DAYS[:72].shape) < 0.02)
    result = gpuad.detect(DAYS[:72] + planted, period=PERIOD, method="rtcae", width=128, steps=200)
    assert np.abs(result.anomalies - planted)[planted > 0].max() < 25


def test_training_reports_repairs_to_its_input():
    times = pd.date_range("2026-01-01", periods=50, freq="h").delete(7)
    with pytest.warns(gpuad.Notice, match="1 absent"):
        gpuad.train(pd.DataFrame(DAYS[:49, 0], times), method="rtcae", steps=0)


@pytest.mark.parametrize("method", ["rtcae", "lightcae"])
def test_a_trained_model_saves_loads_and_scores_new_days(method, tmp_path):
    full = gpuad.train(DAYS[:192], period=PERIOD, method="rtcae")
    weights = gpuad.train(DAYS[:192], period=PERIOD, method=method, start=full)
    assert (weights.size < full.size) == (method == "lightcae")
    weights.save(tmp_path / "model.npz")
    new = DAYS[192:].copy()
    new[30, 1, 2] += 80
    fixture = Path(__file__).parents[1] / "fixtures" / f"{method}-v1.npz"
    ref, comp, old = (
        gpuad.detect(new, period=PERIOD, method=method, weights=given)
        for given in (weights, gpuad.load(tmp_path / "model.npz"), fixture)
    )
    np.testing.assert_array_equal(comp.scores, ref.scores)
    for result in (comp, old):
        assert np.unravel_index(result.scores.argmax(), new.shape) == (30, 1, 2)
    with pytest.raises(gpuad.InputError, match="weights are for steps of shape"):
        gpuad.detect(new[:, :2], period=PERIOD, method=method, weights=weights)


def test_cudnn_is_deterministic_during_a_fit_and_left_as_it_was(monkeypatch):
    cudnn, forward, seen = torch.backends.cudnn, Autoencoder.forward, set()

    def spy(model, days):
        seen.add((cudnn.deterministic, cudnn.benchmark))
        return forward(model, days)

    monkeypatch.setattr(cudnn, "benchmark", True)
    monkeypatch.setattr(Autoencoder, "forward", spy)
    gpuad.detect(DAYS, period=PERIOD, method="rtcae", steps=4)
    assert seen == {(True, False)}
    assert (cudnn.deterministic, cudnn.benchmark) == (False, True)

"""Working in parts saves memory, and changes no answer."""

import numpy as np
import pytest

import gpuad
from gpuad.backend import arrays
from gpuad.datasets.kasai import draw_synthetic
from gpuad.methods.auto import attribution
from gpuad.methods.auto.causal import normal, series


@pytest.mark.parametrize("order", ["K", "F"])
@pytest.mark.parametrize("most", [1, 40, 10**6])
@pytest.mark.parametrize("axis", [0, 1])
def test_the_parts_join_to_the_whole(axis, most, order):
    cells = np.random.default_rng(0).normal(size=(7, 11))

    def work(part):
        some = cells[:, part] if axis else cells[part]
        return some > 0, some.max(axis=1 - axis)

    signs, peaks = arrays.join_parts(work, cells, axis, most, order)
    np.testing.assert_array_equal(signs, cells > 0, strict=True)
    np.testing.assert_array_equal(peaks, cells.max(axis=1 - axis), strict=True)
    assert signs.flags.f_contiguous == (order == "F")


@pytest.mark.parametrize("without", [(), ("explaining-away",)])
def test_a_network_is_read_alike_in_parts(monkeypatch, without):
    scenario = draw_synthetic(0.95, np.random.default_rng(0), nodes=12, flows=100, steps=240)

    def detect():
        method = gpuad.Auto(without=without)
        return gpuad.detect(scenario.data, routing=scenario.routing, period=24, method=method)

    whole = detect()
    for module in (arrays, attribution):
        monkeypatch.setattr(module, "MAX_PART_CELLS", 7000)
    parts = detect()
    assert np.nanmax(np.abs(whole.anomalies)) > 0
    for name in ("scores", "anomalies"):
        np.testing.assert_allclose(getattr(parts, name), getattr(whole, name), 1e-6, 1e-9)


def test_a_wide_stream_learns_alike_in_parts(monkeypatch):
    rng, steps = np.random.default_rng(0), np.arange(130)[:, None]
    width = 3 * arrays.MAX_CHAIN_CELLS // len(steps)
    loads = (2 + np.sin(2 * np.pi * steps / 24)) * rng.lognormal(4, 1, width)
    loads *= rng.normal(1, rng.uniform(0.01, 0.1, width), loads.shape)
    loads[rng.random(loads.shape) < 0.02] = np.nan

    parts = gpuad.Stream(period=24).update(loads).scores
    for module in (normal, series):
        monkeypatch.setattr(module, "join_parts", lambda work, *_, **__: work(slice(None)))
    whole = gpuad.Stream(period=24).update(loads).scores
    assert np.isfinite(whole[-1]).mean() > 0.9
    np.testing.assert_allclose(parts, whole, 1e-6, 1e-9)

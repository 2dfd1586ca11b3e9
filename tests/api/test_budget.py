import tracemalloc

import dask.array
import numpy as np
import pytest
from scipy import sparse

import gpuad
from gpuad.api.budget import as_bytes
from gpuad.backend.devices import to_host
from tests.traffic import PERIOD, periodic_flows, small_network


@pytest.mark.parametrize(
    ("text", "ref"),
    [("4GB", 4e9), (" 1.5 mib", 1.5 * 2**20), (".5 kB", 500), ("500 B", 500), (2e6, 2e6)],
)
def test_sizes_are_read(text, ref):
    assert as_bytes(text) == ref


@pytest.mark.parametrize("memory", ["4", "4 G", "lots", "1,5 GB", 0, -1, True, np.nan, [1]])
def test_anything_else_is_refused(memory):
    with pytest.raises(gpuad.InputError, match="memory must be a size"):
        gpuad.detect(np.ones((9, 2)), memory=memory)


def test_a_job_over_its_budget_runs_in_windows_within_it():
    rng = np.random.default_rng(0)
    routing = sparse.random_array((30, 1000), density=0.1, rng=rng)
    loads = (periodic_flows(rng, 100 * PERIOD, 1000) @ routing.T).astype(np.float32)
    call = {"routing": routing, "period": PERIOD, "method": "tbsca-aug", "max_iterations": 2}

    def peak_of(**budget):
        tracemalloc.start()
        result = gpuad.detect(loads, **call, **budget)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak, result

    gpuad.detect(loads[:99], **call)  # Compiling allocates too.
    with pytest.warns(gpuad.Notice, match="fitted in windows"):
        peak, result = peak_of(memory="40 MB")
    assert peak < 40e6 < peak_of()[0]
    assert result.info["windows"] > 1


@pytest.mark.parametrize("settings", [{"method": "unrolled"}, {"method": "bsca", "rank": 20}])
def test_the_budget_counts_the_gram_matrices_of_few_long_series(settings):
    series = np.random.default_rng(0).normal(10, 1, (10_000, 4)).astype(np.float32)
    gpuad.detect(series[:99], period=1, **settings)
    tracemalloc.start()
    with pytest.warns(gpuad.Notice, match="fitted in windows"):
        gpuad.detect(series, period=1, memory="20 MB", **settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_a_job_that_cannot_fit_is_refused_with_the_estimate():
    with pytest.raises(gpuad.InputError, match=r"need about 0\.00112 GB, and 0\.001 GB may be"):
        gpuad.detect(np.ones((100, 100)), period=PERIOD, memory="1 MB")


def test_a_result_that_the_host_cannot_hold_is_refused_before_it_is_read():
    endless = dask.array.ones((10**12, 10), chunks=(10**9, 10))
    with pytest.raises(gpuad.InputError, match="result alone would need about"):
        gpuad.detect(endless, period=PERIOD, chunk=1000)


def test_a_small_gpu_takes_a_long_history_in_windows(emulated, monkeypatch):
    rng = np.random.default_rng(0)
    routing = small_network(rng)
    loads = periodic_flows(rng, 16 * PERIOD) @ routing.T
    call = {"routing": routing, "period": PERIOD, "method": "unrolled"}
    monkeypatch.setattr("gpuad_emulator.device.free_bytes", 1_350_000)
    with pytest.warns(gpuad.Notice, match="windows of 120 steps"):
        comp = gpuad.detect(emulated.xp.asarray(loads), **call)
    assert comp.info["device"] == "cuda:0"
    assert isinstance(comp.scores, emulated.xp.ndarray)
    ref = gpuad.detect(loads, chunk=120, **call)
    np.testing.assert_allclose(to_host(comp.scores), ref.scores, atol=1e-5)
    monkeypatch.setattr("gpuad_emulator.device.free_bytes", 1000)
    with pytest.raises(gpuad.InputError, match='may be used on "cuda:0"'):
        gpuad.detect(loads, device="cuda", **call)

"""What every method must do, whatever its model."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import gpuad
from gpuad.api import registry
from gpuad.api.budget import needed_bytes
from gpuad.backend.devices import to_host
from gpuad.core.observation import observe
from gpuad.methods.online.tracker import Tracker
from tests.traffic import PERIOD, SPIKE, periodic_flows, small_network, spiked_loads

METHODS = registry.METHODS | {"causal-auto": gpuad.Auto(causal=True)}
ROUTED = [name for name, method in METHODS.items() if method.takes_routing]
STEPWISE = ["causal-auto", *(name for name in METHODS if isinstance(METHODS[name], Tracker))]
every_method = pytest.mark.parametrize("method", METHODS)
every_routed_method = pytest.mark.parametrize("method", ROUTED)


@pytest.fixture(autouse=True)
def _name_the_causal_auto(monkeypatch):
    monkeypatch.setattr(registry, "METHODS", METHODS)


def planted(method):
    """Data with one spike at `SPIKE`, and the other arguments of `detect`."""
    call = {"method": method, "period": PERIOD}
    if method in ROUTED:
        loads, routing = spiked_loads()
        return loads, call | {"routing": routing}
    flows = periodic_flows(np.random.default_rng(0))
    flows[SPIKE] += 150
    return flows, call


def assert_close(comp, ref, share=1e-6):
    np.testing.assert_allclose(comp, ref, rtol=0, atol=share * np.nanmax(np.abs(ref)))


def assert_scored_where_seen(result, seen, never_observed=()):
    warm = slice(result.info.get("warm_up", 0), None)
    np.testing.assert_array_equal(np.isfinite(result.scores)[warm], seen[warm])
    assert np.isnan(result.scores[~seen]).all()
    expected = result.expected[warm]
    filled = np.ones(expected.shape, bool)
    for link in never_observed:
        filled[:, link] = False
    np.testing.assert_array_equal(np.isfinite(expected), filled)


@every_method
def test_finds_a_planted_spike_with_its_size(method):
    data, call = planted(method)
    result = gpuad.detect(data, **call)
    worst = result.events().iloc[0]
    assert worst["start"] <= SPIKE[0] <= worst["end"]
    assert worst["series"][0] == SPIKE[1]
    assert worst["size"] == pytest.approx(150, rel=0.35)
    assert np.nanargmax(result.step_scores) == SPIKE[0]
    assert np.nanmedian(np.abs(result.expected / data - 1)) < 0.05
    assert result.info["method"] == method
    assert {"settings", "iterations", "converged", "device"} <= result.info.keys()


@every_method
@pytest.mark.parametrize("whole", [False, pytest.param(True, marks=pytest.mark.matrix)])
@pytest.mark.filterwarnings("ignore:This build of torch", "ignore::gpuad.Notice")
def test_the_gpu_gives_the_same_answer(gpu, method, whole):
    data, call = planted(method)
    data[::7, ::3] = np.nan
    if "max_iterations" in vars(METHODS[method]) and not whole:
        call["max_iterations"] = 10  # Later ones launch the same kernels.
    ref = gpuad.detect(data, **call)
    comp = gpuad.detect(gpu.xp.asarray(data), **call)
    assert comp.info["device"] == "cuda:0"
    for name in ("scores", "step_scores", "anomalies", "expected"):
        assert isinstance(getattr(comp, name), gpu.xp.ndarray)
        assert_close(to_host(getattr(comp, name)), getattr(ref, name), 1e-4)
    assert isinstance(comp.flags(), gpu.xp.ndarray)
    assert comp.events().iloc[0]["series"] == ref.events().iloc[0]["series"]


@every_method
@pytest.mark.matrix
@pytest.mark.filterwarnings("ignore:This build of torch")
def test_the_gpu_keeps_float32_and_hands_back_what_it_was_given(gpu, method):
    data, call = planted(method)
    data[::7, ::3] = np.nan
    single = gpuad.detect(data.astype(np.float32), device="cuda", **call).scores
    assert isinstance(single, np.ndarray)
    assert single.dtype == np.float32
    assert_close(single, gpuad.detect(data, **call).scores, 0.02)


@pytest.mark.parametrize("method", sorted(METHODS.keys() - ROUTED))
def test_routing_is_refused_by_name(method):
    with pytest.raises(
        gpuad.InputError, match=f"{method} takes no routing. These methods do: auto"
    ):
        gpuad.detect(np.ones((9, 2)), routing=np.eye(2), method=method)


@every_method
def test_holes_mean_the_same_however_they_are_given(method):
    data, call = planted(method)
    observed = np.random.default_rng(1).random(data.shape) > 0.1
    ref = gpuad.detect(np.where(observed, data, np.nan), **call).scores
    for underneath in (0, np.nan, 1e30):
        filled = np.where(observed, data, underneath)
        np.testing.assert_array_equal(gpuad.detect(filled, mask=observed, **call).scores, ref)
        masked = np.ma.array(filled, mask=~observed)
        np.testing.assert_array_equal(gpuad.detect(masked, **call).scores, ref)


@every_method
def test_scores_are_finite_exactly_where_something_was_seen(method):
    data, call = planted(method)
    data[: len(data) // 2, 2] = np.nan
    data[200] = np.nan
    data[:, 5] = np.nan
    seen = ~np.isnan(data)
    if "routing" in call:
        call["routing"][:, 4] = 0
        seen = seen @ call["routing"] > 0
    result = gpuad.detect(data, **call)
    assert_scored_where_seen(result, seen, never_observed=[5])
    assert np.isnan(result.step_scores[200])


@every_method
@pytest.mark.parametrize("missing", [0.3, 0.6])
def test_much_missing_data_converges_or_says_so(method, missing):
    data, call = planted(method)
    data[np.random.default_rng(1).random(data.shape) < missing] = np.nan
    result = gpuad.detect(data, **call)
    seen = ~np.isnan(data) @ call["routing"] > 0 if "routing" in call else ~np.isnan(data)
    assert_scored_where_seen(result, seen)
    info = result.info
    assert info["converged"] or info["iterations"] == info["settings"]["max_iterations"]


@every_method
@pytest.mark.parametrize("value", [0.0, 1.0])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_constant_data_has_no_events(method, value, dtype):
    data, call = planted(method)
    if "rank" in vars(METHODS[method]) and method != "causal-auto":
        call["rank"] = 6
    result = gpuad.detect(np.full(data.shape, value, dtype), **call)
    assert_scored_where_seen(result, np.ones(result.scores.shape, bool))
    assert result.events().empty


@every_method
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_only_the_spike_is_an_event_among_flat_series(method, dtype):
    data = np.zeros((10 * PERIOD, 3), dtype)
    data[:, 1], data[:, 2], data[150, 2] = 1e9, 5, 50
    result = gpuad.detect(data, period=PERIOD, method=method)
    assert_scored_where_seen(result, np.ones(data.shape, bool))
    assert result.events()[["start", "end", "series"]].to_numpy().tolist() == [[150, 150, [2]]]


@every_method
def test_types_and_layouts_agree_and_the_input_is_unchanged(method):
    data, call = planted(method)
    data = data.round()
    ref = gpuad.detect(data, **call).scores
    read_only = data.copy()
    read_only.flags.writeable = False
    forms = [data.astype(kind) for kind in (np.float32, np.int64, np.uint64)]
    for form in (*forms, read_only, np.asfortranarray(data), data[::-1].copy()[::-1]):
        result = gpuad.detect(form, **call)
        single = form.dtype == np.float32
        for array in (result.scores, result.step_scores, result.anomalies, result.expected):
            assert array.dtype == (np.float32 if single else np.float64)
        assert_close(result.scores, ref, 0.02 if single else 0)
        np.testing.assert_array_equal(form, data)


@every_method
@pytest.mark.parametrize("unit", [1e-12, 1e25])
def test_units_do_not_matter(method, unit):
    data, call = planted(method)
    ref, comp = gpuad.detect(data, **call), gpuad.detect(data * unit, **call)
    assert_close(comp.scores, ref.scores, 1e-4)
    assert_close(comp.anomalies / unit, ref.anomalies, 1e-4)
    assert_close(comp.expected / unit, ref.expected, 1e-4)
    assert_close(gpuad.detect((data * unit).astype(np.float32), **call).scores, ref.scores, 0.02)


@every_method
@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (2, 3), (5,), (30, 2, 2), (53, 1)])
@pytest.mark.filterwarnings("ignore::gpuad.Notice")
def test_tiny_and_odd_shapes(method, shape):
    data = np.random.default_rng(0).normal(0, 1, shape)
    result = gpuad.detect(data, period=PERIOD, method=method)
    assert result.scores.shape == result.expected.shape == result.flags().shape == shape
    assert_scored_where_seen(result, np.ones(shape, bool))
    assert len(result.events()) <= 1


@every_routed_method
def test_sparse_products_give_the_dense_answer(monkeypatch, device, method):
    data, call = planted(method)
    if "max_iterations" in vars(METHODS[method]) and device == "cuda":
        call["max_iterations"] = 10  # Later ones launch the same kernels.
    ref = gpuad.detect(data, **call).scores
    monkeypatch.setattr("gpuad.core.routing.Routing.is_dense", False)
    call["routing"] = sparse.coo_matrix(call["routing"])
    assert_close(gpuad.detect(data, device=device, **call).scores, ref, 1e-4)


@every_routed_method
def test_flows_on_one_route_make_one_event_with_an_alternative(method):
    rng = np.random.default_rng(0)
    routing = small_network(rng)
    routing = np.column_stack([routing, routing[:, 7]])
    flows = periodic_flows(rng, series=21)
    flows[150:153, 7] += 150
    events = gpuad.detect(flows @ routing.T, routing=routing, period=PERIOD, method=method).events()
    during = events[(events["start"] <= 152) & (events["end"] >= 150)]
    (event,) = during.itertuples()
    assert {event.series[0], event.alternatives[0]} == {7, 20}
    assert event.alternatives[0] not in event.series


@every_method
@pytest.mark.parametrize("shape", [(512, 9, 512), (100_000, 4), "routed"])
@pytest.mark.filterwarnings("ignore::gpuad.Notice")
def test_memory_is_a_small_multiple_of_input_and_output(method, shape):
    rng = np.random.default_rng(0)
    call = {"period": 32, "method": method}
    if "max_iterations" in vars(METHODS[method]):
        call["max_iterations"] = 2
    if "steps" in vars(METHODS[method]):
        call["steps"] = 1
    if shape == "routed":
        if method not in ROUTED:
            pytest.skip("takes no routing")
        shape = (96, 200)
        call["routing"] = sparse.random_array((200, 10_000), density=0.02, rng=rng)
    if method in STEPWISE:  # Their state does not grow with time; see test_stream.py.
        shape = (min(shape[0], 80), *shape[1:])
    data = rng.normal(10, 1, shape).astype(np.float32)
    if shape[1:] == (9, 512) and getattr(METHODS[method], "spatial", 0):
        with pytest.raises(gpuad.InputError, match=r"would need about 0\.8 GB"):
            gpuad.detect(data, **call)
        return
    gpuad.detect(data[: 40 if method in STEPWISE else 64], **call)  # Compiling allocates too.
    tracemalloc.start()
    result = gpuad.detect(data, **call)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    size = 2 * data.nbytes + 2 * result.scores.nbytes
    assert peak < 10 * size + 2**25
    observation = observe(data, routing=call.get("routing"), period=32)
    assert peak < needed_bytes(METHODS[method], observation, len(data)) + 2**25

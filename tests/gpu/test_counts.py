"""What each method asks of a GPU. A count may fall; one that rises needs a reason."""

import numpy as np
import pytest

import gpuad
from gpuad.api.registry import METHODS
from gpuad.datasets.backbone import STEPS_PER_DAY, Backbone
from gpuad.methods.auto import covariance
from gpuad_emulator import counts, reset_counts, unchecked
from tests.traffic import PERIOD, periodic_flows, small_network

# Launches (our kernels', CuPy's and the libraries'), transfers and synchronisations.
EACH_ITERATION = {
    "tbsca": (71.2, 0.2, 0.2),
    "tbsca-aug": (19.2, 0.2, 0.2),
    "bsca": (28.2, 0.2, 0.2),
    "bbcd": (33.2, 0.2, 0.2),
    "tensordet": (40.6, 0.2, 0.2),
    "drmf": (31.6, 0.2, 0.2),
    "lr-stss": (131.2, 0.2, 0.2),
    "lr-ts": (116.8, 0.2, 0.2),
    "lr-ss": (102.8, 0.2, 0.2),
    "horpca": (88.4, 0.2, 0.2),
    "rpca": (47.2, 0.2, 0.2),
}
EACH_STEP = {
    "auto": (1.9, 0.2, 0.2),
}
# Every call waits once to count its scored steps, so that it can say when they are too few.
# `auto` also waits in each round of its baseline, for the few factors that the host rates.
EACH_CALL = {
    "auto": (353, 60, 35),
    "unrolled": (908, 24, 6),
    "wavelet": (128, 12, 2),
    "pca": (109, 7, 5),
    "hankel": (116, 18, 4),
    "grouse": (117, 18, 4),
    "grasta": (117, 18, 4),
    "petrels": (117, 18, 4),
    "ewma": (110, 18, 4),
}
# By method, and whether the stream is routed.
FIFTY_ROWS = {
    ("auto", False): (23, 6, 5),
    ("auto", True): (15, 6, 5),
    ("hankel", False): (17, 9, 5),
    ("hankel", True): (17, 9, 5),
}


def count(method, steps=10 * PERIOD, **settings):
    rng = np.random.default_rng(0)
    routing = small_network(rng)
    loads = periodic_flows(rng, 40 * PERIOD)[:steps] @ routing.T
    routing = routing if METHODS[method].takes_routing else None
    reset_counts()
    with unchecked():  # tests/methods/test_contract.py looks for races.
        gpuad.detect(
            loads, routing=routing, period=PERIOD, method=method, device="cuda", **settings
        )
    return asked()


def asked():
    return np.array([counts().launches, counts().transfers, counts().synchronisations])


def assert_within(comp, limits):
    assert comp[0] > 0
    assert (comp <= np.array(limits) + 1e-9).all(), comp


def test_every_method_is_counted_but_those_in_torch():
    assert METHODS.keys() - {*EACH_ITERATION, *EACH_STEP, *EACH_CALL} == {"rtcae", "lightcae"}


@pytest.mark.parametrize("method", EACH_ITERATION)
def test_an_iteration_waits_only_to_check_convergence(emulated, method):
    few, more = (count(method, max_iterations=n, tolerance=0) for n in (5, 15))
    assert_within((more - few) / 10, EACH_ITERATION[method])


@pytest.mark.parametrize("method", EACH_STEP)
def test_a_step_asks_little(emulated, method):
    settings = {"causal": True} if method == "auto" else {}
    count(method, 2 * PERIOD, **settings)  # Constants are uploaded once a process.
    few, more = (count(method, 2 * PERIOD + n, **settings) for n in (0, 10))
    assert_within((more - few) / 10, EACH_STEP[method])


@pytest.mark.parametrize("method", EACH_CALL)
def test_a_longer_history_takes_no_more_calls(emulated, method):
    for cycles in (10, 40):
        assert_within(count(method, cycles * PERIOD), EACH_CALL[method])


def test_series_with_common_components_ask_little(emulated):
    rng = np.random.default_rng(0)
    values = rng.normal(0, 3, (480, 2)) @ rng.normal(size=(2, 40)) + rng.normal(50, 1, (480, 40))
    with unchecked():
        found = gpuad.detect(values, period=PERIOD, device="cuda")
    assert found.info["common_components"] == 2
    assert counts().launches <= 500


def launches_and_causes(loads, routing, period):
    reset_counts()
    with unchecked():
        found = gpuad.detect(loads, routing=routing, period=period, device="cuda")
    return counts().launches, found.events()["cause"].tolist()


def cut_off(flows, routing, link):
    """The loads, if the flows on this link are lost."""
    return flows @ (routing * (routing[link] == 0)).T


@pytest.mark.parametrize("fault", ["counter", "lost", "rerouted", "two links"])
def test_a_fault_asks_little(emulated, fault):
    backbone, during = Backbone.draw(np.random.default_rng(0), days=3), slice(200, 220)
    flows, routing = backbone.flows.to_numpy(), backbone.routing.to_numpy()
    loads = flows @ routing.T
    if fault == "counter":
        loads[during, 3] *= 8
    elif fault == "rerouted":
        loads[during] = flows[during] @ backbone.routing_without("AMS-PAR").to_numpy().T
    else:
        loads[during] = cut_off(flows[during], routing, 3)
    if fault == "two links":
        loads[60:80] = cut_off(flows[60:80], routing, 11)
    launches, causes = launches_and_causes(loads, routing, STEPS_PER_DAY)
    assert launches <= 500
    expected = {"counter": ["counter"], "two links": ["link-down"] * 2}
    assert causes == expected.get(fault, ["link-down"])


def test_a_failed_link_asks_little_where_the_baseline_is_fitted_on_both_scales(emulated):
    rng = np.random.default_rng(0)
    routing, flows = small_network(rng), periodic_flows(rng, 40 * PERIOD)[: 10 * PERIOD]
    loads = flows @ routing.T
    loads[100:110] = cut_off(flows[100:110], routing, 3)
    launches, causes = launches_and_causes(loads, routing, PERIOD)
    assert launches <= 500
    assert causes == ["link-down"]


def test_a_large_network_waits_only_to_count_its_gaps_more_than_a_small_one(emulated, monkeypatch):
    small = count("auto")
    monkeypatch.setattr(covariance, "MAX_EXACT_LINKS", 0)
    assert count("auto")[2] == small[2] + 2


@pytest.mark.parametrize("routed", [False, True], ids=["direct", "routed"])
@pytest.mark.parametrize("method", ["auto", "hankel"])
@pytest.mark.parametrize("settled", [96, 97], ids=["after a refit", "later"])
def test_fifty_rows_of_a_stream_ask_little(emulated, method, routed, settled):
    period, rng = 96, np.random.default_rng(0)
    routing = small_network(rng) if routed else None
    flows = periodic_flows(rng, 3 * period)
    loads = flows @ routing.T if routed else flows
    stream = gpuad.Stream(routing=routing, period=period, method=method, device="cuda")
    with unchecked():
        stream.update(loads[:settled])
        reset_counts()
        stream.update(loads[settled : settled + 50])
    assert_within(asked(), FIFTY_ROWS[method, routed])

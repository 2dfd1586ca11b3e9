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
EACH_CALL = {
    "auto": (466, 57, 31),
    "unrolled": (916, 24, 6),
    "wavelet": (136, 12, 2),
    "pca": (117, 7, 5),
    "hankel": (124, 18, 4),
    "grouse": (125, 18, 4),
    "grasta": (125, 18, 4),
    "petrels": (125, 18, 4),
    "ewma": (118, 18, 4),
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


def test_a_wrong_counter_asks_little(emulated):
    backbone = Backbone.draw(np.random.default_rng(0), days=3)
    loads, routing = backbone.loads.to_numpy(copy=True), backbone.routing.to_numpy()
    loads[200:220, 3] *= 8
    with unchecked():
        found = gpuad.detect(loads, routing=routing, period=STEPS_PER_DAY, device="cuda")
    assert counts().launches <= 500
    assert found.events()["cause"].tolist() == ["counter"]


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

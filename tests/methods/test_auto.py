import numpy as np
import pytest

import gpuad
from gpuad.core.sliding import flank_sum
from gpuad.datasets.backbone import Backbone
from gpuad.datasets.kasai import draw_synthetic
from gpuad.evaluation.protocols import PROTOCOLS
from gpuad.evaluation.tuning import score_scenario
from gpuad.methods.auto import covariance
from gpuad.methods.auto.detector import PARTS
from gpuad_kernels._cpu import limit_threads
from tests.traffic import PERIOD, SPIKE, periodic_flows, small_network, spiked_loads


@pytest.mark.parametrize(("reach", "gap"), [(1, 0), (7, 0), (12, 4), (40, 3)])
def test_flank_sums_equal_a_plain_loop(reach, gap):
    values = np.random.default_rng(0).normal(size=(30, 2))
    distance = np.abs(np.subtract.outer(np.arange(30), np.arange(30)))
    ref = ((distance > gap) & (distance <= reach)) @ values
    np.testing.assert_allclose(flank_sum(values, reach, gap), ref, atol=1e-12)


def test_counts_get_a_square_root_and_steady_noise_does_not():
    rng = np.random.default_rng(0)
    level = 60 + 50 * np.sin(np.arange(960) * np.pi / 12)[:, None] * np.ones(10)
    for data, power in ((rng.poisson(level), 0.5), (rng.normal(level, 5), 1)):
        assert gpuad.detect(data, period=PERIOD).info["settings"]["power"] == power


def test_one_anomaly_does_not_light_up_flows_that_share_its_links():
    loads, routing = spiked_loads()
    for without, lit in (((), range(1, 2)), (("explaining-away",), range(3, 21))):
        scores = gpuad.detect(loads, routing=routing, period=PERIOD, without=without).scores
        assert (scores[SPIKE[0]] > 4).sum() in lit


@pytest.mark.parametrize(("steps", "factor"), [(1, 2.0), (5, 2.0), (24, 2.0), (8, 0.0)])
def test_each_duration_is_one_event_with_its_size(steps, factor):
    backbone = Backbone.draw(np.random.default_rng(1), days=7)
    during = backbone.flows.index[330 : 330 + steps]
    size = (factor - 1) * backbone.flows.loc[during, "LON>PRG"].max()
    backbone.flows.loc[during, "LON>PRG"] *= factor
    worst = gpuad.detect(backbone.loads, routing=backbone.routing).events().iloc[0]
    assert (worst["start"], worst["end"]) == (during[0], during[-1])
    assert worst["series"] == ["LON>PRG"]
    assert worst["size"] == pytest.approx(size, rel=0.25)


def test_the_order_of_links_and_flows_does_not_matter():
    scenario = PROTOCOLS["s1"].scenario(0, seed=1)
    rng = np.random.default_rng(0)
    links, flows = (rng.permutation(size) for size in scenario.routing.shape)
    ref = gpuad.detect(scenario.data, routing=scenario.routing, period=20)
    routing = scenario.routing[links][:, flows]
    comp = gpuad.detect(scenario.data[:, links], routing=routing, period=20)
    np.testing.assert_allclose(comp.scores, ref.scores[:, flows], atol=1e-6)


def test_fewer_than_two_periods_works_with_a_notice():
    loads, routing = spiked_loads()
    with pytest.warns(gpuad.Notice, match="fewer than two periods"):
        worst = gpuad.detect(loads, routing=routing, period=200).events().iloc[0]
    assert (worst["start"], worst["series"][0]) == SPIKE


@pytest.mark.parametrize("routed", [False, True])
@pytest.mark.parametrize("degrees", [np.inf, 3])
def test_clean_traffic_is_flagged_at_the_rate_asked_for(routed, degrees):
    rng = np.random.default_rng(0)
    flows = periodic_flows(rng, steps=400 * PERIOD)
    if np.isfinite(degrees):
        flows += 5 * rng.standard_t(degrees, flows.shape)
    routing = small_network(rng) if routed else None
    result = gpuad.detect(flows @ routing.T if routed else flows, routing=routing, period=PERIOD)
    for rate, factor in ((1e-3, 2), (1e-4, 3)):
        assert rate / factor < result.flags(rate).mean() < rate * factor


def test_a_nearly_idle_series_does_not_outrank_a_real_surge():
    rng = np.random.default_rng(0)
    flows = periodic_flows(rng)
    flows[:, 0] = rng.exponential(1e-7, len(flows))
    flows[40, 0] = 10
    flows[SPIKE] += 500
    events = gpuad.detect(flows, period=PERIOD, unit="bit/s").events()
    assert events["series"][:2].tolist() == [[SPIKE[1]], [0]]


@pytest.mark.parametrize(("name", "least"), [("abilene", 0.88), ("abilene-events", 0.78)])
def test_accuracy_on_a_real_window(data_dir, name, least):
    protocol = PROTOCOLS[name]
    scenario = protocol.scenario(4, seed=1)
    assert protocol.measure(score_scenario(gpuad.Auto(), scenario), scenario)["AUC"] > least


def test_an_impossible_value_is_the_top_event_and_leaves_the_rest_alone(data_dir):
    flows = np.load(data_dir / "abilene.npz")["flows"][53856:]
    repaired = np.where(flows > 1e6, np.nan, flows)
    comp, ref = (gpuad.detect(data, period=288) for data in (flows, repaired))
    assert comp.events().iloc[0]["start"] == 55205 - 53856
    assert np.nanquantile(np.abs(comp.scores - ref.scores), 0.99) < 0.3
    assert (comp.flags() & ref.flags()).sum() > 0.7 * ref.flags().sum()


@pytest.mark.parametrize(
    "settings", [{"rank": -1}, {"power": 2}, {"without": "silence"}, {"without": ["x"]}]
)
def test_bad_settings_are_named(settings):
    with pytest.raises(gpuad.InputError, match=next(iter(settings))):
        gpuad.detect(np.ones((10, 2)), **settings)


def test_a_nearly_idle_counter_is_not_anomalous_for_counting_one():
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.r_[0.02, np.full(11, 80)], (100 * PERIOD, 12))
    assert gpuad.detect(counts, period=PERIOD).scores[:, 0].max() < 5


@pytest.mark.parametrize("shape", [(10, 1), (53, 1), (100, 1), (53, 5)])
@pytest.mark.filterwarnings("ignore::gpuad.Notice")
def test_a_little_pure_noise_seldom_holds_an_event(shape):
    draws = np.random.default_rng(0).normal(size=(20, *shape))
    assert sum(len(gpuad.detect(draw, period=PERIOD).events()) for draw in draws) <= 3


def test_a_pause_in_a_huge_surge_is_not_blamed_on_other_flows(data_dir):
    trace = np.load(data_dir / "abilene.npz")
    flows, routing = trace["flows"][17568:19584], trace["routing"]
    result = gpuad.detect(flows @ routing.T, routing=routing, period=288)
    during = result.events().query("start <= 986 <= end")
    assert [trace["flow_names"][event[0]] for event in during["series"]] == ["LOSAng->CHINng"]
    assert np.nanmin(result.anomalies[986]) > -0.05 * during["size"].item()


def large_network(monkeypatch, form):
    monkeypatch.setattr(covariance, "MAX_EXACT_LINKS", 0)
    monkeypatch.setattr(covariance, "MAX_TYPICAL_LINKS", 99 * (form == "typical"))
    monkeypatch.setattr("gpuad.core.routing.Routing.is_dense", False)


@pytest.mark.parametrize("form", ["typical", "diagonal"])
@pytest.mark.parametrize("size", [150, 1e12])
@pytest.mark.parametrize(
    "device",
    ["cpu", pytest.param("cuda", marks=pytest.mark.matrix, id="cuda-float32")],
    indirect=True,
)
def test_large_networks_find_the_spike_on_both_devices(monkeypatch, device, form, size):
    large_network(monkeypatch, form)
    loads, routing = spiked_loads()
    loads[SPIKE[0]] += (size - 150) * routing[:, SPIKE[1]]
    loads[np.random.default_rng(1).random(loads.shape) < 0.05] = np.nan
    loads[20], loads[:, 5] = np.nan, np.nan
    result = gpuad.detect(loads.astype(np.float32), routing=routing, period=PERIOD, device=device)
    worst = result.events().iloc[0]
    assert (result.info["whitening"], worst["start"]) == (form, SPIKE[0])
    assert SPIKE[1] in worst["series"] + worst["alternatives"]


def test_threads_change_nothing(monkeypatch):
    loads, routing = spiked_loads()
    ref = gpuad.detect(loads, routing=routing, period=PERIOD)
    monkeypatch.setattr("gpuad_kernels._cpu.MIN_OPERATIONS_PER_THREAD", 1)
    monkeypatch.setattr("gpuad_kernels._crew.MIN_OPERATIONS_A_PART", 1)
    with limit_threads(3):
        comp = gpuad.detect(loads, routing=routing, period=PERIOD)
    np.testing.assert_allclose(comp.scores, ref.scores, rtol=1e-7)
    np.testing.assert_allclose(comp.anomalies, ref.anomalies, atol=1e-6)


@pytest.mark.parametrize("routed", [False, True])
@pytest.mark.parametrize(
    "settings", [{"rank": 0}, {"rank": 3}, {"power": 1}, *({"without": [part]} for part in PARTS)]
)
def test_every_setting_still_finds_a_surge(settings, routed):
    backbone = Backbone.draw(np.random.default_rng(1), days=7)
    backbone.flows.loc[backbone.flows.index[330:334], "LON>PRG"] += 4000
    data, routing = (backbone.loads, backbone.routing) if routed else (backbone.flows, None)
    events = gpuad.detect(data, routing=routing, **settings).events()
    during = events[(events["start"] <= backbone.flows.index[330])]
    during = during[during["end"] >= backbone.flows.index[333]]
    assert any("LON>PRG" in series for series in during["series"])


@pytest.mark.parametrize("routed", [False, True])
def test_working_in_parts_changes_nothing(monkeypatch, routed):
    loads, routing = spiked_loads()
    call = {"routing": routing if routed else None, "period": PERIOD, "unit": "bit/s"}
    ref = gpuad.detect(loads, **call)
    monkeypatch.setattr("gpuad.backend.arrays.MAX_PART_CELLS", 1000)
    comp = gpuad.detect(loads, **call)
    np.testing.assert_allclose(comp.scores, ref.scores, rtol=1e-9)
    assert comp.events().equals(ref.events())


def test_many_hidden_flows_that_rise_a_little_outrank_the_calm_ones():
    scenario = draw_synthetic(1, np.random.default_rng(0), nodes=40, flows=1500, steps=168)
    loads, routing = scenario.data.copy(), scenario.routing.toarray()
    rising = np.flatnonzero(routing[routing.sum(axis=1).argmax()])
    loads[100] += 0.15 * routing[:, rising].sum(axis=1)
    scores = gpuad.detect(loads, routing=routing, period=24).scores
    assert np.quantile(scores[100, rising], 0.1) > np.quantile(scores, 0.9)


@pytest.mark.parametrize("protocol", ["abilene", "abilene-events"])
def test_rounding_does_not_decide_between_flows_that_gaps_make_alike(data_dir, protocol):
    scenario = PROTOCOLS[protocol].scenario(1 + (protocol != "abilene"), seed=0)
    call = {"routing": scenario.routing, "period": scenario.period}
    ref, comp = (gpuad.detect(scenario.data * factor, **call) for factor in (1, 1 + 1e-13))
    np.testing.assert_allclose(comp.scores, ref.scores, atol=1e-5)

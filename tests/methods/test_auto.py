import numpy as np
import pytest
from scipy import sparse
from scipy.signal import lfilter

import gpuad
from gpuad.core.folding import Folding
from gpuad.core.routing import Routing
from gpuad.core.sliding import flank_sum
from gpuad.datasets.backbone import Backbone
from gpuad.evaluation.protocols import PROTOCOLS
from gpuad.evaluation.tuning import score_scenario
from gpuad.methods.auto.common import fit_common
from gpuad.methods.auto.seasonal import fit_seasonal
from gpuad.methods.auto.smoothing import predict_from_neighbours
from gpuad.scoring.evidence import Evidence
from gpuad.scoring.pooling import learn_rates
from gpuad.scoring.runs import prolong
from gpuad.scoring.typical import TypicalStep
from gpuad.scoring.whitening import read_flows
from tests.traffic import PERIOD, SPIKE, periodic_flows, small_network, spiked_loads


def test_readings_equal_generalised_least_squares():
    rng = np.random.default_rng(0)
    routing = small_network(rng) * rng.uniform(0.5, 1, 20)
    residual, observed = rng.normal(size=(6, 14)), rng.random((6, 14)) > 0.2
    variances, floors = rng.uniform(0.5, 2, (6, 20)), rng.uniform(0.1, 0.2, (6, 14))
    comp = read_flows(residual, observed, Routing(sparse.csr_array(routing)), variances, floors)
    for t, seen in enumerate(observed):
        rows = routing[seen]
        inverse = np.linalg.inv(rows * variances[t] @ rows.T + np.diag(floors[t, seen]))
        for flow in np.flatnonzero(rows.any(axis=0)):
            route = rows[:, flow]
            precision = route @ inverse @ route
            ref = route @ inverse @ residual[t, seen] / precision, 1 / precision
            total = comp.interference[t, flow] + variances[t, flow]
            assert (comp.deviation[t, flow], total) == pytest.approx(ref, abs=1e-3)


@pytest.mark.parametrize(("reach", "gap"), [(1, 0), (7, 0), (12, 4), (40, 3)])
def test_flank_sums_equal_a_plain_loop(reach, gap):
    values = np.random.default_rng(0).normal(size=(30, 2))
    distance = np.abs(np.subtract.outer(np.arange(30), np.arange(30)))
    ref = ((distance > gap) & (distance <= reach)) @ values
    np.testing.assert_allclose(flank_sum(values, reach, gap), ref, atol=1e-12)


@pytest.mark.parametrize("planted", [1, 4])
def test_held_out_cells_raise_the_rank_only_where_it_is_needed(planted):
    rng = np.random.default_rng(0)
    factors = [rng.exponential(size=(size, planted)) for size in (14, 24, 30)]
    truth = 10 * np.einsum("ir,jr,kr->ijk", *factors).reshape(-1, 30)
    values = truth + rng.normal(size=truth.shape)
    seasonal = fit_seasonal(values, np.ones(values.shape, bool), Folding(336, (24,)), None, 0)
    assert (seasonal.rank == 1) == (planted == 1)
    assert np.median(np.abs(seasonal.expected - truth)) < 0.3


@pytest.mark.parametrize(("memory", "least", "most"), [(0.0, 0.95, 1.02), (0.95, 0.15, 0.35)])
def test_smoothing_helps_only_where_steps_are_related(memory, least, most):
    values = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(960, 10)), axis=0)
    fit, _ = predict_from_neighbours(values, np.ones(values.shape, bool), Folding(960, (24,)))
    assert least < np.std(values - fit) / np.std(values) < most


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
    flows[40, 0] = 0.1
    flows[SPIKE] += 500
    events = gpuad.detect(flows, period=PERIOD).events()
    assert events["series"][:2].tolist() == [[SPIKE[1]], [0]]


def test_flags_are_prolonged_through_clear_neighbours_only():
    scores = np.array([[0, 20, 60, 20, 3, 20, 20], [20, 20, 0, 0, np.nan, 9, 60]]).T
    ref = np.array([[0, 1, 1, 1, 0, 0, 0], [0, 0, 0, 0, 0, 0, 1]], bool).T
    np.testing.assert_array_equal(prolong(scores > 50, scores, 50), ref)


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


def test_a_shared_wander_is_removed_and_a_lone_spike_is_not():
    rng = np.random.default_rng(0)
    shared = rng.normal(0, 3, (500, 2)) @ rng.normal(size=(2, 40))
    residual = shared + rng.normal(size=shared.shape)
    residual[100, 5] += 50
    observed = np.ones(shared.shape, bool)
    common, count = fit_common(residual, observed)
    assert count == 2
    assert np.std(common - shared) < 0.15 * np.std(shared)
    assert (residual - common)[100, 5] == pytest.approx(50, abs=4)
    assert fit_common(rng.normal(size=shared.shape), observed) == (0, 0)


def test_rates_are_those_of_a_planted_mixture():
    rng = np.random.default_rng(0)
    means = rng.choice([0, 6, -6], (50_000, 1), p=[0.97, 0.02, 0.01])
    readings = means + rng.normal(size=means.shape)
    hypotheses = [Evidence(mean * readings - mean**2 / 2, readings) for mean in (6, -6)]
    np.testing.assert_allclose(learn_rates(hypotheses, [1e-3, 1e-3]), [0.02, 0.01], rtol=0.1)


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
    assert trace["flow_names"][np.nanargmax(result.scores[986])] == "LOSAng->CHINng"


def large_network(monkeypatch, form):
    monkeypatch.setattr("gpuad.scoring.whitening.MAX_EXACT_LINKS", 0)
    monkeypatch.setattr("gpuad.scoring.whitening.MAX_TYPICAL_LINKS", 99 * (form == "typical"))
    monkeypatch.setattr("gpuad.core.routing.Routing.is_dense", False)


def test_a_typical_step_reads_its_like_exactly_and_others_nearly():
    rng = np.random.default_rng(0)
    routing = Routing(sparse.csr_array(small_network(rng)))
    by_flow, by_link, common = rng.uniform(0.5, 2, 20), *rng.uniform(0.1, 0.3, (2, 14))
    residual, level = rng.normal(size=(200, 14)), rng.uniform(0.5, 2, (200, 1))
    parts = by_flow * level, by_link * level, common * level**0.5
    for share, tolerance in ((1, 1e-3), (0.9, 0.15)):
        observed = rng.random(residual.shape) < share
        typical = TypicalStep.of(routing, observed, by_flow, by_link, common)
        comp = typical.read(residual, observed, level, parts[0], *parts)
        ref = read_flows(residual, observed, routing, *parts)
        seen = routing.visible(observed)
        for name in ("deviation", "interference"):
            errors = np.abs(getattr(comp, name)[seen] / getattr(ref, name)[seen] - 1)
            assert np.median(errors) < tolerance


@pytest.mark.parametrize("form", ["typical", "diagonal"])
@pytest.mark.parametrize("size", [150, 1e12])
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


def test_blocks_and_threads_change_nothing(monkeypatch):
    large_network(monkeypatch, "typical")
    loads, routing = spiked_loads()
    ref = gpuad.detect(loads, routing=routing, period=PERIOD)
    for name, value in {"CPU_BLOCK_CELLS": 1, "MIN_BLOCK_ROWS": 7}.items():
        monkeypatch.setattr(f"gpuad.backend.blocks.{name}", value)
    monkeypatch.setattr("gpuad.backend.blocks.cores_allowed", lambda: 3)
    comp = gpuad.detect(loads, routing=routing, period=PERIOD)
    np.testing.assert_allclose(comp.scores, ref.scores, rtol=1e-7)
    np.testing.assert_allclose(comp.anomalies, ref.anomalies, atol=1e-6)

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import csgraph

from gpuad.datasets.abilene import AbileneWindows
from gpuad.datasets.injection import draw_events
from gpuad.datasets.lowrank import S2
from gpuad.datasets.matrices import TrafficMatrices
from gpuad.datasets.networks import all_pairs, random_links, shortest_path_routing
from gpuad.evaluation.protocols import PROTOCOLS


def test_routes_are_shortest_paths_that_conserve_flow():
    rng = np.random.default_rng(0)
    links, pairs = random_links(12, 36, rng), all_pairs(12)
    lengths = rng.uniform(1, 5, len(links))
    routing = shortest_path_routing(links, pairs, lengths).toarray()
    ref = csgraph.floyd_warshall(sparse.csr_array((lengths, tuple(links.T))))
    np.testing.assert_allclose(lengths @ routing, ref[tuple(pairs.T)])
    nodes = np.eye(12)
    leaving = (nodes[links[:, 0]] - nodes[links[:, 1]]).T @ routing
    np.testing.assert_array_equal(leaving.T, nodes[pairs[:, 0]] - nodes[pairs[:, 1]])


def statistics(loads, routing, anomalies):
    folded = np.ma.masked_invalid(loads).reshape(10, 30, 60)
    rank_one = folded.mean(axis=2, keepdims=True) * folded.mean(axis=(0, 1)) / folded.mean()
    return [
        np.nanmean(loads),
        np.nanstd(loads),
        np.isnan(loads).mean(),
        (folded - rank_one).std(),
        routing.sum(axis=0).mean(),
        routing.sum(axis=1).std(),
        (anomalies > 0).mean(),
        (anomalies < 0).mean(),
        np.abs(anomalies[anomalies != 0]).mean(),
    ]


def test_s2_has_the_statistics_of_the_authors_generator(data_dir):
    theirs = np.load(data_dir / "s2_scenarios.npz")
    arrays = zip(theirs["loads"], theirs["routing"].astype(float), theirs["anomalies"], strict=True)
    ref = np.array([statistics(*scenario) for scenario in arrays])
    ours = [S2.draw(np.random.default_rng(seed)) for seed in range(100)]
    comp = np.array([statistics(s.data, s.routing, s.anomalies) for s in ours])
    error = np.sqrt(ref.var(axis=0) / len(ref) + comp.var(axis=0) / len(comp))
    np.testing.assert_array_less(np.abs(comp.mean(axis=0) - ref.mean(axis=0)), 3 * error)


def test_abilene_windows_follow_the_protocol(data_dir):
    windows = AbileneWindows.load()
    assert (windows.flows.shape, windows.routing.shape) == ((11, 1344, 110), (30, 110))
    scenario = windows.with_spikes(3, np.random.default_rng(0))
    assert windows.flows[3].mean() == pytest.approx(1)
    assert scenario.labels.mean() == pytest.approx(0.005, rel=0.15)
    assert np.isnan(scenario.data).mean() == pytest.approx(0.05, rel=0.1)
    np.testing.assert_allclose(scenario.anomalies.max(axis=0), windows.flows[3].max(axis=0) / 2)


def test_events_are_surges_or_outages_of_related_flows():
    rng = np.random.default_rng(0)
    pairs = all_pairs(6)
    routing = shortest_path_routing(random_links(6, 16, rng), pairs).toarray()
    for _ in range(60):
        changes = draw_events(np.full((50, 30), 2.0), routing, pairs[:, 1], 1, (2, 12), rng)
        steps, flows = (np.flatnonzero(changes.any(axis=axis)) for axis in (1, 0))
        assert 2 <= len(steps) == steps[-1] - steps[0] + 1 <= 12
        if changes.min() < 0:
            assert set(changes[changes != 0]) == {-2}
            assert len(flows) == 1 or any(
                (row > 0).tolist() == changes.any(axis=0).tolist() for row in routing
            )
        else:
            assert changes.max() <= 3
            assert len(set(pairs[flows, 1])) == 1


def test_structured_outliers_hit_one_destination_a_step():
    matrices = TrafficMatrices(np.zeros((200, 5, 5)), period=10, attacked_flows=2)
    labels = matrices.structured(np.random.default_rng(0)).labels
    assert (labels.all(axis=1).sum(axis=1) == 1).all()
    assert labels.sum() == 200 * 5


def test_the_taxi_baseline_agrees_with_an_independent_count(data_dir):
    protocol = PROTOCOLS["nyc"]
    scenario = protocol.scenario(0, seed=0)
    assert set(np.unique(scenario.anomalies)) == set(range(21))
    assert protocol.measure(protocol.baseline(scenario), scenario)["sum"] == pytest.approx(
        80, abs=3
    )

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import csgraph

from gpuad.datasets.abilene import AbileneWindows
from gpuad.datasets.lowrank import S2
from gpuad.datasets.networks import all_pairs, random_links, shortest_path_routing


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

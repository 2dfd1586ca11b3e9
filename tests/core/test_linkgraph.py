"""The graph behind a routing, and the paths that it gives after a failure."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import gpuad
from gpuad.core.labels import Labels
from gpuad.core.linkgraph import recover_graph
from gpuad.io import read_topology
from gpuad.methods.auto.faults.detours import Detours, guess_weights


def random_graph(seed, heaviest):
    rng = np.random.default_rng(seed)
    graph = nx.relabel_nodes(nx.connected_watts_strogatz_graph(12, 4, 0.3, seed=seed), "n{}".format)
    for edge in graph.edges:
        graph.edges[edge]["weight"] = int(rng.integers(heaviest)) + 1
    return graph


def recover(routing):
    labels = Labels(pd.RangeIndex(1), routing.index, routing.columns, (), ())
    return recover_graph(sparse.csr_array(routing.to_numpy()), labels)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("heaviest", [1, 3, 100])
def test_a_detour_is_the_routing_of_the_graph_without_that_fibre(seed, heaviest):
    graph = random_graph(seed, heaviest)
    routing, wired = read_topology(graph).wire()
    matrix = sparse.csc_array(routing.to_numpy())
    flows, change, _ = Detours(wired, matrix).around(wired.both_ways(wired.edges_of([0])))
    graph.remove_edge(*routing.index[0].split(">"))
    ref = read_topology(graph).routing().sparse.to_dense().reindex_like(routing).fillna(0)
    comp = matrix.toarray()
    comp[:, flows] += change.toarray()
    np.testing.assert_allclose(comp, ref, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("heaviest", [1, 1000])
def test_guessed_weights_give_the_routing_back(seed, heaviest):
    graph = random_graph(seed, heaviest)
    ref = read_topology(graph).routing()
    weights = guess_weights(recover(ref), sparse.csc_array(ref.to_numpy()))
    for name, weight in zip(ref.index, weights, strict=True):
        graph.edges[name.split(">")]["weight"] = weight
    comp = read_topology(graph).routing()
    assert np.isclose(comp.to_numpy(), ref.to_numpy()).all(axis=0).mean() > 0.95


def test_second_counters_and_access_links_are_no_edges_but_parallel_links_are():
    graph = nx.MultiGraph([("A", "B"), ("A", "B"), ("B", "C")])
    topology = read_topology(graph)
    routing = topology.routing([*topology.links.index, "B>C:in", "A:in", "C:out"])
    comp = recover(routing.rename(index={"C:out": "C>outside"}))
    assert len(comp.sources) == 6
    assert comp.edge_of[6:].tolist() == [comp.edge_of[routing.index.get_loc("B>C")], -1, -1]
    dense = routing.sparse.to_dense()
    assert dense.loc["B>C:in"].equals(dense.loc["B>C"])
    assert dense.columns[dense.loc["A:in"] == 1].tolist() == ["A>B", "A>C"]
    assert dense.columns[dense.loc["C:out"] == 1].tolist() == ["A>C", "B>C"]


def test_names_that_the_routing_belies_give_no_graph():
    routing = read_topology(random_graph(0, 1)).routing()
    routing.index, routing.columns = routing.index[::-1].insert(0, "n0>n5")[:-1], range(132)
    assert recover(routing) is None


def loads_of(graph):
    routing = read_topology(graph).routing()
    flows = np.random.default_rng(0).normal(100, 3, (120, routing.shape[1]))
    return pd.DataFrame(flows @ routing.to_numpy().T, columns=routing.index), routing


def test_a_topology_is_the_routing_that_it_builds(tmp_path):
    graph = random_graph(0, 3)
    loads, routing = loads_of(graph)
    nx.write_graphml(graph, tmp_path / "net.graphml")
    ref = gpuad.detect(loads, routing=routing, period=24).scores
    for topology in (graph, tmp_path / "net.graphml", str(tmp_path / "net.graphml")):
        comp = gpuad.detect(loads, topology=topology, period=24).scores
        pd.testing.assert_frame_equal(comp, ref)


def test_a_stream_keeps_its_topology_if_saved_before_its_first_rows(tmp_path):
    graph = random_graph(0, 3)
    loads, routing = loads_of(graph)
    gpuad.Stream(topology=graph, period=24).save(tmp_path / "state.npz")
    comp = gpuad.load(tmp_path / "state.npz").update(loads).scores
    pd.testing.assert_frame_equal(
        comp, gpuad.Stream(routing=routing, period=24).update(loads).scores
    )


def test_a_topology_is_not_matched_to_unnamed_columns_in_silence():
    graph = random_graph(0, 3)
    loads, routing = loads_of(graph)
    with pytest.warns(gpuad.Notice, match=f"taken in this order: {routing.index[0]}"):
        gpuad.detect(loads.to_numpy(), topology=graph, period=24)
    with pytest.raises(gpuad.InputError, match="topology has 48 links"):
        gpuad.detect(loads.to_numpy()[:, 1:], topology=graph)
    with pytest.raises(gpuad.InputError, match="not both"):
        gpuad.Stream(routing=routing, topology=graph)
    with pytest.raises(gpuad.InputError, match="routing"):
        gpuad.detect(loads, topology=graph, method="pca")

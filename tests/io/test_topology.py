"""Topologies and their routing, against worked examples, a naive router and Abilene's matrix."""

import networkx as nx
import numpy as np
import pytest

from gpuad.core.errors import InputError, Notice
from gpuad.io.topology import read_topology

pytestmark = pytest.mark.filterwarnings("ignore::gpuad.core.errors.Notice")
TRIANGLE = "source,target,weight,name\nA,B,1,ab\nB,A,5,ba\nB,C,1,\nC,B,1,\nA,C,3,\nC,A,3,\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "net.csv").write_text(text, encoding)
        return read_topology(tmp_path / "net.csv")

    return read


def route(routing, flow):
    return {link: share for link, share in routing[flow].items() if share}


def test_traffic_splits_per_hop_and_not_per_path(read):
    with pytest.warns(Notice, match="both ways"):
        routing = read("A B 1\nA C 1\nB F 2\nC D 1\nC E 1\nD F 1\nE F 1\n").routing()
    quarters = dict.fromkeys(["C>D", "C>E", "D>F", "E>F"], 0.25)
    assert route(routing, "A>F") == {"A>B": 0.5, "A>C": 0.5, "B>F": 0.5} | quarters
    assert {dtype.fill_value for dtype in routing.dtypes} == {0}


def test_parallel_links_share_only_at_equal_weight(read):
    topology = read("A B 1\nA B 1\nA B 2\n")
    assert route(topology.routing(), "B>A") == {"B>A#1": 0.5, "B>A#2": 0.5}
    with pytest.raises(InputError, match="could be any of the links A>B#1, A>B#2"):
        topology.routing(["A-B"])


@pytest.mark.parametrize("seed", range(5))
def test_random_multigraphs_agree_with_a_naive_router(seed):
    rng = np.random.default_rng(seed)
    graph = nx.MultiDiGraph()
    for link in range(25):
        graph.add_edge(*rng.choice(8, 2, replace=False), cost=rng.integers(1, 4), name=f"l{link}")
    routing = read_topology(graph).routing()
    far = dict(nx.shortest_path_length(graph, weight="cost"))

    def forward(node, goal, share, carried):
        out = graph.out_edges(node, data=True)
        best = [(n, d) for _, n, d in out if d["cost"] + far[n].get(goal, 99) == far[node][goal]]
        for neighbour, data in best:
            carried[data["name"]] = carried.get(data["name"], 0) + share / len(best)
            forward(neighbour, goal, share / len(best), carried)
        return carried

    expected = {f"{a}>{b}": forward(a, b, 1, {}) for a in far for b in far[a] if a != b}
    assert set(routing) == set(expected)
    for flow, shares in expected.items():
        assert route(routing, flow) == pytest.approx(shares)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TRIANGLE, "utf-8"),
        (TRIANGLE.replace(",", ";").replace("3", "2,5").replace("source", " Src"), "utf-16"),
        (TRIANGLE.replace("C,B", "c , b"), "utf-8-sig"),
        (TRIANGLE.replace(",\n", ",-\n").replace(",", " ").replace("-", "x").replace(
            "C B 1 x", "C B 1 y").replace("A C 3 x", "A C 3 z"), "utf-8"),
    ],
)  # fmt: skip
def test_reverse_weights_and_the_loads_spelling(read, text, encoding):
    topology, names = read(text, encoding), ["c -> a", "AB", "b_c"]
    with pytest.warns(Notice, match="no loads are left out: ba"):
        routing = topology.routing(names)
    assert list(routing.index) == names
    assert route(routing, "A>C") == {"AB": 1, "b_c": 1}
    assert route(routing, "B>A") == {"b_c": 1, "c -> a": 1}
    assert topology.link_ends(names) == {"c -> a": ("C", "A"), "AB": ("A", "B"), "b_c": ("B", "C")}


def test_names_that_do_not_match(read):
    with pytest.raises(InputError, match=r"'B>CC' \(nearest: 'B>C'\)"):
        read(TRIANGLE).routing(["B>CC"])
    with pytest.raises(InputError, match="are both the link 'ab'"):
        read(TRIANGLE).routing(["ab", "A>B"])


@pytest.mark.parametrize("generate", [nx.generate_gml, nx.generate_graphml])
def test_graph_files_keep_weights_and_positions(read, generate):
    graph = nx.MultiGraph([("A", "B", {"weight": 2}), ("A", "B", {"weight": 7})])
    graph.add_nodes_from([("A", {"x": 1, "y": 2}), ("B", {"x": 3, "y": 4})])
    topology = read("\n".join(generate(graph)))
    assert topology.links["weight"].to_dict() == {"A>B#1": 2, "A>B#2": 7, "B>A#1": 2, "B>A#2": 7}
    assert topology.positions == {"A": (1, 2), "B": (3, 4)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A B 0\n", "positive number"),
        ("source,target,weight\nA,B,1\nB,C,\n", "B to C has no weight"),
        ("source;target;weight\nA;B;1.176\nB;C;587\n", "thousands separator"),
        ("p,q,r\nA,B,1\n", "needs a header"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml>&a;</graphml>', "entities"),
        ("<a>" * 100, "nests deeper"),
        ("<graphml>", "not well-formed"),
        ("graph [ " + "a [ " * 5000, "not a valid graph"),
        ("".join(f"{n} {n + 1} 1\n" for n in range(500)), "the limits are"),
    ],
    ids=range(9),
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("file", ["zhang/topo-2003-04-10.txt", "totem/Abilene-Topo-10-04-2004.xml"])
def test_abilene_routing_is_the_true_matrix(data_dir, file):
    truth = np.load(data_dir / "abilene.npz")
    routing = read_topology(data_dir / "formats" / file).routing(truth["link_names"])
    flows = [name.replace("->", ">") for name in truth["flow_names"]]
    assert routing.shape == (30, 132)
    np.testing.assert_array_equal(routing.reindex(columns=flows, fill_value=0), truth["routing"])


@pytest.mark.parametrize(
    ("stem", "suffixes", "links"),
    [
        ("sndlib/abilene", ("txt", "xml"), 30),
        ("sndlib/geant", ("txt", "xml"), 72),
        ("topology_zoo/Abilene", ("gml", "graphml"), 28),
        ("topology_zoo/Geant2012", ("gml", "graphml"), 122),
    ],
)
def test_two_formats_of_a_published_network_agree(data_dir, stem, suffixes, links):
    first, second = (read_topology(data_dir / f"formats/{stem}.{suffix}") for suffix in suffixes)
    assert len(first.links) == links
    assert first.links.sort_index().equals(second.links.sort_index())
    assert first.positions == second.positions != {}


@pytest.mark.parametrize("weights", [("1.176", "10,5"), ("1,176", "10.5"), ("\uff11 176", "10.5")])
def test_a_decimal_mark_settles_the_thousands_separator(read, weights):
    topology = read("source;target;weight\nA;B;{}\nB;A;{}\n".format(*weights))
    assert list(topology.links["weight"]) == [1176, 10.5]

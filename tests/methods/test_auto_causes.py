"""What broke: planted faults must be one event each, with the right cause, links and span."""

from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from typer.testing import CliRunner

import gpuad
from gpuad.cli.main import app
from gpuad.core.linkgraph import recover_graph
from gpuad.datasets.backbone import Backbone
from gpuad.datasets.kasai import draw_synthetic
from gpuad.io import read_topology
from gpuad.methods.auto.faults import record
from gpuad.methods.auto.faults.detours import Detours

pytestmark = pytest.mark.filterwarnings("ignore:The paths that traffic took")
every_seed = pytest.mark.parametrize("seed", range(3))
DURING = slice(300, 324)
# A ring with two chords. Its weights are not those of hop counts.
FIBRES = {"AB": 3, "BC": 2, "CD": 4, "DE": 3, "EF": 2, "FG": 5, "GH": 2, "HA": 4, "BF": 6, "CH": 5}


def graph_with(**weights):
    graph = nx.Graph()
    graph.add_weighted_edges_from((*fibre, w) for fibre, w in (FIBRES | weights).items() if w)
    return graph


class Network:
    """A week of flows, and their loads with whatever is planted."""

    def __init__(self, seed, extra=()):
        rng, self.graph = np.random.default_rng(seed), graph_with()
        self.names = [*read_topology(self.graph).links.index, *extra]
        self.routing = read_topology(self.graph).routing(self.names).sparse.to_dense()
        self.routing.attrs = {}
        times = pd.date_range("2026-03-02", periods=672, freq="15min")
        cycle = 1 + 0.4 * np.sin(np.arange(672)[:, None] * np.pi / 48 + rng.normal(0, 0.2, 56))
        flows = 100 * rng.lognormal(0, 0.5, 56) * cycle * rng.normal(1, 0.05, cycle.shape)
        self.flows = pd.DataFrame(flows, times, self.routing.columns)
        self.loads = self.flows @ self.routing.T

    def route_by(self, graph, during=DURING):
        topology = read_topology(graph)
        names = [n for n in self.names if ">" not in n or graph.has_edge(n[0], n[2])]
        routing = topology.routing(names).sparse.to_dense().reindex_like(self.routing).fillna(0)
        self.loads.iloc[during] = self.flows.iloc[during] @ routing.T

    def misread(self, links, factor, during=DURING):
        self.loads.loc[self.loads.index[during], links] *= factor

    def detect(self, given="routing", **arguments):
        if given == "topology":
            return gpuad.detect(self.loads, topology=self.graph, **arguments)
        return gpuad.detect(self.loads, routing=self.routing, **arguments)

    def told(self, *arguments, **named):
        """Each event's cause, first two links or first flow, and steps."""
        events, steps = self.detect(*arguments, **named).events(), self.loads.index.get_loc
        return {
            (
                e.cause,
                " ".join(e.series[:1] if e.cause == "traffic" else sorted(e.links[:2])),
                steps(e.start),
                steps(e.end),
            )
            for e in events.itertuples()
        }


ACCESS = [f"{node}:{side}" for node in "ABCDEFGH" for side in ("in", "out")]


@every_seed
@pytest.mark.parametrize("given", ["routing", "topology"])
@pytest.mark.parametrize("extra", [(), ACCESS], ids=["inner", "access"])
def test_a_failed_link_is_one_event_and_a_surge_on_its_detour_another(seed, given, extra):
    network = Network(seed, extra)
    network.flows.iloc[310:313, network.flows.columns.get_loc("A>C")] += 2000
    network.route_by(graph_with(BC=None))
    assert network.told(given) == {("link-down", "B>C C>B", 300, 323), ("traffic", "A>C", 310, 312)}


def test_a_failed_link_gives_its_flows_its_size_and_where_the_traffic_went():
    network = Network(0)
    ref = network.loads.copy()
    network.route_by(graph_with(DE=None))
    result = network.detect(unit="Mbit/s")
    (event,) = result.events().itertuples()
    crossing = network.routing.loc[["D>E", "E>D"]].sum() > 0
    assert set(event.series) == set(crossing.index[crossing])
    assert event.size == pytest.approx(-ref[["D>E", "E>D"]][DURING].sum(axis=1).max(), rel=0.1)
    assert ((network.loads - ref)[event.links[2:]][DURING].mean() > 0).all()
    assert event.other_cause == "reroute"
    assert event.summary.startswith(
        f"Links {event.links[0]} and {event.links[1]} were down from 2026-03-05 03:00 to 08:45; "
        f"{-event.size:,.0f} Mbit/s moved to {event.links[2]}"
    )
    np.testing.assert_allclose(result.expected[DURING], ref[DURING], rtol=0.2)
    assert "are a guess from the routing" in result.info["notices"][0]


@every_seed
@pytest.mark.parametrize("given", ["routing", "topology"])
@pytest.mark.parametrize("weights", [{"BC": 8}, {"BF": 1}], ids=["raised", "lowered"])
def test_a_changed_weight_is_one_reroute(seed, given, weights):
    network = Network(seed)
    ref = network.loads.copy()
    network.route_by(graph_with(**weights))
    (event,) = network.detect(given).events().itertuples()
    assert (event.cause, event.start, event.end) == ("reroute", *ref.index[[300, 323]])
    assert (network.loads - ref)[event.links[0]][DURING].mean() < 0


@every_seed
@pytest.mark.parametrize("factor", [0, 1 / 8, 2, 8, 1000])
def test_a_wrong_counter_is_missing_for_a_surge_meanwhile(seed, factor):
    network = Network(seed)
    network.loads.iloc[310:313] += 2000 * network.routing["A>D"]
    network.misread("B>C", factor)
    assert network.told() == {("counter", "B>C", 300, 323), ("traffic", "A>D", 310, 312)}


@every_seed
@pytest.mark.parametrize(("scale", "tolerance"), [("logarithmic", 0.012), ("straight", 0.025)])
def test_two_days_on_other_routes_do_not_move_the_baseline(seed, scale, tolerance):
    network, during = Network(seed), slice(250, 450)
    if scale == "straight":  # The noise does not grow with the level.
        daily = network.flows.groupby(network.flows.index.time).transform("mean")
        network.flows = daily + np.random.default_rng(seed).normal(0, 10, daily.shape)
        network.loads = network.flows @ network.routing.T
    ref = network.detect().expected
    network.route_by(graph_with(BC=0), during)
    errors = (network.detect().expected / ref - 1).abs()
    assert errors.iloc[during].mean().max() < tolerance


@every_seed
@pytest.mark.parametrize("raggedness", [0, 0.03, 0.2])
def test_a_one_hop_flow_is_no_counter_even_at_seven_times_its_link(seed, raggedness):
    network = Network(seed)
    shape = np.random.default_rng(seed).normal(1, raggedness, 24)
    size = 7 * network.loads["B>C"][DURING].median()
    network.loads.loc[network.loads.index[DURING], "B>C"] += size * shape
    assert network.told() == {("traffic", "B>C", 300, 323)}


@every_seed
@pytest.mark.parametrize("extra", [ACCESS, ["B>C:in"]], ids=["access", "both ends"])
def test_conservation_settles_a_counter_whose_shape_says_nothing(seed, extra):
    network = Network(seed, extra)
    network.loads.loc[network.loads.index[DURING], "B>C"] += 3000
    assert network.told("topology") == {("counter", "B>C", 300, 323)}


def test_two_causes_that_fit_are_both_given():
    network = Network(0)
    network.routing.loc["spur"], network.routing["spur"] = 0.0, 0.0
    network.routing.loc["spur", "spur"] = 1
    network.loads["spur"] = Network(1).flows["A>B"]
    network.misread("spur", 0)
    (event,) = network.detect().events().itertuples()
    assert {event.cause, event.other_cause} == {"counter", "link-down"}
    assert event.summary.endswith("would look the same.")


@every_seed
@pytest.mark.parametrize(("factor", "cause"), [(0, "counter"), (np.nan, "no-data")])
def test_a_router_that_is_not_read_is_one_event(seed, factor, cause):
    network = Network(seed)
    network.misread(["B>A", "B>C", "B>F"], factor)
    (event,) = network.detect().events().itertuples()
    assert (event.cause, set(event.links)) == (cause, {"B>A", "B>C", "B>F"})


@every_seed
@pytest.mark.parametrize("given", ["routing", "topology"])
def test_a_failed_node_is_one_outage(seed, given):
    network = Network(seed)
    graph = graph_with()
    graph.remove_node("B")
    network.route_by(graph)
    (event,) = network.detect(given).events().itertuples()
    assert event.cause == "outage"
    assert set(event.links[:6]) == {name for name in network.names if "B" in name}


@every_seed
def test_faults_overlap_amid_gaps_and_cross_a_chunk(seed):
    network = Network(seed)
    network.route_by(graph_with(DE=None), slice(320, 350))
    network.misread("A>H", 0, slice(330, 400))
    network.loads[np.random.default_rng(seed).random(network.loads.shape) < 0.03] = np.nan
    for chunk in (None, 336):
        events = network.detect(chunk=chunk).events()
        found = [(event.cause, min(event.links[:2])) for event in events.itertuples()]
        assert sorted(found) == [("counter", "A>H"), ("link-down", "D>E")]


def test_a_trickle_on_a_dead_link_does_not_split_its_event():
    network = Network(0)
    network.route_by(graph_with(BC=None))
    network.loads.loc[network.loads.index[301:323:3], "B>C"] = 0.01 * network.loads["B>C"].median()
    assert network.told() == {("link-down", "B>C C>B", 300, 323)}


def test_a_link_that_stays_down_is_said_to_be_so():
    network = Network(0)
    network.route_by(graph_with(DE=None), slice(500, None))
    (summary,) = network.detect().events()["summary"]
    assert "are down since 2026-03-07 05:00; " in summary


def test_a_step_in_which_a_link_fails_raises_nothing_of_its_own():
    network = Network(0)
    before = network.loads.iloc[299].copy()
    network.route_by(graph_with(BC=None), slice(299, 324))
    network.loads.iloc[299] = (network.loads.iloc[299] + before) / 2
    assert network.told() == {("link-down", "B>C C>B", 300, 323)}


def test_with_no_names_a_failed_link_is_told_and_a_topology_asked_for():
    network = Network(0)
    network.route_by(graph_with(BC=None))
    with pytest.warns(gpuad.Notice, match="are unknown.*A topology"):
        result = gpuad.detect(network.loads.to_numpy(), routing=network.routing.values, period=96)
    (event,) = result.events().itertuples()
    assert event.cause == "link-down"
    assert {network.names[link] for link in event.links[:2]} == {"B>C", "C>B"}


def test_the_one_hop_flows_name_the_links_whose_own_names_say_nothing():
    network = Network(0)
    network.route_by(graph_with(BC=8))
    network.loads.columns = network.routing.index = [f"port {k}" for k in range(20)]
    assert network.detect().events()["cause"].tolist() == ["reroute"]


@every_seed
def test_swapped_links_are_a_notice_and_no_false_flow(seed):
    network = Network(seed)
    network.loads.iloc[310:313] += 2000 * network.routing["A>D"]
    network.loads = network.loads.rename(columns={"B>C": "G>F", "G>F": "B>C"})
    with pytest.warns(gpuad.Notice, match="B>C moves as G>F should|G>F moves as B>C should"):
        assert network.told() == {("traffic", "A>D", 310, 312)}


@pytest.mark.parametrize("seed", [0, 2])
def test_three_days_of_a_large_network_show_no_swap_by_chance(seed):
    scenario = draw_synthetic(0.95, np.random.default_rng(seed), nodes=100, flows=8000, steps=72)
    result = gpuad.detect(scenario.data, routing=scenario.routing, period=24)
    assert not [notice for notice in result.info["notices"] if "does not fit" in notice]


def test_a_stale_routing_is_a_notice_that_names_the_link():
    network = Network(0)
    network.route_by(graph_with(BC=None), slice(None))
    with pytest.warns(gpuad.Notice, match="sends flows over B>C, C>B, which read zero"):
        assert network.told() == set()


@pytest.mark.parametrize("mistake", ["transposed flows", "shuffled links"])
def test_a_routing_that_fits_nowhere_names_no_flow_and_never_says_no_events(mistake, tmp_path):
    network = Network(0)
    network.loads.iloc[310:313] += 2000 * network.routing["A>D"]
    if mistake == "transposed flows":
        network.routing.columns = [name[::-1] for name in network.routing]
    else:
        network.loads.columns = np.random.default_rng(0).permutation(network.names)
    with pytest.warns(gpuad.Notice) as notices:
        result = network.detect()
    with pytest.warns(gpuad.Notice, match="so no flow is named"):
        assert result.events().empty
    assert any(">" in str(notice.message) for notice in notices)
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "so no flow is named" in page
    assert "No events" not in page


@every_seed
def test_direct_series_freeze_stop_and_go_dark(seed):
    data = Network(seed).flows.iloc[:, :12].set_axis(list("abcdefghijkl"), axis=1)
    data.iloc[100:120, 0] = data.iloc[99, 0]
    data.iloc[600:, 1] = np.nan
    data.iloc[300:310, :10] = 0
    data.iloc[450:460, 2] = 0
    events = gpuad.detect(data).events().sort_values("start")
    steps = data.index.get_indexer
    assert events["cause"].tolist() == ["counter", "outage", "traffic", "no-data"]
    assert events["other_cause"].tolist() == ["", "counter", "counter", ""]
    assert [*steps(events["start"]), *steps(events["end"])] == [
        100,
        300,
        450,
        600,
        119,
        309,
        459,
        671,
    ]
    assert [sorted(names) for names in events["series"]] == [
        ["a"],
        list("abcdefghij"),
        ["c"],
        ["b"],
    ]
    assert events["summary"].iloc[0].startswith("Series a was frozen from 2026-03-03 01:00")


@every_seed
@pytest.mark.parametrize("habit", ["random gaps", "nightly gaps", "a cap", "steps", "a late start"])
def test_what_a_series_usually_does_is_no_fault(seed, habit):
    data, rng = Network(seed).flows.iloc[:, :30], np.random.default_rng(seed)
    data = {
        "random gaps": lambda: data.mask(rng.random(data.shape) < [0.003, 0.03, 0.4][seed]),
        "nightly gaps": lambda: data[data.index.hour > 2].reindex(data.index),
        "a cap": lambda: data.clip(upper=data.quantile(0.97), axis=1),
        "steps": lambda: (data / 20).round(),
        "a late start": lambda: data.assign(new=data.iloc[200:, 0]),
    }[habit]()
    assert set(gpuad.detect(data).events()["cause"]) <= {"traffic"}


def test_faults_are_saved_filtered_and_drawn(tmp_path):
    network = Network(0)
    network.route_by(graph_with(BC=None))
    network.misread("E>F", np.nan, slice(500, 520))
    network.loads.columns = [name.replace(">", " to ") for name in network.loads]
    result = network.detect("topology")
    result.save(tmp_path / "run.npz")
    loaded = gpuad.load(tmp_path / "run.npz")
    pd.testing.assert_frame_equal(loaded.events(), result.events())
    for rule, causes in [
        ({}, ["link-down", "no-data"]),
        ({"min_size": 1}, ["link-down"]),
        ({"ignore": [("2026-03-05", "2026-03-05")]}, ["no-data"]),
        ({"ignore": [("2026-03-07", "2026-03-07")]}, ["link-down"]),
    ]:
        assert loaded.events(**rule)["cause"].tolist() == causes
    assert set(loaded.events(false_alarm_rate=1e-3)["cause"]) == {"traffic"}
    loaded.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(sentence in page for sentence in result.events()["summary"])
    assert page.count('class="broken"') == 2


def test_without_causes_only_flows_are_blamed():
    network = Network(0)
    network.misread("B>C", 8)
    assert network.told(without=["causes"]) == {("traffic", "B>C", 300, 323)}


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_units_precision_and_the_order_of_links_change_no_cause(unit):
    network = Network(0)
    network.route_by(graph_with(BC=8))
    network.misread("E>F", 8, slice(500, 520))
    ref = network.detect().events()
    network.loads = (unit * network.loads.iloc[:, ::-1]).astype("float32")
    columns = ["start", "end", "cause", "links"]
    pd.testing.assert_frame_equal(network.detect().events()[columns], ref[columns])


def test_every_device_tells_the_same_causes(device):
    network = Network(0)
    network.route_by(graph_with(BC=None))
    network.misread("E>F", 8, slice(500, 520))
    told = {("link-down", "B>C C>B", 300, 323), ("counter", "E>F", 500, 519)}
    assert network.told("topology", device=device) == told


def test_the_command_prints_a_sentence_for_each_event(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    network = Network(0)
    network.route_by(graph_with(BC=None))
    network.loads.rename_axis("time").to_csv("loads.csv")
    nx.write_graphml(network.graph, "net.graphml")
    run = CliRunner().invoke(app, ["detect", "loads.csv", "--topology", "net.graphml"])
    (summary,) = network.detect("topology").events()["summary"]
    assert summary in " ".join(run.stdout.split())


def test_many_shifts_at_once_are_the_medians_inside_less_those_outside(monkeypatch):
    monkeypatch.setattr(record, "MAX_LOT_CELLS", 20)
    rng, edge = np.random.default_rng(0), record.EDGE_STEPS
    loads = np.where(rng.random((90, 3)) < 0.1, np.nan, rng.normal(size=(90, 3)))
    known = record.Record(loads, np.zeros_like(loads), rng.uniform(1, 2, 90), np.ones(3))
    spans = np.sort(rng.integers(90, size=(40, 2)), axis=1)
    for (first, last), shift in zip(spans, known.shifts(*spans.T), strict=True):
        depths = np.minimum(np.arange(90) - first, last - np.arange(90))
        inside, outside = (depths >= 0) & (depths < edge), (depths < 0) & (depths >= -edge)
        ref = pd.DataFrame(loads[inside]).median() - pd.DataFrame(loads[outside]).median().fillna(0)
        np.testing.assert_allclose(shift.loads, ref.fillna(0), atol=1e-12)
        assert shift.scale == pytest.approx(known.scale[inside].mean())


def test_a_large_network_takes_the_detours_that_a_small_one_does():
    backbone = Backbone.draw(np.random.default_rng(0), days=1)
    matrix, names = sparse.csc_array(backbone.routing.to_numpy(float)), backbone.routing
    graph = recover_graph(matrix.tocsr(), SimpleNamespace(links=names.index, flows=names.columns))
    edges = graph.both_ways(graph.edges_of(np.array([0])))
    comp, ref = (Detours(graph, form).around(edges) for form in (matrix, matrix.toarray()))
    assert ref.change.any()
    np.testing.assert_allclose(comp.change.toarray(), ref.change, atol=1e-12)

from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from gpuad.datasets.incidents import Recording
from gpuad.datasets.measured import MeasuredBackbone
from gpuad.evaluation.suites.calm import score_calm
from gpuad.evaluation.suites.fault_planting import CAUSES, plant_faults
from gpuad.evaluation.suites.faults import score_faults
from gpuad.evaluation.suites.habits import score_habits
from gpuad.evaluation.suites.labelled import score_set
from gpuad.evaluation.suites.plain import COLUMNS, plain_events, top_steps
from gpuad.evaluation.suites.planted import score_planted
from gpuad.evaluation.suites.routing import routing_of
from gpuad.evaluation.suites.surges import find_surges, score_surges

DAY = 96
TIMES = pd.date_range("2026-03-02", periods=7 * DAY, freq="15min")


@pytest.fixture
def ring():
    """A week on a ring of six nodes. Each of the 30 flows is 10, so a surge must rise by 20."""
    graph = nx.cycle_graph("ABCDEF").to_directed()
    nx.set_edge_attributes(graph, 1, "weight")
    names = [f"{a}->{b}" for a in graph for b in graph if a != b]
    return MeasuredBackbone(graph, pd.DataFrame(10.0, TIMES, names), DAY)


def event(first, last, flow, size=1.0, times=TIMES, **more):
    row = times[first], times[last], [flow], size, abs(size), []
    return dict(zip(COLUMNS, row, strict=True)) | more


def table(*events):
    return pd.DataFrame(list(events)) if events else pd.DataFrame(columns=COLUMNS)


def silent(*_):
    return table()


def test_routing_splits_ties_and_avoids_a_missing_link(ring):
    assert routing_of(ring)["A->C"].loc[lambda x: x > 0].to_dict() == {"A->B": 1, "B->C": 1}
    assert sorted(routing_of(ring)["A->D"]) == [0] * 6 + [0.5] * 6
    cut = routing_of(ring, nx.restricted_view(ring.graph, [], [("A", "B")]))
    assert cut.loc["A->B"].sum() == 0
    assert cut["A->B"].sum() == 5


def test_abilene_gives_its_published_routing_and_no_week_with_a_long_gap(data_dir):
    backbone, trace = MeasuredBackbone.load("abilene"), np.load(data_dir / "abilene.npz")
    published = pd.DataFrame(trace["routing"], trace["link_names"], trace["flow_names"])
    routing = routing_of(backbone)
    np.testing.assert_array_equal(routing, published.loc[routing.index, routing.columns])
    assert sorted(set(range(27)) - set(backbone.weeks())) == [2, 3, 4, 6, 7, 8, 24]


def test_a_surge_triples_is_large_and_is_no_daily_habit(ring):
    flows = ring.flows.assign(small=1.0)
    flows.loc[TIMES[[100, 101, 105, 110]], "A->B"] = 30
    flows.loc[TIMES[200], "A->C"] = 29
    flows.loc[TIMES[300], "small"] = 12
    flows.loc[TIMES[40::DAY], "A->D"] = 100
    assert find_surges(flows, DAY) == [("A->B", 100, 105), ("A->B", 110, 110)]


@pytest.mark.parametrize("routed", [True, False])
def test_surge_figures_match_a_count_by_hand(ring, routed):
    for flow, first in (("A->B", 100), ("C->E", 300), ("F->A", 500)):
        ring.flows.loc[TIMES[first : first + 6], flow] += 50
    events = table(
        event(100, 101, "A->B", 50, cause="traffic"),
        event(400, 400, "B->A", 50, cause="traffic"),  # Nothing moved.
        event(104, 105, "A->B", 101, cause="traffic"),  # A second piece, over twice too large.
        event(302, 305, "C->E", 50, cause="traffic"),  # Late.
        event(500, 505, "F->A", 50, cause="counter"),
    ).assign(usual=10.0)

    def detector(loads, routing):
        assert (loads.shape[1], routing is None) == ((12, False) if routed else (30, True))
        return events

    assert score_surges(detector, ring, [0], routed) == pytest.approx(
        {
            "surges": 3,
            "found": 2 / 3,
            "prompt": 1 / 3,
            "pieces": 3 / 2,
            "true": 2 / 4,
            "top five": 2 / 3,
            "a day": 5 / 7,
            "false causes a week": 1,
            "cells named": 9 / ring.flows.size,
        }
    )
    assert score_surges(silent, ring, [0], routed)["found"] == 0


@pytest.mark.parametrize(("scale", "whole"), [(1, 1), (1.4, 0)])
def test_an_oracle_finds_every_planted_surge(ring, scale, whole):
    # With a link for each flow, the loads show the planted truth.
    mesh = nx.complete_graph("ABCDEF").to_directed()
    nx.set_edge_attributes(mesh, 1, "weight")

    def oracle(loads, routing):
        extra = (loads - 10).loc[:, lambda x: x.max() > 0]
        steps = {flow: np.flatnonzero(extra[flow]) for flow in extra}
        return table(*(event(s[0], s[-1], f, scale * extra[f].max()) for f, s in steps.items()))

    backbone = MeasuredBackbone(mesh, ring.flows, DAY)
    figures = score_planted(oracle, backbone, [0], seed=1)
    assert figures.pop("whole") == whole
    assert set(figures.values()) == {1}
    assert set(score_planted(silent, backbone, [0]).values()) == {0}
    assert (ring.flows == 10).all(axis=None)


def test_calm_counts_events_a_week_and_doublings():
    shown = []

    def oracle(loads, routing):
        shown.append(loads.copy())
        doubled = np.argwhere((loads == 2 * shown[0]).to_numpy())
        cells = doubled if len(doubled) else [(0, 0)] * 3
        return table(*(event(t, t, loads.columns[s], times=loads.index) for t, s in cells))

    assert score_calm(oracle, sizes=[12]) == {"a week, 12": 1.5, "doublings found": 1}
    assert score_calm(silent, sizes=[12]) == {"a week, 12": 0, "doublings found": 0}


def test_labelled_figures_match_a_count_by_hand():
    labels = np.isin(np.arange(104), [10, 11, 50, 51])
    cases = [Recording(pd.DataFrame({"x": 1.0 + labels}, TIMES[:104]), labels)]
    # The first two are one alarm. Ten of the 100 normal steps are alarmed.
    events = table(event(11, 12, "x"), event(14, 14, "x"), event(70, 77, "x"))
    assert score_set(lambda _: events, cases) == pytest.approx(
        {"F1": 0.405 / 0.905, "recall": 0.5, "precision": 0.5 * 0.9**2}
    )
    assert score_set(lambda _: table(event(10, 11, "x"), event(50, 51, "x")), cases)["F1"] == 1
    assert score_set(silent, cases)["F1"] == 0


def test_each_fault_changes_the_loads_as_its_name_says(ring):
    ring.flows.iloc[:] += np.random.default_rng(0).random(ring.flows.shape)
    clean = ring.flows @ routing_of(ring).T
    loads, faults = plant_faults(ring, ring.flows, np.random.default_rng(0))
    # A reading freezes at a value that was right.
    steps = [t for f in faults for t in range(f.first + (f.kind == "reading frozen"), f.last + 1)]
    assert np.flatnonzero((loads != clean).any(axis=1)).tolist() == sorted(steps)
    hit = {f.kind: loads.iloc[f.first : f.last + 1][sorted(f.links)] for f in faults}
    for kind, links in (("link down", 2), ("router reads zero", 2), ("blackout", 12)):
        assert hit[kind].shape[1] == links
        assert (hit[kind] == 0).all(axis=None)
    assert hit["polls lost"].isna().all(axis=None)
    assert hit["reading frozen"].nunique().item() == 1
    assert hit["counter x8"].equals(8 * clean.reindex_like(hit["counter x8"]))


def test_a_fault_is_told_only_with_its_cause_and_its_link(ring):
    _, faults = plant_faults(ring, ring.flows, np.random.default_rng(5))
    surge = faults[0].surge
    oracle = table(
        *(event(f.first, f.last, "?", cause=CAUSES[f.kind], links=sorted(f.links)) for f in faults),
        event(surge.first, surge.last, surge.flow, cause="traffic", links=[]),
    )

    def score(events, without=None):
        answers = iter([table() if without is None else without, events])
        return score_faults(lambda *_: next(answers), ring, [0], seed=5)

    right = score(oracle)
    assert right.pop("wrong events a fault") == 0
    assert set(right.values()) == {1}
    assert set(score(table()).values()) == {0}
    assert score(oracle.drop(columns="links"))["told"] == 0
    causeless = oracle.drop(columns="cause")
    figures = score(causeless)
    assert (figures["told"], figures["link named"], figures["wrong events a fault"]) == (0, 1, 1)
    assert score(causeless, without=causeless)["wrong events a fault"] == 0


def test_silence_is_right_only_for_the_habits_with_nothing_to_find():
    def detect(data, period=None):
        return SimpleNamespace(events=silent, scores=np.zeros(data.shape))

    figures = score_habits(detect)
    assert figures.pop("right") == 3 / 8
    right = [name for name, share in figures.items() if share]
    assert right == ["idle_ports", "low_counts", "hourly_job_switched_off"]


@pytest.mark.parametrize("routed", [True, False])
def test_the_plain_baseline_reports_a_large_surge_first(ring, routed):
    flows = ring.flows + np.random.default_rng(0).normal(0, 0.1, ring.flows.shape)
    flows.loc[TIMES[300:304], "A->C"] += 200
    routing = routing_of(ring) if routed else None
    worst = plain_events(flows @ routing.T if routed else flows, routing).iloc[0]
    assert (worst["start"], worst["end"], worst["series"]) == (TIMES[300], TIMES[303], ["A->C"])
    assert worst["size"] == pytest.approx(200, rel=0.1)
    assert [TIMES[300], TIMES[303]] in top_steps(flows).to_numpy(object).tolist()

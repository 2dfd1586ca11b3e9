"""Merging flagged cells into events, against planted truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from gpuad.core.labels import Labels
from gpuad.core.routing import Routing
from gpuad.datasets.networks import all_pairs, random_links, shortest_path_routing
from gpuad.events.cells import Cells
from gpuad.events.flagged import merge_flags
from gpuad.events.runs import prolong
from gpuad.events.table import COLUMNS, describe_incidents

STEPS, NODES = 400, 8
PAIRS = np.array(all_pairs(NODES))
NAMES = np.array([f"n{source}->n{destination}" for source, destination in PAIRS])
every_seed = pytest.mark.parametrize("seed", range(8))


def network(seed):
    rng = np.random.default_rng(seed)
    return rng, shortest_path_routing(random_links(NODES, 24, rng), all_pairs(NODES)).toarray()


def quiet(flows=None, steps=STEPS):
    return np.zeros((steps, flows or len(NAMES)))


def events_of(sizes, matrix=None, flows=NAMES, links=None, observed=None, times=None):
    """The events when every cell of `sizes` that is not zero is flagged."""
    steps, count = sizes.shape
    routing = (
        Routing.identity(count, float) if matrix is None else Routing(sparse.csr_array(matrix))
    )
    labels = Labels(
        pd.RangeIndex(steps) if times is None else times,
        pd.RangeIndex(routing.links) if links is None else pd.Index(links),
        pd.RangeIndex(count) if flows is None else pd.Index(flows),
        (routing.links,),
        (count,),
    )
    observed = np.ones((steps, routing.links), bool) if observed is None else observed
    loads = np.where(observed, 1e6, np.nan)
    cells = Cells(np.abs(sizes), sizes, loads, np.full(loads.shape, 1e6), routing, labels)
    return describe_incidents(merge_flags(np.abs(sizes) > 0, cells), cells)


def scattered(rng, count=150, steps=STEPS):
    sizes = quiet(steps=steps)
    for _ in range(count):
        first, flows = rng.integers(steps), rng.choice(len(NAMES), rng.integers(1, 4))
        block = sizes[first : first + rng.choice([1, 1, 3, 20])]
        block[:, flows] = rng.lognormal(2, 1, block[:, flows].shape) * rng.choice([-1, 1])
    return sizes


def named(events):
    return [set(event.series + event.alternatives) for event in events.itertuples()]


@every_seed
def test_events_cover_every_flag_and_come_worst_first(seed):
    rng, matrix = network(seed)
    sizes = scattered(rng)
    events = events_of(sizes, matrix)
    covered = np.zeros(STEPS, bool)
    for event in events.itertuples():
        covered[event.start : event.end + 1] = True
        assert sizes[[event.start, event.end]].any(axis=1).all()
    assert covered[sizes.any(axis=1)].all()
    assert events["score"].is_monotonic_decreasing
    assert events["score"][0] >= np.abs(sizes).max() * (1 - 1e-12)


@every_seed
def test_the_order_of_links_and_flows_does_not_matter(seed):
    rng, matrix = network(seed)
    sizes, observed = scattered(rng), rng.random((STEPS, len(matrix))) > 0.2
    links, flows = rng.permutation(len(matrix)), rng.permutation(len(NAMES))
    ref = events_of(sizes, matrix, observed=observed)
    comp = events_of(
        sizes[:, flows], matrix[links][:, flows], NAMES[flows], links, observed[:, links]
    )
    for table in (ref, comp):
        for column in ("links", "alternatives"):
            table[column] = table[column].map(sorted)
    pd.testing.assert_frame_equal(comp, ref)


@pytest.mark.parametrize("times", [None, pd.date_range("2024", periods=STEPS, freq="h", tz="UTC")])
def test_no_events_have_the_columns_and_types_of_some(times):
    sizes = quiet()
    none = events_of(sizes, times=times)
    sizes[5, 3] = 9
    assert none.empty
    assert list(none.columns) == COLUMNS
    pd.testing.assert_series_equal(none.dtypes, events_of(sizes, times=times).dtypes)


def test_a_run_survives_a_short_or_an_unobserved_gap():
    sizes = quiet()
    sizes[[10, 12, 20, 23], 0] = 5, -9, 6, 7
    sizes[13:20, 0] = np.nan
    spans = events_of(sizes)[["start", "end", "size"]]
    assert spans.to_numpy().tolist() == [[10, 20, -9], [23, 23, 7]]


@every_seed
@pytest.mark.parametrize("cause", ["destination", "source", "link", "network"])
def test_flows_with_one_cause_are_one_event(seed, cause):
    rng, matrix = network(seed)
    hit = {
        "destination": PAIRS[:, 1] == seed,
        "source": PAIRS[:, 0] == seed,
        "link": matrix[matrix.sum(axis=1).argmax()] > 0,
        "network": np.ones(len(NAMES), bool),
    }[cause]
    sizes = scattered(rng) / 1000
    sizes[90:116] = 0
    sizes[100:106, hit] = rng.uniform(20, 60, hit.sum())
    events = events_of(sizes, matrix)
    events = events[events["start"].between(95, 110)]
    assert named(events) == [set(NAMES[hit])]
    assert events["size"].item() == pytest.approx(sizes[100].sum())
    if cause == "link":
        assert matrix[events["links"].item()[0], hit].all()


@every_seed
def test_two_unrelated_anomalies_at_once_stay_two(seed):
    rng, matrix = network(seed)
    flow = rng.integers(len(NAMES))
    apart = (matrix[:, flow] @ matrix == 0) & (PAIRS[flow] != PAIRS).all(axis=1)
    other = rng.choice(np.flatnonzero(apart))
    sizes = quiet()
    sizes[100:103, [flow, other]] = 30, 20
    assert named(events_of(sizes, matrix)) == [{NAMES[flow]}, {NAMES[other]}]


@pytest.mark.parametrize("size", [10, 90])
def test_a_flood_does_not_swallow_an_unrelated_spike(size):
    sizes, flood = quiet(), PAIRS[:, 1] == 0
    sizes[100, flood] = np.linspace(40, 50, flood.sum())
    sizes[100, NAMES == "n1->n2"] = size
    assert sorted(named(events_of(sizes)), key=len) == [{"n1->n2"}, set(NAMES[flood])]


@pytest.mark.parametrize(("hit", "events"), [(2, 2), (3, 1), (40, 1)])
def test_series_with_nothing_in_common_merge_only_beyond_chance(hit, events):
    sizes = quiet(40)
    sizes[100, :hit] = 10
    assert len(events_of(sizes, flows=None)) == events


def test_missing_links_make_flows_look_alike():
    matrix = np.array([[1, 1, 0.5, 1], [1, 1, 0.5, 0.5], [0, 1, 0, 0]])
    sizes, observed = quiet(4), np.ones((STEPS, 3), bool)
    sizes[[10, 50], 0] = 9, 8
    observed[50, 2] = False
    events = events_of(sizes, matrix, flows=None, observed=observed)
    assert events["alternatives"].tolist() == [[2], [1, 2]]
    assert events["links"].tolist() == [[0, 1], [0, 1]]


def test_spill_belongs_to_the_event_but_is_not_named():
    sizes = quiet(2)
    sizes[10:30, 0], sizes[15, 1] = 100, 5
    assert events_of(sizes, np.array([[1.0, 1], [1, 0]]), flows=None)["series"].tolist() == [[0]]


def test_ten_thousand_chance_flags_stay_mostly_apart():
    rng, matrix = network(0)
    sizes = quiet(steps=20_000)
    sizes.flat[rng.choice(sizes.size, 10_000, replace=False)] = rng.uniform(4, 6, 10_000)
    assert 8_500 < len(events_of(sizes, matrix)) < 10_000


def test_flags_are_prolonged_through_clear_neighbours_only():
    scores = np.array([[0, 20, 60, 20, 3, 20, 20], [20, 20, 0, 0, np.nan, 9, 60]]).T
    ref = np.array([[0, 1, 1, 1, 0, 0, 0], [0, 0, 0, 0, 0, 0, 1]], bool).T
    np.testing.assert_array_equal(prolong(scores > 50, scores, 50), ref)

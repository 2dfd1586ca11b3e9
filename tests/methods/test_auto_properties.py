"""What the default's events must do on any traffic, over seeded draws."""

import numpy as np
import pandas as pd
import pytest

import gpuad
from gpuad.datasets.backbone import Backbone
from gpuad.datasets.calm import calm_traffic

every_seed = pytest.mark.parametrize("seed", range(3))
both_forms = pytest.mark.parametrize("routed", [False, True], ids=["direct", "routed"])


class Network:
    """Two weeks of flows, measured directly under plain names or on links."""

    def __init__(self, seed, routed):
        self.rng = np.random.default_rng(seed)
        backbone = Backbone.draw(self.rng)
        self.flows, self.routing = backbone.flows, backbone.routing if routed else None
        if not routed:
            self.flows = self.flows.iloc[:, ::4].set_axis(list("abcdefghijklmnopqrstuvw"), axis=1)
        self.victims = self.rng.permutation(self.flows.columns).tolist()

    def plant(self, flow, first, steps, factor):
        """A copy with `factor` times the flow's mean added, raggedly."""
        flows = self.flows.copy()
        extra = factor * flows[flow].mean() * self.rng.uniform(0.8, 1.2, steps)
        flows.loc[flows.index[first : first + steps], flow] += extra
        return flows

    def measure(self, flows):
        return flows if self.routing is None else flows @ self.routing.T

    def detect(self, flows, **arguments):
        return gpuad.detect(self.measure(flows), routing=self.routing, **arguments)

    def with_three_incidents(self):
        for flow, first, steps in zip(self.victims, (200, 660, 1100), (1, 24, 6), strict=False):
            self.flows = self.plant(flow, first, steps, 3)
        return self.flows


def outline(events):
    return {(event.start, event.end, event.series[0]) for event in events.itertuples()}


def span(flows, flow, first, steps):
    return flows.index[first], flows.index[first + steps - 1], flow


@every_seed
@both_forms
def test_monotone_a_larger_or_longer_incident_stays_one_whole_event(seed, routed):
    network = Network(seed, routed)
    flow, third = network.victims[0], len(network.flows) // 3
    for steps in (1, 5, 96, third):
        first = int(network.rng.integers(len(network.flows) - steps))
        scores = []
        for factor in (3, 30, 3000):
            events = network.detect(network.plant(flow, first, steps, factor)).events()
            assert outline(events[:1]) == {span(network.flows, flow, first, steps)}
            assert len(events) <= 3
            scores.append(events["score"][0])
        assert scores == sorted(scores)


UNRELATED = {
    "idle": lambda flows, rng: 0.0,
    "new": lambda flows, rng: flows.iloc[:, 0].where(np.arange(len(flows)) > 800),
    "switched on": lambda flows, rng: flows.iloc[:, 0] * (np.arange(len(flows)) > 800),
    "saturated": lambda flows, rng: flows.iloc[:, 0].clip(upper=flows.iloc[:, 0].quantile(0.3)),
    "filling": lambda flows, rng: np.arange(len(flows)) * 7.3 + rng.normal(size=len(flows)),
    "low counts": lambda flows, rng: rng.poisson(0.05, len(flows)),
    "wild": lambda flows, rng: 1e9 * rng.standard_cauchy(len(flows)),
    "glitch": lambda flows, rng: flows.iloc[:, 0].mask(np.arange(len(flows)) == 665, 1e30),
}


@pytest.mark.parametrize("unit", [None, "bit/s"])
@pytest.mark.parametrize("kind", [*UNRELATED, "copied"])
def test_local_an_unrelated_series_removes_no_event_and_adds_none_elsewhere(kind, unit):
    network = Network(0, routed=False)
    flows = network.with_three_incidents()
    ref = network.detect(flows, unit=unit).events()
    calm = flows[network.victims[5:]]
    extra = flows[network.victims[1]] if kind == "copied" else UNRELATED[kind](calm, network.rng)
    comp = network.detect(flows.assign(extra=extra), unit=unit).events()
    cells = {(e.start, e.end, name) for e in comp.itertuples() for name in e.series}
    assert len(ref) == 3
    assert {cell for cell in cells if cell[2] != "extra"} == outline(ref)
    if kind in ("idle", "new", "saturated", "filling", "low counts"):
        assert len(comp) == 3


@every_seed
@both_forms
def test_local_an_unrelated_incident_removes_no_event(seed, routed):
    network = Network(seed, routed)
    ref = outline(network.detect(network.with_three_incidents()).events()[:3])
    for flow, first in ((network.victims[4], 600), (network.victims[0], 900)):
        assert ref <= outline(network.detect(network.plant(flow, first, 150, 1000)).events())


@every_seed
@both_forms
def test_stable_rows_dropped_at_the_ends_change_nothing_between(seed, routed):
    network = Network(seed, routed)
    flows = network.with_three_incidents()
    ref = network.detect(flows).events()
    for rows in (slice(1, None), slice(7, -5), slice(None, -1)):
        comp = network.detect(flows.iloc[rows]).events()
        assert outline(comp) == outline(ref)
        np.testing.assert_allclose(comp["size"], ref["size"], rtol=0.05)


@every_seed
@both_forms
def test_possible_the_pauses_of_a_surge_are_no_falls(seed, routed):
    network = Network(seed, routed)
    flows, (surging, dead) = network.flows, network.victims[:2]
    bursts = 60 * flows[surging].mean() * (network.rng.random(80) < 0.6)
    flows.loc[flows.index[500:580], surging] += bursts
    carried = flows[dead].iloc[900:930].max()
    flows.loc[flows.index[900:930], dead] = 0
    result = network.detect(flows)
    falls = result.events(direction="down")
    assert (result.expected >= 0).all().all()
    assert falls["series"].tolist() == [[dead]]
    assert -falls["size"][0] == pytest.approx(carried, rel=0.2)
    assert -falls["size"][0] <= falls["usual"][0]


@every_seed
@both_forms
@pytest.mark.parametrize("steps", [8, 96, 400])
def test_counterfactual_expected_is_the_traffic_without_the_incident(seed, routed, steps):
    network = Network(seed, routed)
    comp = network.detect(network.plant(network.victims[0], 500, steps, 20)).expected
    errors = (comp / network.measure(network.flows) - 1).iloc[500 : 500 + steps]
    assert errors.mean().abs().max() < 0.1


@pytest.mark.parametrize("unit", [None, "bit/s"])
@pytest.mark.parametrize("series", [3, 30, 300])
def test_quiet_calm_traffic_keeps_to_the_budget_at_any_size(series, unit):
    draws = [calm_traffic(series, 2, np.random.default_rng(seed)) for seed in (10, 11)]
    assert sum(len(gpuad.detect(draw, unit=unit).events()) for draw in draws) <= 4


@both_forms
def test_units_and_the_order_of_columns_change_no_event(routed):
    network = Network(0, routed)
    flows = network.with_three_incidents()
    ref, loads = network.detect(flows).events(), network.measure(flows)
    routing = network.routing.iloc[:, ::-1] if routed else None
    comp = gpuad.detect(1e6 * loads.iloc[:, ::-1], routing=routing).events()
    assert outline(comp) == outline(ref)
    numbers = ["size", "usual", "score"]
    np.testing.assert_allclose(comp[numbers], ref[numbers] * [1e6, 1e6, 1], rtol=1e-5)


@every_seed
@both_forms
@pytest.mark.parametrize("factor", [0, 0.9, 1.1])
def test_everything_moving_at_once_is_one_event(seed, routed, factor):
    network = Network(seed, routed)
    flows = network.flows
    change = (factor - 1) * flows.iloc[700:716].sum(axis=1).max()
    flows.iloc[700:716] *= factor
    (event,) = network.detect(flows).events().itertuples()
    slack = pd.Timedelta("30min")
    assert abs(event.start - flows.index[700]) <= slack >= abs(event.end - flows.index[715])
    assert len(event.series) > 0.7 * flows.shape[1]
    assert event.size == pytest.approx(change, rel=0.3)


def test_a_faint_move_of_many_series_is_one_event():
    values = np.random.default_rng(0).normal(100, 3, (1000, 200))
    values[600:640, :150] += 3
    (event,) = gpuad.detect(values).events().itertuples()
    assert (event.start, event.end) == pytest.approx((600, 639), abs=2)
    assert len(set(event.series) ^ set(range(150))) < 30


@every_seed
@both_forms
def test_chunks_give_the_incidents_of_one_call(seed, routed):
    network = Network(seed, routed)
    flows = network.with_three_incidents()  # The second crosses the edge at step 672.
    ref, comp = (network.detect(flows, chunk=chunk).events() for chunk in (None, 672))
    assert outline(comp) == outline(ref)
    np.testing.assert_allclose(comp["size"], ref["size"], rtol=0.1)


@every_seed
def test_a_dead_link_is_one_event_that_names_it(seed):
    network = Network(seed, routed=True)
    link = network.routing.index[seed]
    crossing = network.routing.columns[network.routing.loc[link] > 0]
    lost = network.flows[crossing].iloc[700:720].sum(axis=1).max()
    network.flows.loc[network.flows.index[700:720], crossing] = 0
    (event,) = network.detect(network.flows).events().itertuples()
    assert (event.start, event.end) == tuple(network.flows.index[[700, 719]])
    assert (event.links[0], set(event.series)) == (link, set(crossing))
    assert event.size == pytest.approx(-lost, rel=0.2)


@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
@pytest.mark.parametrize("habit", ["nightly", "weekends", "Tuesdays", "month ends"])
def test_what_recurs_is_a_habit_and_its_absence_is_not(habit, zone):
    times = pd.date_range("2026-01-05", periods=24 * 150, freq="h", tz=zone)
    on = {
        "nightly": times.hour == 4,
        "weekends": times.day_of_week > 4,
        "Tuesdays": (times.day_of_week == 1) & (times.hour == 9),
        "month ends": times.is_month_end,
    }[habit]
    values = np.random.default_rng(0).normal(100, 2, len(times)) + 200 * on
    assert len(gpuad.detect(pd.Series(values, times)).events(false_alarms_per_week=0.05)) == 0
    missed = np.flatnonzero(on)[-1]
    values[missed] -= 200
    worst = gpuad.detect(pd.Series(values, times)).events().iloc[0]
    assert (worst["start"], worst["size"]) == (times[missed], pytest.approx(-200, rel=0.1))


def hourly(days, series=5):
    times = pd.date_range("2026-01-05", periods=24 * days, freq="h")
    cycle = 1 + 0.4 * np.sin(np.arange(len(times))[:, None] * np.pi / 12)
    noise = np.random.default_rng(0).normal(1, 0.04, (len(times), series))
    return pd.DataFrame(100 * cycle * noise, times)


@pytest.mark.parametrize(("days", "count"), [(56, 9), (365, 14)])
def test_outages_that_repeat_at_no_fixed_time_do_not_hide_each_other(days, count):
    data = hourly(days)
    starts = np.linspace(30, len(data) - 50, count).astype(int)
    for first in starts:
        data.iloc[first : first + 3, 0] = 0
    assert set(data.index[starts]) <= set(gpuad.detect(data).events()["start"])


@pytest.mark.parametrize("days", [8, 14])
@pytest.mark.parametrize("factor", [0, 3])
def test_a_blackout_or_a_flood_over_a_whole_weekend_is_no_habit(days, factor):
    data = hourly(days, 40)
    data.iloc[120:168] *= factor
    (event,) = gpuad.detect(data).events().itertuples()
    assert (event.start, event.end) == tuple(data.index[[120, 167]])


@pytest.mark.parametrize("factor", [0, 2])
def test_an_incident_in_half_of_the_weeks_does_not_echo_in_the_others(factor):
    data = hourly(28)
    data.iloc[225:437, 0] *= factor
    assert outline(gpuad.detect(data).events()) == {span(data, 0, 225, 212)}


def test_two_equal_bursts_on_an_idle_series_are_two_events():
    data = 0 * hourly(14)
    data.iloc[100:110, 0] = data.iloc[250:260, 0] = 1000
    assert outline(gpuad.detect(data).events()) == {span(data, 0, a, 10) for a in (100, 250)}


def test_loads_that_lie_about_zero_are_not_all_large():
    network = Network(0, routed=True)
    assert len(network.detect(network.flows - network.flows.mean()).events()) <= 2


@every_seed
def test_two_routers_that_go_quiet_for_a_day_are_few_events_and_no_surges(seed):
    network = Network(seed, routed=True)
    flows = network.flows
    quiet = [flow for flow in flows if "PAR" in flow or "BER" in flow]
    flows.loc[flows.index[700:796], quiet] *= network.rng.uniform(0, 0.3, (96, len(quiet)))
    events = network.detect(flows).events()
    assert 1 <= len(events) <= 3
    assert (events["size"] < 0).all()


def test_huge_surges_that_coincide_are_each_listed():
    network = Network(0, routed=False)
    network.flows.loc[network.flows.index[700], network.victims[:8]] *= 100
    events = network.detect(network.flows, unit="bit/s").events()
    assert sorted(events["series"]) == [[flow] for flow in sorted(network.victims[:8])]


@every_seed
@both_forms
def test_a_burst_on_four_days_of_seven_is_no_habit(seed, routed):
    network = Network(seed, routed)
    network.flows, flow = network.flows.iloc[:672], network.victims[0]
    starts = [96 * day + 40 for day in (0, 2, 3, 5)]
    for first in starts:
        network.flows = network.plant(flow, first, 4, 30)
    events = network.detect(network.flows).events()
    assert outline(events[:4]) == {span(network.flows, flow, first, 4) for first in starts}
    # As a habit, it would be missed on the other days, in its full size.
    assert (events["size"][4:].abs() < 0.05 * events["size"][:4].min()).all()

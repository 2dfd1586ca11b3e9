"""A stream's incidents, and what real feeds do to a stream."""

import numpy as np
import pandas as pd
import pytest

import gpuad
from gpuad.datasets.backbone import Backbone
from gpuad.datasets.calm import daily_traffic

DAY = 96
SHOWN = ["id", "status", "cause", "series", "links", "start", "end", "size", "score"]


def traffic(days=10, seed=0):
    return daily_traffic(days, np.random.default_rng(seed))


def troubled(routed):
    """Loads with a long surge, a gap, a stray time and a frozen reading, and their routing."""
    backbone = Backbone.draw(np.random.default_rng(0), days=5)
    loads = backbone.loads.copy() if routed else traffic(5)
    route = backbone.routing.iloc[:, 5].to_numpy() if routed else np.eye(8)[5]
    loads.iloc[280:300] += 2 * loads.median().max() * route
    loads.iloc[330:350, 2] = loads.iloc[330, 2]
    loads.iloc[380:420, 3] = np.nan
    times = loads.index.to_numpy().copy()
    times[440] = np.datetime64("2101-01-01")
    return loads.set_axis(times).drop(times[200:204]), backbone.routing if routed else None


def last_word(results):
    """Each incident as it was last told."""
    events = pd.concat([events for result in results if len(events := result.events())])
    return events.drop_duplicates("id", keep="last").sort_values("id", ignore_index=True)[SHOWN]


@pytest.mark.filterwarnings("ignore::gpuad.Notice")
@pytest.mark.parametrize("method", ["auto", "ewma"])
@pytest.mark.parametrize("routed", [False, True])
@pytest.mark.parametrize("pieces", [25, 476])
def test_cuts_and_restarts_change_nothing(routed, pieces, method, tmp_path):
    loads, routing = troubled(routed)
    ref = gpuad.Stream(routing=routing, method=method).update(loads)
    stream, results = gpuad.Stream(routing=routing, method=method), []
    cuts = np.random.default_rng(0).choice(np.arange(1, len(loads)), pieces - 1, replace=False)
    for number, rows in enumerate(np.split(np.arange(len(loads)), np.sort(cuts))):
        if number % (pieces // 25) == 0:
            stream.save(tmp_path / "state.npz")
            stream = gpuad.load(tmp_path / "state.npz")
        results.append(stream.update(loads.iloc[rows]))
    for name in ("scores", "expected", "step_scores"):
        comp = pd.concat([getattr(result, name) for result in results])
        np.testing.assert_allclose(comp, getattr(ref, name), rtol=1e-7, atol=1e-9)
    pd.testing.assert_frame_equal(last_word(results), last_word([ref]))
    if method == "auto":
        assert {"traffic", "counter", "no-data"} <= {*ref.events()["cause"]}


def test_an_incident_opens_grows_and_closes_under_one_id():
    data, stream = traffic(), gpuad.Stream()
    data.iloc[800:806, 1] += np.arange(2, 8) * 500
    stream.update(data.iloc[:800])
    told = pd.concat(stream.update(data.iloc[t : t + 1]).events() for t in range(800, 820))
    assert (told["id"].nunique(), told["start"].nunique()) == (1, 1)
    assert told["status"].tolist() == ["open"] * (len(told) - 1) + ["closed"]
    assert told["size"].iloc[:6].diff().dropna().gt(0).all()
    assert (told["start"].iloc[0], told["end"].iloc[-1]) == (data.index[800], data.index[805])


def test_a_dead_link_stays_one_open_incident():
    data = traffic(24)
    data.iloc[7 * DAY :, 0] = 0
    (event,) = gpuad.Stream().update(data).events().itertuples()
    assert (event.status, event.series, event.end) == ("open", ["s0"], data.index[-1])
    assert event.start == data.index[7 * DAY]


@pytest.mark.parametrize(("patience", "steps"), [(None, 144), (300, 300)])
@pytest.mark.parametrize("change", [lambda x: 2 * x, lambda x: x / 2, lambda x: x + 2000])
def test_a_lasting_shift_becomes_normal_and_says_so(patience, steps, change):
    data = traffic(16)
    data.iloc[700:, 0] = change(data.iloc[700:, 0])
    data.iloc[1400, 0] *= 2
    events = gpuad.Stream(patience=patience).update(data).events().sort_values("start")
    shift, spike = events[events["size"].abs() > 100].itertuples()
    assert len(events) <= 3  # The budget is a false alarm in two weeks.
    assert (shift.status, shift.end) == ("new-normal", data.index[700 + steps - 1])
    assert shift.summary.endswith("This is now taken as normal.")
    assert spike.start == data.index[1400]


def test_an_incident_is_kept_out_of_what_is_learned():
    data, hit = traffic(), traffic()
    hit.iloc[600:690, 0] *= 5
    ref, comp = (gpuad.Stream().update(each).expected["s0"] for each in (data, hit))
    assert (comp / ref - 1).iloc[600:].abs().max() < 0.06


def test_a_weekly_job_is_a_habit_from_its_third_week():
    data = traffic(35)
    data.loc[(data.index.day_of_week == 2) & (data.index.hour == 3), "s0"] += 3000
    starts = gpuad.Stream().update(data).events().query("size > 1000")["start"]
    assert sorted(starts.dt.day) == [4, 11]


@pytest.mark.parametrize("method", ["auto", "ewma", "hankel"])
def test_series_appear_and_vanish(method):
    data, stream = traffic(), gpuad.Stream(method=method)
    data.iloc[900, 7] *= 3
    stream.update(data.iloc[:400, :7])
    result = stream.update(data.iloc[400:, 1:])
    traffic_events = result.events().query("cause == 'traffic'")
    assert (traffic_events["series"].iloc[0], traffic_events["start"].iloc[0]) == (
        ["s7"],
        data.index[900],
    )
    assert result.scores["s0"].isna().all()
    if method == "auto":
        gone = result.events().query("cause != 'traffic'")[["cause", "series", "status"]]
        assert gone.to_numpy().tolist() == [["no-data", ["s0"], "new-normal"]]
        assert len(traffic_events) == 1


@pytest.mark.parametrize("zoned", [True, False])
@pytest.mark.parametrize("first", ["2026-03-15", "2026-10-11"])
def test_a_clock_change_raises_nothing(first, zoned):
    times = pd.date_range(first, periods=18 * DAY, freq="15min", tz="Europe/Berlin")
    busy = np.where((times.hour >= 8) & (times.hour < 18), 900, 200)[:, None]
    data = pd.DataFrame(busy * np.random.default_rng(0).normal(1, 0.03, (len(times), 3)), times)
    data, stream = data if zoned else data.tz_localize(None), gpuad.Stream()
    stream.update(data.iloc[: 13 * DAY])
    assert stream.update(data.iloc[13 * DAY :]).events().empty


def test_the_step_comes_from_many_gaps():
    data, stream = traffic(1).drop(traffic(1).index[1:4]), gpuad.Stream()
    results = [stream.update(data.iloc[t : t + 1]) for t in range(40)]
    assert (results[-1].info["step_seconds"], results[-1].info["period"]) == (900, [DAY])


def test_a_series_is_one_row_unless_it_is_indexed_by_time():
    data = traffic(1)
    assert gpuad.Stream().update(data["s0"]).scores.shape == (DAY,)
    assert gpuad.Stream().update(data.iloc[0]).scores.shape == (1, 8)


@pytest.mark.parametrize("time", ["1970-01-01", "2099-01-01", None])
@pytest.mark.parametrize("row", [0, 5, 300])
def test_an_absurd_time_costs_its_row_alone(time, row):
    data = traffic(4)
    times = data.index.to_numpy().copy()
    times[row] = np.datetime64(time or "NaT")
    with pytest.warns(gpuad.Notice, match="dropped"):
        comp = gpuad.Stream().update(data.set_axis(times)).scores
    ref = gpuad.Stream().update(data.drop(data.index[row])).scores
    assert comp.iloc[row].isna().all()
    np.testing.assert_allclose(np.delete(comp.to_numpy(), row, axis=0), ref)


def test_step_scores_say_how_far_an_error_passes_the_earlier_ones():
    data = traffic()
    data.iloc[[500, 700, 900], 0] += [600, 600, 1800]
    steps = gpuad.Stream().update(data).step_scores.to_numpy()
    assert steps[500] > 1.5 > steps[200:500].max()
    assert steps[[700, 900]] == pytest.approx([1, 3], rel=0.15)


def test_the_caller_may_fill_its_array_again():
    values, row, stream = traffic(2).to_numpy(), np.empty(8), gpuad.Stream(period=24)
    results = []
    for row[:] in values:
        results.append(stream.update(row))
    ref = gpuad.Stream(period=24).update(values).scores
    np.testing.assert_allclose(np.concatenate([result.scores for result in results]), ref)


def test_changing_a_table_of_events_leaves_the_next_alone():
    data, stream = traffic(3), gpuad.Stream()
    data.iloc[-1, 0] *= 9
    quiet, alarmed = stream.update(data.iloc[:100]), stream.update(data.iloc[100:])
    for result in (quiet, alarmed):
        events, ref = result.events(), result.events().copy(deep=True)
        events.loc[0, "cause"], events["mine"], events.columns.name = "other", 1, "mine"
        pd.testing.assert_frame_equal(result.events(), ref)


@pytest.mark.parametrize("steps", [24, 96, 192])
def test_an_outage_leaves_no_echo(steps):
    times = pd.date_range("2026-03-02", periods=40 * DAY, freq="15min")
    daily = 2 + np.sin(2 * np.pi * np.arange(len(times)) / DAY)[:, None]
    data = pd.DataFrame(daily * np.random.default_rng(0).normal(1, 0.01, (len(times), 3)), times)
    data.iloc[22 * DAY : 22 * DAY + steps, 0] = 0
    assert gpuad.Stream().update(data).events()["start"].tolist() == [times[22 * DAY]]


def test_an_idle_port_that_comes_alive_is_one_incident():
    data = traffic(24)
    data.iloc[: 10 * DAY, 0] = 0
    assert gpuad.Stream().update(data).events()["status"].tolist() == ["new-normal"]

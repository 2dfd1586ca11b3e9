from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpuad
from gpuad.api.stream_files import archive_stream
from gpuad.datasets.backbone import Backbone
from tests.traffic import PERIOD, periodic_flows, spiked_loads

STREAMS = ["auto", "hankel", "grouse", "grasta", "petrels", "ewma"]
every_stream = pytest.mark.parametrize("method", STREAMS)
main_streams = pytest.mark.parametrize("method", STREAMS[:2])
FIXTURES = Path(__file__).parents[1] / "fixtures"
LOADS, ROUTING = spiked_loads()


def stream(method="auto", **settings):
    return gpuad.Stream(routing=ROUTING, period=PERIOD, method=method, **settings)


def state(of):
    return archive_stream(of).arrays


@every_stream
def test_pieces_and_a_saved_state_give_what_detect_gives(method, tmp_path):
    causal = {"causal": True} if method == "auto" else {}
    ref = gpuad.detect(LOADS[:60], routing=ROUTING, period=PERIOD, method=method, **causal).scores
    running, pieces = stream(method), []
    for rows in (LOADS[:10], LOADS[10:40], LOADS[40], LOADS[41:60]):
        running.save(tmp_path / "state.npz")
        running = gpuad.load(tmp_path / "state.npz")
        pieces.append(running.update(rows).scores)
    np.testing.assert_allclose(np.concatenate(pieces), ref, atol=1e-9)
    assert np.isnan(ref[:PERIOD]).all()
    assert np.isfinite(ref[PERIOD:]).all()


@pytest.mark.parametrize("name", [*(f"{name}-v1" for name in STREAMS), "auto-v2", "hankel-v2"])
def test_saved_states_open_and_find_the_spike(name):
    running = gpuad.load(FIXTURES / f"stream-{name}.npz")
    worst = running.update(LOADS[140:160]).events().iloc[0]
    assert (worst["start"], worst["series"][0]) == (150, 7)


@pytest.mark.parametrize("name", ["auto-v1", "auto-warming-v1"])
def test_a_migrated_state_raises_nothing_but_the_spike_and_saves_anew(name, tmp_path):
    gpuad.load(FIXTURES / f"stream-{name}.npz").save(tmp_path / "state.npz")
    running = gpuad.load(tmp_path / "state.npz")
    events = running.update(LOADS[running._steps :]).events()
    assert events[["start", "series"]].to_numpy().tolist() == [[150, [7]]]


@main_streams
def test_a_spike_leaves_the_baseline_alone_and_a_doubling_clears(method):
    clean = periodic_flows(np.random.default_rng(1))
    spiked, doubled = clean.copy(), clean.copy()
    spiked[100:103, 7] += 1000
    doubled[100:, 7] *= 2
    ref, after_spike, shifted = (
        stream(method).update(f @ ROUTING.T) for f in (clean, spiked, doubled)
    )
    assert np.abs(after_spike.expected / ref.expected - 1)[104:].max() < 0.05
    assert after_spike.events().query("100 <= start < 150")["end"].tolist() == [102]
    assert shifted.scores[100:103, 7].min() > 5
    assert np.max(shifted.scores[100 + 2 * PERIOD :]) < 5


@main_streams
def test_new_routing_raises_no_storm_and_anomalies_still_show(method):
    flows, running = periodic_flows(np.random.default_rng(1)), stream(method)
    flows[200, 7] += 300
    rerouted = ROUTING.copy()
    rerouted[1:3] = np.maximum(rerouted[1:3], rerouted[0])
    rerouted[0] = 0
    running.update(flows[:110] @ ROUTING.T)
    events = running.update(flows[110:] @ rerouted.T, routing=rerouted).events()
    assert events["start"].tolist() == [200]


@every_stream
def test_idle_and_unobserved_stretches_leave_a_working_state(method):
    running = stream(method, patience=6)
    running.update(LOADS[:48])
    for stretch in (np.zeros((48, 14)), np.full((48, 14), np.nan)):
        running.update(stretch)
    assert np.isfinite(running.update(LOADS[:24]).expected).all()
    running.update(LOADS[:144])
    assert running.update(LOADS[144] + 3000 * ROUTING[:, 7]).scores.argmax() == 7


@main_streams
def test_the_state_stops_growing(method):
    running, sizes = stream(method), []
    for _ in range(2):
        running.update(np.tile(LOADS, (3, 1)))
        sizes.append(sum(array.nbytes for array in state(running).values()))
    assert sizes[0] == sizes[1]


@pytest.mark.parametrize(
    ("rows", "call", "cause"),
    [
        (np.ones(13), {}, "shape"),
        ([np.ones(14), np.full(14, np.inf)], {}, "infinite"),
        (["a"] * 14, {}, "real numbers"),
        (np.ones(14), {"routing": np.ones((14, 3))}, "3 flows"),
    ],
)
def test_a_malformed_row_leaves_the_state_as_it_was(rows, call, cause):
    running = stream()
    running.update(LOADS[:30])
    before = state(running)
    with pytest.raises(gpuad.InputError, match=cause):
        running.update(rows, **call)
    np.testing.assert_equal(state(running), before)


def test_frames_are_matched_by_name_and_gaps_in_time_are_missing():
    backbone = Backbone.draw(np.random.default_rng(0), days=1)
    loads, holed = backbone.loads, backbone.loads.copy()
    holed.iloc[50:55] = np.nan
    ref = gpuad.Stream(routing=backbone.routing, warm_up=24).update(holed)
    running = gpuad.Stream(routing=backbone.routing, warm_up=24)
    running.update(loads.iloc[0])
    running.update(loads.iloc[1:50])
    comp = running.update(loads.iloc[55:, ::-1])
    assert comp.info["period"] == [96]
    pd.testing.assert_frame_equal(comp.scores, ref.scores.iloc[55:])
    with pytest.raises(gpuad.InputError, match="not a step later"):
        running.update(loads.iloc[-1])


def test_a_stream_runs_and_saves_on_the_gpu(gpu, tmp_path):
    running = stream("hankel")
    assert isinstance(running.update(gpu.xp.asarray(LOADS[:26])).scores, gpu.xp.ndarray)
    running.save(tmp_path / "state.npz")
    comp = gpuad.load(tmp_path / "state.npz").update(LOADS[26]).scores
    np.testing.assert_allclose(comp[0], stream("hankel").update(LOADS[:27]).scores[26], atol=1e-5)


@pytest.mark.parametrize("method", ["wavelet", "tbsca"])
def test_methods_that_look_ahead_are_refused(method):
    with pytest.raises(gpuad.InputError, match="looks ahead"):
        stream(method)

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpuad
from gpuad.datasets.backbone import Backbone
from gpuad.datasets.calm import daily_traffic
from tests.traffic import PERIOD, spiked_loads

WEEK = 7 * 96
LOADS, ROUTING = spiked_loads()


@pytest.fixture
def data():
    """Three weeks with a nightly job. The third has a surge in its second step."""
    data = daily_traffic(21, np.random.default_rng(0))
    data.loc[data.index.hour == 2, "s0"] += 3000
    data.iloc[2 * WEEK + 1, 3] *= 2
    return data


def told(result):
    return result.events()[["start", "series"]].to_numpy().tolist()


def test_a_model_knows_its_habits_and_never_changes(data, tmp_path):
    model, new = gpuad.fit(data.iloc[:WEEK]), data.iloc[2 * WEEK :]
    first = model.score(new)
    assert told(first) == [[new.index[1], ["s3"]]]
    model.stream().update(new * 5)
    model.save(tmp_path / "model.npz")
    for again in (model.score, model.stream().update, gpuad.load(tmp_path / "model.npz").score):
        pd.testing.assert_frame_equal(again(new).scores, first.scores)


@pytest.mark.parametrize("offset", [-WEEK - 41, 0, 37])
def test_new_data_may_begin_at_any_time(data, offset):
    new = data.iloc[WEEK + 100 + offset :][:200]
    assert gpuad.fit(data.iloc[100 : WEEK + 100]).score(new).events().empty


def test_incidents_in_the_history_mislead_nothing(data):
    history, new = data.iloc[WEEK : 2 * WEEK].copy(), data.iloc[2 * WEEK :]
    history.iloc[100:196, 3] *= 10
    history.iloc[300:330] = 0
    history.iloc[500, 3] = 1e15
    assert told(gpuad.fit(history).score(new)) == [[new.index[1], ["s3"]]]


@pytest.mark.parametrize("method", ["auto", "hankel"])
def test_a_routed_model_names_the_flow_on_either_device(method, device):
    options = {"routing": ROUTING, "period": PERIOD, "method": method, "device": device}
    assert told(gpuad.fit(LOADS[:144], **options).score(LOADS[144:168]))[0] == [6, [7]]


def test_what_goes_in_comes_out():
    cube = LOADS[:, :12].reshape(-1, 3, 4).astype(np.float32)
    for data in (cube, cube[:, 0, 0], xr.DataArray(cube, dims=["time", "from", "to"])):
        scores = gpuad.fit(data[:144], period=PERIOD).score(data[144:]).scores
        assert (type(scores), scores.shape, scores.dtype) == (type(data), data[144:].shape, "f4")


def test_a_models_result_saves_with_its_incidents(data, tmp_path):
    result = gpuad.fit(data.iloc[:WEEK]).score(data.iloc[2 * WEEK :])
    result.save(tmp_path / "result.npz")
    pd.testing.assert_frame_equal(gpuad.load(tmp_path / "result.npz").events(), result.events())


def test_files_of_format_2_open():
    fixtures = Path(__file__).parents[1] / "fixtures"
    assert told(gpuad.load(fixtures / "model-v2.npz").score(LOADS[144:168])) == [[6, [7]]]
    assert told(gpuad.load(fixtures / "detection-v2.npz")) == [[6, [7]]]


def test_too_short_a_history_and_other_series_are_refused(data):
    with pytest.raises(gpuad.InputError, match="too few to learn from"):
        gpuad.fit(data.iloc[:30])
    with pytest.raises(gpuad.InputError, match="names do not match"):
        gpuad.fit(data).score(data.add_prefix("other "))
    with pytest.raises(gpuad.InputError, match=r"every 3600 s.*every 900 s"):
        gpuad.fit(data).score(data.iloc[::4])


@pytest.mark.parametrize(
    "zones", [("Asia/Tokyo", "UTC"), ("Asia/Tokyo", None), (None, "Asia/Tokyo")]
)
def test_habits_keep_the_historys_zone(data, zones):
    def given(rows, zone):
        return rows.tz_localize("Asia/Tokyo").tz_convert(zone) if zone else rows

    history, new = given(data.iloc[:WEEK], zones[0]), given(data.iloc[2 * WEEK :], zones[1])
    assert told(gpuad.fit(history).score(new)) == [[new.index[1], ["s3"]]]


def test_a_wrong_first_time_does_not_blind_a_models_stream(data):
    stream, new = gpuad.fit(data.iloc[:WEEK]).stream(), data.iloc[WEEK : WEEK + 100]
    stream.update(new.iloc[:1].shift(freq="3650D"))
    result = stream.update(new.iloc[1:])
    assert result.scores.notna().all(axis=None)
    assert result.events().empty


def test_a_stream_says_when_its_rows_have_another_step(data):
    with pytest.warns(gpuad.Notice, match="further apart than the stream's step of 900 s"):
        gpuad.fit(data.iloc[:WEEK]).stream().update(data.iloc[WEEK : WEEK + 40 : 4])


@pytest.mark.parametrize("routed", [True, False])
def test_one_weekend_of_a_whole_network_is_expected_again(routed):
    backbone = Backbone.draw(np.random.default_rng(1))
    loads, routing = backbone.loads, backbone.routing if routed else None
    loads.iloc[200:240] *= 0.7  # Ten hours of the first Wednesday are no habit.
    result = gpuad.fit(loads[:672], routing=routing).score(loads[672:])
    assert result.events().empty
    assert np.abs(np.median(loads[672:] / result.expected, axis=1) - 1).max() < 0.05

import dask.dataframe
import numpy as np
import pandas as pd
import pyarrow
import pytest
import xarray as xr

import gpuad
from gpuad.datasets.backbone import Backbone
from tests.traffic import periodic_flows


def test_an_xarray_comes_back_with_its_coordinates(tmp_path):
    values = periodic_flows(np.random.default_rng(0), series=6).reshape(-1, 2, 3)
    values[150, 0, 2] += 200
    times = pd.date_range("2026-01-01", periods=len(values), freq="h")
    data = xr.DataArray(values, {"time": times, "source": ["z", "a"], "target": ["c", "b", "d"]})
    result = gpuad.detect(data, without=["calendar"])  # which an array does not have
    xr.testing.assert_allclose(
        result.scores, data.copy(data=gpuad.detect(values, period=24).scores)
    )
    assert result.step_scores.dims == ("time",)
    assert result.events()["series"][0] == [("z", "d")]
    result.save(tmp_path / "run.npz")
    np.testing.assert_array_equal(gpuad.load(tmp_path / "run.npz").scores, result.scores)
    with pytest.raises(gpuad.InputError, match="time first"):
        gpuad.detect(data.T)


@pytest.mark.parametrize("first_day", ["2026-03-22", "2026-10-18"])
def test_daily_cycles_follow_local_time_across_a_clock_change(first_day):
    times = pd.date_range(first_day, periods=14 * 24, freq="h", tz="Europe/Berlin")
    office = np.where((times.hour >= 9) & (times.hour < 17), 300.0, 100.0)[:, None]
    frame = pd.DataFrame(office + np.random.default_rng(0).normal(0, 3, (len(times), 4)), times)
    local, universal = (gpuad.detect(f, rank=1) for f in (frame, frame.tz_convert("UTC")))
    assert local.scores.index.equals(times)
    assert local.scores.max().max() < 5 < universal.scores.max().max()


def test_sparse_routing_matches_names_in_any_letter_case():
    backbone = Backbone.draw(np.random.default_rng(0), days=2)
    routing = backbone.routing.rename(index=str.lower)[::-1].astype(pd.SparseDtype(float, 0))
    ref, comp = (gpuad.detect(backbone.loads, routing=r) for r in (backbone.routing, routing))
    pd.testing.assert_frame_equal(comp.scores, ref.scores)


@pytest.mark.parametrize("argument", ["data", "routing"])
@pytest.mark.parametrize(
    ("convert", "message"),
    [
        (dask.dataframe.from_pandas, "{} is a table of .* Convert it to pandas"),
        (pyarrow.Table.from_pandas, "names do not match"),
    ],
)
def test_another_library_s_table_is_not_matched_by_position(argument, convert, message):
    call = {"data": pd.DataFrame(np.ones((9, 2)), columns=["a", "b"])}
    call["routing"] = pd.DataFrame(np.eye(2), columns=["x", "y"])
    call[argument] = convert(call[argument])
    with pytest.raises(gpuad.InputError, match=message.format(argument)):
        gpuad.detect(**call)


HOURS = pd.date_range("2026-01-01", periods=100, freq="h")
SOME_HOURS = HOURS.delete([40, 41])


def noise_under(index):
    return pd.DataFrame(np.random.default_rng(0).normal(10, 1, (len(index), 3)), index)


@pytest.mark.parametrize(
    ("index", "cause"),
    [
        (HOURS.astype(str), "no DatetimeIndex"),
        (HOURS.strftime("%d.%m.%Y %Hh"), "no DatetimeIndex"),
        (HOURS.strftime("%b %d, %Y %H"), "no DatetimeIndex"),
        (HOURS.astype(object), "no DatetimeIndex"),
        (pd.Index(pd.date_range("2026-01-01", periods=100).date), "no DatetimeIndex"),
        (pd.Index(SOME_HOURS.as_unit("s").asi8), "does not rise evenly"),
        (pd.Index(SOME_HOURS.as_unit("ns").asi8), "does not rise evenly"),
        (SOME_HOURS - HOURS[0], "does not rise evenly"),
        (pd.Index(np.arange(100, dtype=np.uint8)[::-1]), "does not rise evenly"),
        (pd.Index([*range(99), None], dtype="Int64"), "does not rise evenly"),
    ],
)
def test_times_that_get_no_grid_get_a_notice(index, cause):
    with pytest.warns(gpuad.Notice, match=cause):
        result = gpuad.detect(noise_under(index), period=24, method="pca")
    assert result.scores.index.equals(index)
    with pytest.warns(gpuad.Notice, match=cause):
        gpuad.Stream(period=24, method="ewma").update(noise_under(index))


@pytest.mark.parametrize(
    "index",
    [
        HOURS,
        HOURS - HOURS[0],
        np.arange(100) * 0.1,
        np.arange(100) + 7,
        [*map(chr, range(48, 148))],
    ],
)
def test_an_even_index_or_one_of_names_gets_no_notice(index):
    assert gpuad.detect(noise_under(index), period=24, method="pca").info["notices"] == []


def test_a_period_given_as_text_is_named_whole():
    with pytest.raises(gpuad.InputError, match=r"in steps.*'1D'"):
        gpuad.detect(noise_under(HOURS), period="1D")

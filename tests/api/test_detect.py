import numpy as np
import pandas as pd
import pytest
import torch
from scipy import sparse

import gpuad
from gpuad.datasets.backbone import Backbone
from tests.traffic import PERIOD, spiked_loads

LOADS, ROUTING = spiked_loads()
BACKBONE = Backbone.draw(np.random.default_rng(0), days=3)


def with_value(array, value):
    array = array.copy()
    array[3, 2] = value
    return array


def test_frames_bring_names_and_period_and_match_by_name():
    loads, routing = BACKBONE.loads, BACKBONE.routing
    result = gpuad.detect(loads, routing=routing.iloc[::-1])
    ref = gpuad.detect(loads.to_numpy(), routing=routing.to_numpy(), period=96)
    assert result.info["period"] == [96]
    pd.testing.assert_frame_equal(
        result.scores, pd.DataFrame(ref.scores, loads.index, routing.columns)
    )
    pd.testing.assert_index_equal(result.expected.columns, loads.columns)
    pd.testing.assert_index_equal(result.step_scores.index, loads.index)
    assert (result.flags().dtypes == np.bool_).all()


def test_a_series_gives_a_series():
    series = BACKBONE.flows["AMS>BER"].astype("Float32")
    scores = gpuad.detect(series).scores
    assert (scores.name, scores.dtype, scores.shape) == ("AMS>BER", np.float32, series.shape)


def test_tensors_give_tensors():
    loads = torch.tensor(LOADS, dtype=torch.float32, requires_grad=True)
    comp = gpuad.detect(loads, routing=torch.tensor(ROUTING).to_sparse(), period=PERIOD)
    ref = gpuad.detect(LOADS.astype(np.float32), routing=ROUTING, period=PERIOD)
    torch.testing.assert_close(comp.scores, torch.tensor(ref.scores))
    assert comp.flags().dtype == torch.bool


def test_a_settings_object_equals_keywords():
    call = {"routing": ROUTING, "period": PERIOD}
    comp = gpuad.detect(
        LOADS, method=gpuad.TensorBSCA(rank=3, fold=False, algorithm="weighted"), **call
    )
    ref = gpuad.detect(LOADS, method="bsca", rank=3, **call)
    np.testing.assert_array_equal(comp.scores, ref.scores)
    assert comp.info == ref.info
    assert comp.info["settings"]["rank"] == 3


def test_too_few_periods_give_a_notice():
    with pytest.warns(gpuad.Notice, match="fewer than two periods of 200"):
        result = gpuad.detect(LOADS, routing=ROUTING, period=200)
    assert result.info["period"] == []
    assert np.isfinite(result.scores).all()


@pytest.mark.parametrize(
    ("data", "call", "message"),
    [
        (LOADS, {"routing": ROUTING.T}, "Transpose it"),
        (LOADS.T, {"routing": ROUTING}, "Time is data's first axis"),
        (LOADS[:, :, None], {"routing": ROUTING}, r"must be \(steps, links\)"),
        (LOADS, {"routing": ROUTING[0]}, r"must be \(links, flows\)"),
        (LOADS, {"routing": with_value(ROUTING, np.nan)}, "nan for link 3 and flow 2"),
        (LOADS, {"routing": sparse.csr_array(with_value(ROUTING, -1))}, "-1.0 for link 3"),
        (LOADS, {"routing": 0 * ROUTING}, "all zeros"),
        (with_value(LOADS, -np.inf), {}, "infinite.*step 3 of series 2"),
        (LOADS * np.nan, {}, "no observed value"),
        (LOADS, {"mask": np.zeros(LOADS.shape, bool)}, "True where a value was observed"),
        (LOADS, {"mask": np.ones(3, bool)}, "mask has shape"),
        (LOADS, {"mask": LOADS}, "mask must hold booleans"),
        (LOADS[:0], {}, "not empty"),
        (LOADS + 1j, {}, "real numbers"),
        ("loads.csv", {}, "Read the file first"),
        ([[1, 2], [3]], {}, "not a rectangular"),
        (BACKBONE.loads.reset_index(), {}, r"set_index\('time'\)"),
        (BACKBONE.loads.iloc[:, [0, 0]], {}, "repeated: 'AMS-BER'"),
        (
            BACKBONE.loads.rename(columns={"AMS-BER": "ams_ber"}),
            {"routing": BACKBONE.routing},
            r"'ams_ber' \(nearest: 'AMS-BER'\)",
        ),
        (BACKBONE.loads, {"routing": BACKBONE.routing.T}, "Transpose"),
        (LOADS, {"period": 0}, "period"),
        (LOADS, {"period": 24.5}, "period"),
        (LOADS, {"period": "1D"}, "period"),
        (LOADS, {"method": "tbcsa"}, "Did you mean 'tbsca'"),
        (LOADS, {"rnak": 3}, "Did you mean 'rank'"),
        (LOADS, {"rank": 2.5}, "rank must be a whole number"),
        (LOADS, {"method": "bsca", "ridge": -1}, "ridge must be a positive"),
        (LOADS, {"device": "tpu"}, "device must be"),
        (LOADS, {"seed": -1}, "seed must be"),
    ],
)
def test_bad_input_names_the_cause(data, call, message):
    with pytest.raises(gpuad.InputError, match=message):
        gpuad.detect(data, **call)


@pytest.mark.parametrize("rate", [0, 1, -0.1, np.nan, "1e-4"])
def test_a_rate_must_be_a_probability(rate):
    with pytest.raises(gpuad.InputError, match="false_alarm_rate"):
        gpuad.detect(LOADS, period=PERIOD).events(rate)


def test_arrays_come_back_in_cs_order_and_the_input_is_left_alone():
    data = np.asfortranarray(LOADS.copy())
    data[5, 3] = np.nan
    before, result = data.copy(), gpuad.detect(data, period=PERIOD, unit="bit/s")
    for part in (result.scores, result.anomalies, result.expected, result.flags()):
        assert part.flags.c_contiguous
    np.testing.assert_array_equal(data, before)

import numpy as np
import pandas as pd
import pytest

import gpuad
from tests.traffic import PERIOD, spiked_loads


@pytest.mark.parametrize("method", ["auto", "tbsca-aug", "unrolled"])
def test_answers_are_those_of_separate_calls(method):
    datasets, routings = zip(*(spiked_loads(seed) for seed in range(3)), strict=True)
    datasets = [datasets[0], datasets[1][:200].astype(np.float32), pd.DataFrame(datasets[2])]
    call = {"period": PERIOD, "method": method, "seed": 3}
    results = gpuad.detect_many(datasets, routing=routings, **call)
    for comp, data, routing in zip(results, datasets, routings, strict=True):
        ref = gpuad.detect(data, routing=routing, **call)
        assert type(comp.scores) is type(ref.scores)
        np.testing.assert_array_equal(comp.scores, ref.scores)
        assert comp.info == ref.info


def test_a_list_of_rows_is_one_routing_for_all(device):
    loads = np.random.default_rng(0).normal(10, 1, (2, 60, 2))
    call = {"period": 6, "method": "bsca", "max_iterations": 2, "device": device}
    results = gpuad.detect_many(loads, routing=[[1, 1, 0], [0, 1, 1]], **call)
    assert [result.scores.shape for result in results] == [(60, 3)] * 2
    assert results[0].info["device"].startswith(device)


def test_no_data_sets_give_no_results():
    assert gpuad.detect_many([]) == []


def test_notices_reach_the_caller():
    with pytest.warns(gpuad.Notice, match="fewer than two periods"):
        gpuad.detect_many([np.ones((30, 2))] * 2, period=PERIOD)


@pytest.mark.parametrize(
    ("datasets", "call", "message"),
    [
        ([np.ones((9, 2)), np.full((9, 2), np.inf)], {}, r"datasets\[1\]: data holds 18 infinite"),
        ([np.ones((9, 2))] * 3, {"routing": [np.eye(2)] * 2}, "2 matrices for 3 data sets"),
        (pd.DataFrame(np.ones((9, 2))), {}, "must be a list of data sets, not a DataFrame"),
        (np.ones((9, 2)), {}, "one data set"),
        ([np.ones((9, 2))], {"client": "tcp://scheduler"}, "must be a dask.distributed.Client"),
        ([np.ones((9, 2))], {"mask": 1}, "detect_many takes no mask"),
        ([np.ones((9, 2))], {"chunk": 1}, "detect_many takes no chunk"),
        ([np.ones((9, 2))], {"memory": 1}, "detect_many takes no memory"),
    ],
)
def test_bad_input_is_named(datasets, call, message):
    with pytest.raises(gpuad.InputError, match=message):
        gpuad.detect_many(datasets, **call)

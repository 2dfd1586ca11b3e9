import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from gpuad.sklearn import ORDERLESS_CHECKS, Detector
from tests.traffic import PERIOD, periodic_flows


@parametrize_with_checks([Detector()], expected_failed_checks=lambda _: ORDERLESS_CHECKS)
@pytest.mark.filterwarnings("ignore::gpuad.Notice")
def test_scikit_learn_accepts_it(estimator, check):
    check(estimator)


@pytest.mark.parametrize("timed", [False, True])
def test_a_pipeline_finds_a_spike_in_new_rows_and_in_its_history(timed):
    X = pd.DataFrame(
        periodic_flows(np.random.default_rng(0), steps=400, series=4), columns=[*"abcd"]
    )
    X.iloc[[100, 350], 1] += 300
    X.iloc[320:325] = np.nan
    X.index = pd.date_range("2026-03-02", periods=400, freq="h") if timed else X.index
    scaler = MaxAbsScaler().set_output(transform="pandas" if timed else "default")
    pipeline = clone(make_pipeline(scaler, Detector(period=PERIOD, false_alarm_rate=1e-4)))
    assert np.flatnonzero(pipeline.fit_predict(X[:301]) < 0).tolist() == [100]
    pipeline = pickle.loads(pickle.dumps(pipeline))
    assert np.flatnonzero(pipeline.predict(X[301:]) < 0).tolist() == [49]
    assert pipeline.score_samples(X[301:]).argmin() == 49

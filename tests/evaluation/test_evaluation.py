import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import average_precision_score, roc_auc_score

import gpuad
from gpuad.evaluation import metrics
from gpuad.evaluation.protocols import PROTOCOLS
from gpuad.evaluation.runner import splits
from gpuad.evaluation.tuning import score_scenario, tune


@given(st.integers(0, 2**31))
def test_metrics_match_scikit_learn_with_ties_and_nan(seed):
    rng = np.random.default_rng(seed)
    labels = np.arange(60).reshape(20, 3) % 7 == 0
    scores = np.where(rng.random((20, 3)) < 0.1, np.nan, rng.integers(0, 6, (20, 3)) + labels)
    flat = labels.ravel(), np.nan_to_num(scores, nan=np.nanmedian(scores)).ravel()
    assert metrics.auc(scores, labels) == pytest.approx(roc_auc_score(*flat))
    assert metrics.average_precision(scores, labels) == pytest.approx(
        average_precision_score(*flat)
    )


@pytest.mark.parametrize("name", [name for name, plan in PROTOCOLS.items() if plan.count > 1])
def test_no_scenario_is_scored_with_settings_tuned_on_it(name):
    plan = PROTOCOLS[name]
    folds = list(splits(plan, plan.count))
    assert all(training and not set(training) & set(scored) for training, scored in folds)
    assert sorted(number for _, scored in folds for number in scored) == list(range(plan.count))


def test_tuning_rescues_bad_settings_on_a_fresh_scenario():
    training, fresh = (PROTOCOLS["s2"].scenario(number, seed=0) for number in (0, 1))
    bad = gpuad.TensorBSCA(sparsity=1e3)
    tuned = tune(bad, [training], trials=8)
    assert metrics.auc(score_scenario(bad, fresh), fresh.labels) == 0.5
    assert metrics.auc(score_scenario(tuned, fresh), fresh.labels) > 0.62

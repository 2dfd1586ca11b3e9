from itertools import permutations

import numpy as np
import pytest
import tensorly
from tensorly.decomposition import tucker

import gpuad
from gpuad.methods.tensordet.truncation import cheapest_order, cost, truncate


def test_the_cost_model_gives_the_papers_table():
    costs = [cost((10, 11, 12), (7, 6, 5), order) for order in permutations(range(3))]
    # The table's first two rows multiply 7^2 by 10 x 12, where its equation 39 has 11 x 12.
    slip = 7**2 * 12
    assert costs == [39366 + slip, 37588 + slip, 36666, 33450, 32280, 30910]
    assert cheapest_order((10, 11, 12), (7, 6, 5)) == (2, 1, 0)


@pytest.mark.parametrize("shape", [(10, 11, 12), (90, 4, 5)])
def test_the_truncation_is_as_good_as_tensorlys_tucker(shape):
    planted = tensorly.random.random_tucker(shape, [3, 2, 3], full=True, random_state=0)
    tensor = planted + np.random.default_rng(0).normal(0, 0.01, shape)
    ref = tensorly.tucker_to_tensor(tucker(tensor, [3, 2, 3]))
    errors = [np.linalg.norm(tensor - fit) for fit in (truncate(tensor, (3, 2, 3)), ref)]
    assert errors[0] == pytest.approx(errors[1], rel=0.02)


def test_large_outliers_do_not_inflate_the_ranks():
    rng = np.random.default_rng(0)
    daily = 2 + np.sin(np.arange(480) * np.pi / 12)[:, None]
    clean = daily * rng.uniform(40, 60, 30) + rng.normal(size=(480, 30))
    planted = rng.normal(0, 500, clean.shape) * (rng.random(clean.shape) < 0.08)
    result = gpuad.detect(clean + planted, period=24, method="tensordet")
    assert result.info["settings"]["rank"] == [1, 1, 1]
    assert np.abs(result.anomalies - planted).max() < 6

"""The pursuit beyond its shipped cases."""

import numpy as np
import pytest

from gpuad_kernels._verify import relative_error
from gpuad_kernels.pursuit import plain


@pytest.mark.parametrize("seed", range(1, 7))
def test_other_networks_match_the_twin(seed):
    for label, kernel, args, ref in plain.cases(np.float64, np.random.default_rng(seed)):
        assert relative_error(tuple(kernel(*args)), ref) < 1e-8, label

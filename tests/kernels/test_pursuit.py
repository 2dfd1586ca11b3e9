"""The pursuit beyond its shipped cases."""

import numpy as np
import pytest

from gpuad_kernels import pursuit
from gpuad_kernels._verify import relative_error
from gpuad_kernels.pursuit import plain


@pytest.mark.parametrize("seed", range(1, 7))
def test_other_networks_match_the_twin(seed):
    for label, kernel, args, ref in plain.cases(np.float64, np.random.default_rng(seed)):
        assert relative_error(tuple(kernel(*args)), ref) < 1e-8, label


@pytest.mark.parametrize(
    "spoil", [lambda part: part[:-1], lambda part: part.astype("f4"), np.asfortranarray]
)
def test_memory_that_does_not_fit_the_answer_is_refused(spoil):
    _, kernel, args, _ = next(plain.cases(np.float64, np.random.default_rng(0)))
    out = pursuit.Explanation(*map(spoil, kernel(*args)))
    network, prior = pursuit.Network(*args[3:6]), pursuit.Prior(*args[6])
    with pytest.raises(ValueError, match="in `out`"):
        pursuit.pursue_flows(*args[:3], network, prior, 3, out=out)

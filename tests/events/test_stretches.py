"""Stretches, against loops over the steps."""

import numpy as np
import pytest

from gpuad.events.stretches import Stretches, coinciding, find_all


def walk(holds, unknown, pause):
    found = []
    for series in range(holds.shape[1]):
        since = np.inf
        for step in range(len(holds)):
            since += not unknown[step, series]
            if not holds[step, series]:
                continue
            first = step if since > pause else found.pop()[1]
            found.append((series, first, step))
            since = 0
    return found


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("pause", [1, 3])
@pytest.mark.parametrize("shape", [(0, 0), (1, 4), (60, 1), (60, 7)])
def test_runs_are_those_that_a_walk_finds(shape, pause, order):
    rng = np.random.default_rng(0)
    for share in (0, 0.05, 0.4, 1):
        holds, unknown = (np.asarray(rng.random(shape) < p, order=order) for p in (share, 0.3))
        assert list(find_all(holds, unknown, pause).each()) == walk(holds, unknown, pause)
        assert list(find_all(holds, None, pause).each()) == walk(holds, holds & False, pause)


def test_the_longest_stretch_takes_those_that_start_and_end_with_it():
    stretches = [(0, 10, 39), (1, 12, 38), (2, 11, 20), (3, 14, 39), (3, 70, 70), (4, 71, 71)]
    found = coinciding(Stretches(*np.array(stretches).T))
    assert [(series.tolist(), first, last) for series, first, last in found] == [
        ([0, 1], 10, 39),
        ([3], 14, 39),
        ([2], 11, 20),
        ([3], 70, 70),
        ([4], 71, 71),
    ]

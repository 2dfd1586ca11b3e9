"""The trackers' kernel against its plain twin, through all that a long stream meets."""

import numpy as np
import pytest
from scipy import sparse

from gpuad.methods.online import Ewma, Hankel, Subspace
from gpuad_kernels import tracking
from gpuad_kernels._verify import relative_error
from gpuad_kernels.routes import by_rows
from gpuad_kernels.tracking import Links, Network, Rows, Rules, State, plain
from tests.traffic import periodic_flows, small_network

TRACKERS = {
    "hankel": Hankel(),
    "hankel of one lag": Hankel(window=1),
    "grouse": Subspace(algorithm="grouse"),
    "grasta": Subspace(algorithm="grasta"),
    "petrels": Subspace(algorithm="petrels"),
    "ewma": Ewma(),
}


def eventful_case(tracker, direct=False):
    """Spikes, a shift, an idle spell, gaps, holes, and a link that appears late."""
    rng = np.random.default_rng(0)
    routing = np.eye(14) if direct else small_network(rng) * rng.uniform(0.5, 1.5, (14, 20))
    flows = periodic_flows(rng, 150, routing.shape[1]) / 5
    flows += 40 * (rng.random(flows.shape) < 0.01) * (np.arange(150) > 24)[:, None]
    flows[60:, 3] *= 3
    # On rows of exact zeros GRASTA turns the way that rounding points, so no two runs agree.
    flows[100:115] *= 0.02 if tracker is TRACKERS["grasta"] else 0
    observed = rng.random((150, 14)) > 0.1
    observed[:40, 5] = False
    loads, gaps = flows @ routing.T * observed, np.where(np.arange(150) % 37, 0, 5)
    early, later = slice(24), slice(24, None)
    first = tracker.begin((flows @ routing.T)[early] * observed[early].any(axis=0))
    memory = tracking.rehearse(first, loads[early], observed[early], tracker.model())[0]
    links = Links.begin(np.ones(14), observed[early].sum(axis=0))
    return (
        State(memory, links, np.zeros(routing.shape[1])),
        Rows(loads[later], observed[later], gaps[later]),
        Network(*by_rows(sparse.csr_array(routing.T)), direct, sparsity=1.2),
        tracker.model(),
        Rules(tracker.fits_the_row, tracker.outlying_deviations, 6, min_relative_noise=0.01),
    )


@pytest.mark.parametrize("direct", [False, True])
@pytest.mark.parametrize("name", TRACKERS)
def test_a_long_run_equals_the_twin(name, direct):
    case = eventful_case(TRACKERS[name], direct)
    ref, comp = plain.track(*case), tracking.track(*case)
    assert relative_error(comp, ref) < 1e-6
    assert ref[0].links.settling.sum() < case[0].links.settling.sum()
    assert (ref[0].links.gain != 1).any()


def test_values_that_are_not_observed_are_not_read():
    state, rows, *rest = eventful_case(Hankel())
    spoiled = rows._replace(loads=np.where(rows.observed, rows.loads, np.nan))
    np.testing.assert_equal(
        tracking.track(state, spoiled, *rest), tracking.track(state, rows, *rest)
    )


def test_rows_of_another_width_are_refused():
    state, rows, *rest = eventful_case(Ewma())
    with pytest.raises(ValueError, match="differ"):
        tracking.track(state, Rows(rows.loads[:, 1:], rows.observed[:, 1:], rows.gaps), *rest)

import numpy as np
import pytest
from scipy import sparse

from gpuad.backend.devices import resolve_device, to_device, to_host
from gpuad.core.loop import Run, iterate
from gpuad.core.routing import Routing
from gpuad_kernels.median import masked_median


@pytest.mark.parametrize(("shape", "density"), [((6, 9), 0.5), ((100, 900), 0.01), ((5, 5), None)])
def test_routing_and_its_adjoint_are_the_matrix(device, shape, density):
    rng = np.random.default_rng(0)
    device = resolve_device(device, None)
    if density is None:
        routing = Routing.identity(5, np.float64, device)
        routing = routing.in_units(to_device(rng.random(5), device))[0]
    else:
        routing = Routing(sparse.random_array(shape, density=density, rng=rng).tocsr(), device)
    matrix = routing.matrix.toarray()
    loads, flows = rng.normal(size=(4, shape[0])), rng.normal(size=(4, shape[1]))
    np.testing.assert_allclose(
        to_host(routing.to_links(to_device(flows, device))), flows @ matrix.T
    )
    comp = routing.squared.to_flows(to_device(loads, device))
    np.testing.assert_allclose(to_host(comp), loads @ matrix**2)


def test_masked_median_matches_numpy():
    rng = np.random.default_rng(0)
    values, observed = rng.normal(size=(6, 200)), rng.random((6, 200)) < 0.4
    ref = np.ma.median(np.ma.array(values, mask=~observed), axis=0).filled(0)
    np.testing.assert_allclose(masked_median(values, observed), ref)


def test_the_loop_stops_reports_and_refuses_nan():
    def solve(step, max_iterations):
        stopping = {"max_iterations": max_iterations, "tolerance": 0.01}
        run = Run(on_progress=lambda done, total: calls.append(done))
        return iterate(step, 1.0, change=lambda old, new: old - new, run=run, **stopping)

    calls = []
    done = solve(lambda x, _: x / 2, 50)
    assert (done.iterations, done.converged, done.history) == (10, True, [2**-5, 2**-10])
    assert calls == list(range(1, 11))
    assert not solve(lambda x, _: x / 2, 3).converged
    with pytest.raises(FloatingPointError, match="factorisation failed"):
        solve(lambda x, _: np.nan, 50)

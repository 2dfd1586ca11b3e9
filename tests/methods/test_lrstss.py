import cvxpy
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import gpuad
from gpuad.methods.lrstss import admm, graph
from tests.traffic import PERIOD, periodic_flows


@pytest.mark.parametrize(("fidelity", "missing"), [(None, 0), (None, 0.2), (2.0, 0.2)])
def test_the_admm_reaches_the_convex_optimum(fidelity, missing):
    rng, shape = np.random.default_rng(0), (3, 5, 4)
    observed = rng.random(shape) >= missing
    values = (rng.normal(1, 0.3, shape) + 3 * (rng.random(shape) < 0.1)) * observed
    path = nx.normalized_laplacian_matrix(nx.path_graph(4)).toarray()
    np.testing.assert_allclose(graph.laplacian(nx.to_scipy_sparse_array(nx.path_graph(4))), path)
    steps, cells = np.diff(np.eye(5), axis=0), np.arange(60).reshape(shape)

    def objective(x, s):
        total = 0.2 * cvxpy.norm1(s) + 0.05 * cvxpy.norm1(np.kron(np.eye(15), path) @ s)
        total += 0.1 * cvxpy.norm1(np.kron(np.kron(np.eye(3), steps), np.eye(4)) @ s)
        for mode, size in enumerate(shape):
            order = np.moveaxis(cells, mode, 0).ravel()
            total += 0.7 * cvxpy.normNuc(cvxpy.reshape(x[order], (size, 60 // size), order="C"))
        misfit = (values.ravel() - x - s)[observed.ravel()]
        return (
            (total + fidelity / 2 * cvxpy.sum_squares(misfit), [])
            if fidelity
            else (total, [misfit == 0])
        )

    total, constraints = objective(cvxpy.Variable(60), cvxpy.Variable(60))
    ref = cvxpy.Problem(cvxpy.Minimize(total), constraints).solve("SCS", eps=1e-9)
    variations = [admm.Variation(0.05, path, 2), admm.Variation(0.1, steps, 1)]
    problem = admm.Problem(values, observed, [0.7] * 3, 0.2, variations, fidelity)
    state = admm.start(problem)
    for iteration in range(5000):
        state = admm.step(state, problem, iteration)
        if state.error < 1e-9:
            break
    comp, _ = objective(*(cvxpy.Constant(part.ravel()) for part in (state.normal, state.sparse)))
    assert comp.value == pytest.approx(ref, rel=1e-6)


def test_the_likelihood_equals_a_plain_loop(gpu):
    blocks = np.random.default_rng(0).normal(0, [1, 2, 3, 1], (3, 5, 4))
    reach = graph.neighbourhood(sparse.csr_array(np.eye(4, k=1) + np.eye(4, k=-1)), 1)
    likelihood = np.empty_like(blocks)
    for own in range(4):
        cells, weights = [], []
        for other in range(max(own - 1, 0), min(own + 2, 4)):
            for block in range(3):
                near = blocks[np.clip([block - 1, block, block + 1], 0, 2)]
                cells += list(blocks[block, :, other])
                weights += [np.exp(-np.mean((near[..., own] - near[..., other]) ** 2) / 8)] * 5
        mean = np.average(cells, weights=weights)
        variance = np.average((cells - mean) ** 2, weights=weights)
        likelihood[..., own] = np.log(variance) / 2 + (blocks[..., own] - mean) ** 2 / 2 / variance
    comp = graph.likelihood_scores(gpu.xp.asarray(blocks), reach, 2).get()
    assert np.ptp(comp**2 / 2 - likelihood) < 1e-9


def test_a_quiet_series_keeps_its_variance_after_a_loud_one(gpu):
    blocks = np.random.default_rng(0).normal(0, [1e6, 1, 2], (3, 50, 3)).astype(np.float32)
    alone = sparse.eye_array(3, format="csr")
    comp = graph.likelihood_scores(gpu.xp.asarray(blocks), alone, 2).get()
    np.testing.assert_allclose(comp, graph.likelihood_scores(blocks, alone, 2), atol=1e-3)


def test_settings_that_force_no_anomalies_get_a_notice():
    flows = periodic_flows(np.random.default_rng(0))
    with pytest.warns(gpuad.Notice, match="best sparse part is zero"):
        result = gpuad.detect(
            flows, period=PERIOD, method="horpca", sparsity=30, tolerance=1e-6, max_iterations=500
        )
    assert np.abs(result.anomalies).max() < 1e-2


def test_a_graph_is_matched_by_name_and_changes_the_answer():
    frame = pd.DataFrame(periodic_flows(np.random.default_rng(0), series=4), columns=list("abcd"))
    call = {"period": PERIOD, "method": "lr-stss", "score": "likelihood"}
    ref = gpuad.detect(frame, graph=np.eye(4, k=1), **call).scores
    pd.testing.assert_frame_equal(
        gpuad.detect(frame, graph=nx.path_graph("dcba"), **call).scores, ref
    )
    assert not np.allclose(gpuad.detect(frame, graph=nx.path_graph("acbd"), **call).scores, ref)
    with pytest.raises(gpuad.InputError, match="auto takes no graph"):
        gpuad.detect(frame, graph=np.eye(4))

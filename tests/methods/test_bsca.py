from dataclasses import replace

import cvxpy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import gpuad
from gpuad.backend.devices import resolve_device, to_device, to_host
from gpuad.core.routing import Routing
from gpuad.datasets.lowrank import S1, S2
from gpuad.evaluation.metrics import auc
from gpuad.methods import cp
from gpuad.methods.bsca import steps
from tests.naive import bsca as naive


def make_problem(loads, matrix, weights, thresholds, ridge, coupling, device="cpu"):
    routing = Routing(sparse.csr_array(matrix), resolve_device(device, None))
    loads, weights, thresholds = (to_device(a, device) for a in (loads, weights, thresholds))
    curvature = routing.squared.to_flows(weights)
    return steps.Problem(loads, routing, weights, curvature, thresholds, ridge, coupling)


def random_problem(seed, shape):
    rng = np.random.default_rng(seed)
    cells, flows = (np.prod(shape[:-1]), shape[-1]), 7
    problem = make_problem(
        rng.exponential(size=cells) + 10 * (rng.random(cells) < 0.05),
        rng.random((shape[-1], flows)) * (rng.random((shape[-1], flows)) < 0.5),
        rng.lognormal(size=cells) * (rng.random(cells) < 0.8),
        rng.lognormal(-1, 1, (cells[0], flows)),
        rng.lognormal(-1),
        rng.lognormal(),
    )
    return problem, steps.start(problem, shape, int(rng.integers(1, 5)), seed)


@pytest.mark.parametrize("variant", ["plain", "weighted"])
@pytest.mark.parametrize("algorithm", ["alg1", "alg2"])
def test_reproduces_the_authors_iterates(data_dir, device, algorithm, variant):
    ref = np.load(data_dir / "bsca_iterates.npz")
    weighted = variant == "weighted"
    problem = make_problem(
        np.where(ref["observed"], ref["loads"], 0),
        ref["routing"],
        ref["observed"] * (ref["W"] ** 2 if weighted else 1.0),
        ref["M"] if weighted else np.full_like(ref["M"], ref["mu"]),
        float(ref["lam"]),
        float(ref["nu"]),
        device,
    )
    factors = tuple(to_device(ref[name], device) for name in ("Q2_0", "Q1_0", "P0"))
    model = cp.reconstruct(factors)
    anomalies, routed = (to_device(np.zeros_like(ref[name]), device) for name in ("M", "loads"))
    state = steps.State(factors, model, model, anomalies, routed)
    for iteration in range(4):
        augmented = algorithm == "alg2" and iteration > 0
        state = (steps.augmented_step if augmented else steps.weighted_step)(state, problem)
        arrays = (*state.factors, state.normal, state.anomalies)
        for name, comp in zip(("Q2", "Q1", "P", "X", "A"), arrays, strict=True):
            expected = ref[f"{algorithm}_{variant}_{name}"][iteration]
            np.testing.assert_allclose(to_host(comp), expected, atol=1e-6, rtol=0, err_msg=name)


@pytest.mark.parametrize("step", [steps.weighted_step, steps.augmented_step, steps.coordinate_step])
@settings(max_examples=15)
@given(
    seed=st.integers(0, 2**31),
    shape=st.lists(st.integers(2, 5), min_size=2, max_size=3).map(tuple),
    nonnegative=st.booleans(),
)
def test_the_objective_never_rises(step, seed, shape, nonnegative):
    problem, state = random_problem(seed, shape)
    problem = replace(problem, nonnegative=nonnegative)
    values = [naive.objective(state, problem)]
    for _ in range(6):
        state = step(state, problem)
        values.append(naive.objective(state, problem))
    assert np.all(np.diff(values) <= 1e-10 * values[0])
    assert values[-1] < values[0]


@pytest.mark.parametrize("step", [steps.weighted_step, steps.coordinate_step])
def test_the_matrix_forms_reach_the_convex_optimum(step):
    problem, _ = random_problem(3, (8, 5))
    state = steps.start(problem, (8, 5), 5, seed=0)
    for _ in range(1500):
        state = step(state, problem)
    normal, anomalies = cvxpy.Variable((8, 5)), cvxpy.Variable((8, 7))
    error = problem.loads - normal - anomalies @ problem.routing.dense.T
    cost = (
        cvxpy.sum(cvxpy.multiply(problem.weights, error**2)) / 2
        + problem.ridge * cvxpy.normNuc(normal)
        + cvxpy.sum(cvxpy.multiply(problem.thresholds, cvxpy.abs(anomalies)))
    )
    ref = cvxpy.Problem(cvxpy.Minimize(cost)).solve(solver="CLARABEL")
    assert naive.objective(state, problem) == pytest.approx(ref, rel=1e-4)


@pytest.mark.parametrize("method", ["tbsca", "tbsca-aug", "bsca", "bbcd"])
def test_accuracy_floor(method):
    scenario = S2.draw(np.random.default_rng(0))
    result = gpuad.detect(scenario.data, routing=scenario.routing, period=30, method=method)
    assert auc(result.scores, scenario.labels) > 0.6


def test_per_cell_weights_and_thresholds_reach_the_solver():
    scenario = S1.draw(np.random.default_rng(0))
    call = {"routing": scenario.routing, "period": 20, "method": "tbsca-aug"}
    thresholds = np.ones(scenario.anomalies.shape)
    thresholds[:, :40] = 1e9
    weights = np.ones(scenario.data.shape)
    weights[:5] = 0
    comp = gpuad.detect(scenario.data, thresholds=thresholds, weights=weights, **call).anomalies
    assert np.nanmax(np.abs(comp[:, :40])) == np.nanmax(np.abs(comp[:5])) == 0
    assert np.nanmax(np.abs(comp[5:, 40:])) > 0
    with pytest.raises(gpuad.InputError, match=r"weights has shape \(3, 3\)"):
        gpuad.detect(scenario.data, weights=np.ones((3, 3)), **call)

"""The solvers' fused updates, at sizes that reach their blocks, threads and fallbacks."""

import numpy as np
import pytest
from scipy import sparse

from gpuad_kernels import _cpu, _crew, descent
from gpuad_kernels._verify import relative_error
from gpuad_kernels.descent import cpu_ridge, plain
from gpuad_kernels.routes import by_rows


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("steps", "flows"), [(1541, 7), (1541, 61), (45, 29)])
def test_tasks_match_the_twin_and_threads_change_no_bit(monkeypatch, order, steps, flows):
    """Three blocks of steps, three by two groups of flows, and three groups alone."""
    rng = np.random.default_rng(0)
    matrix = rng.random((6, flows)) * np.triu(np.ones((6, flows)), 1)  # paths of 0 to 6 links
    routing = plain.dense_routing(matrix)
    rows = [by_rows(sparse.csr_array(each)) for each in (matrix.T, matrix)]
    (anomalies, thresholds), (loads, normal, weights) = (
        rng.random((count, steps, width)) for count, width in ((2, flows), (3, 6))
    )
    routed, curvature = routing.to_links(anomalies), routing.squared.to_flows(weights)
    cells = anomalies, routed, loads, normal, weights, curvature, thresholds
    given = [each.copy(order) for each in cells]
    monkeypatch.setattr(_crew, "MIN_OPERATIONS_A_PART", 1)
    answers = []
    for threads in (1, 3):
        with _cpu.limit_threads(threads):
            errors = descent.flow_errors(given[2], given[4], rows[0])
            answers.append((*descent.move_anomalies(*given, *rows), *errors))
    ref = *plain.move_anomalies(*cells, routing), *plain.flow_errors(loads, weights, routing)
    assert relative_error(answers[0], ref) < 1e-12
    assert relative_error(answers[1], answers[0]) == relative_error(given, cells) == 0


@pytest.mark.parametrize("rank", [1, 37, cpu_ridge.MAX_RANK + 1])
def test_a_ridge_system_of_any_rank_matches_the_twin(rank):
    rng = np.random.default_rng(0)
    rhs, *others = (rng.normal(size=(rows, rank)) for rows in (35, 6, 9))
    comp = descent.solve_ridge(rhs, others, 2.0)
    assert relative_error(comp, plain.solve_ridge(rhs, others, 2.0)) < 1e-10


def test_cells_that_do_not_fit_the_routing_are_refused():
    rows, cells = by_rows(sparse.eye_array(3)), np.ones((5, 4))
    with pytest.raises(ValueError, match="fit the routing"):
        descent.move_anomalies(*[cells] * 7, rows, rows)
    with pytest.raises(ValueError, match="one step"):
        descent.move_anomalies(*[np.ones((0, 3))] * 7, rows, rows)


def test_a_ridge_system_without_factors_is_refused():
    with pytest.raises(ValueError, match="one other factor"):
        descent.solve_ridge(np.ones((5, 4)), [], 1.0)

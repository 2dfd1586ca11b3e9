"""The BSCA objectives, summed cell by cell."""

from itertools import product

import numpy as np


def cp_model(factors):
    rows = [
        sum(
            np.prod([factor[i, r] for factor, i in zip(factors, index, strict=True)])
            for r in range(factors[0].shape[1])
        )
        for index in product(*(range(len(factor)) for factor in factors))
    ]
    return np.reshape(rows, (-1, len(factors[-1])))


def objective(state, problem):
    """Algorithm 2's, which is Algorithm 1's where X = C."""
    routing = problem.routing.matrix.toarray()
    model = cp_model(state.factors)
    total = problem.ridge / 2 * sum((factor**2).sum() for factor in state.factors)
    total += (problem.thresholds * np.abs(state.anomalies)).sum()
    for t, link in np.ndindex(problem.loads.shape):
        error = problem.loads[t, link] - state.normal[t, link] - routing[link] @ state.anomalies[t]
        total += problem.weights[t, link] * error**2 / 2
        total += problem.coupling * (state.normal[t, link] - model[t, link]) ** 2 / 2
    return total

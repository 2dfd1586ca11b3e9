"""The plain twins of the models: pure functions in array code, with NumPy's own solvers."""

from typing import Any

import numpy as np

from gpuad_kernels.tracking import ewma, hankel, subspace


def expect(memory: Any, row: np.ndarray, seen: np.ndarray, settings: Any) -> np.ndarray:
    """The normal values of the row. `seen` is 1 where it may be used, else 0."""
    if isinstance(memory, ewma.Memory):
        return memory.forecast
    if isinstance(memory, subspace.Memory):
        return memory.basis @ _fit(memory, row, seen, settings.robust)[0]
    by_step = _project(_slide(memory, row, seen), settings)[0] if seen.any() else memory.by_step
    return memory.by_link @ (by_step * memory.by_lag[-1])


def learn(memory: Any, row: np.ndarray, seen: np.ndarray, settings: Any) -> Any:
    """The memory after the row."""
    if isinstance(memory, ewma.Memory):
        correction = settings.rate * seen * (row - memory.forecast)
        slope = ewma.SLOPE_DAMPING * (memory.slope + settings.trend * correction)
        return ewma.Memory(memory.forecast + correction + slope, slope)
    if isinstance(memory, subspace.Memory):
        return _learn_subspace(memory, row, seen, settings)
    return _learn_hankel(_slide(memory, row, seen), settings)


def _solve(grams: np.ndarray, ridge: float, rhs: np.ndarray) -> np.ndarray:
    return np.linalg.solve(grams + ridge * np.eye(rhs.shape[-1]), rhs[..., None])[..., 0]


def _faded(totals: np.ndarray, counts: np.ndarray, forgetting: float) -> np.ndarray:
    return (totals.T * np.where(counts > 0, forgetting, 1)).T


def _fit(
    memory: subspace.Memory, row: np.ndarray, seen: np.ndarray, robust: bool
) -> tuple[np.ndarray, np.ndarray]:
    visible = memory.basis * seen[:, None]
    projector = _solve(visible.T @ visible, subspace.RIDGE, visible).T
    target = (row - memory.basis @ memory.coefficients) * seen
    change = projector @ target
    pull = target - visible @ change
    if robust:
        limit, pull = 1 + np.abs(pull).sum() / max(seen.sum(), 1) / 2, np.zeros_like(row)
        for _ in range(subspace.ADMM_ROUNDS):
            error = target - visible @ change + pull
            pull = np.clip(error, -limit, limit)
            change = projector @ (target - error + 2 * pull)
        pull = np.clip(target - visible @ change, -limit, limit)
    return memory.coefficients + change, pull


def _learn_subspace(
    memory: subspace.Memory, row: np.ndarray, seen: np.ndarray, settings: subspace.Settings
) -> subspace.Memory:
    fitted, pull = _fit(memory, row, seen, settings.robust)
    memory, basis = memory._replace(coefficients=fitted), memory.basis
    if settings.recursive:
        grams, sums = (_faded(old, seen, 1 - settings.rate) for old in (memory.grams, memory.sums))
        grams = grams + seen[:, None, None] * np.outer(fitted, fitted)
        sums = sums + np.outer(seen * row, fitted)
        basis = _solve(grams, subspace.PETRELS_RIDGE, sums + memory.first_basis)
        return memory._replace(basis=basis, grams=grams, sums=sums)
    pull = pull - basis @ (pull @ basis)
    size, distance = np.linalg.norm(fitted), np.linalg.norm(pull)
    if size and distance:
        angle, along = settings.rate * np.arctan2(distance, size), fitted / size
        move = (np.cos(angle) - 1) * (basis @ along) + np.sin(angle) * pull / distance
        basis = basis + np.outer(move, along)
    return memory._replace(basis=1.5 * basis - 0.5 * basis @ (basis.T @ basis))


def _slide(memory: hankel.Memory, row: np.ndarray, seen: np.ndarray) -> hankel.Memory:
    return memory._replace(
        slab=np.column_stack([memory.slab[:, 1:], row * seen]),
        mask=np.column_stack([memory.mask[:, 1:], seen]),
    )


def _project(memory: hankel.Memory, settings: hankel.Settings) -> tuple[np.ndarray, ...]:
    lags, weight = memory.by_lag, settings.hankel_weight
    grams = np.einsum("lw,li,lj->wij", memory.mask, memory.by_link, memory.by_link)
    projections = memory.slab.T @ memory.by_link
    terms = grams * lags[:, :, None] * lags[:, None, :]
    gram = terms.sum(axis=0) + weight * terms[:-1].sum(axis=0)
    shifted = np.einsum("wi,wij,wj->i", lags[:-1], grams[:-1], memory.by_step * lags[1:])
    rhs = (lags * projections).sum(axis=0) + weight * shifted
    return _solve(gram, settings.ridge, rhs), grams, projections


def _learn_hankel(memory: hankel.Memory, settings: hankel.Settings) -> hankel.Memory:
    forgetting, ridge, weight = settings
    by_step, grams, projections = _project(memory, settings)
    news, counts = grams * np.outer(by_step, by_step), memory.mask.sum(axis=0)
    news[:-1] *= 1 + weight
    lag_grams = _faded(memory.lag_grams, counts, forgetting) + news
    lag_sums = _faded(memory.lag_sums, counts, forgetting) + by_step * projections
    lags = np.empty_like(memory.by_lag)
    for lag in reversed(range(len(lags))):
        if lag + 1 < len(lags):
            lag_sums[lag] += weight * by_step * (grams[lag] @ (memory.by_step * lags[lag + 1]))
        lags[lag] = _solve(lag_grams[lag], ridge, lag_sums[lag] + ridge * memory.first_by_lag[lag])

    now, counts = by_step * lags, memory.mask.sum(axis=1)
    drift = memory.by_step * lags[1:] - now[:-1]
    news = np.einsum("lw,wi,wj->lij", memory.mask, now, now)
    news += weight * np.einsum("lw,wi,wj->lij", memory.mask[:, :-1], drift, drift)
    link_grams = _faded(memory.link_grams, counts, forgetting) + news
    link_sums = _faded(memory.link_sums, counts, forgetting) + memory.slab @ now
    return memory._replace(
        by_link=_solve(link_grams, ridge, link_sums + ridge * memory.first_by_link),
        by_step=by_step,
        by_lag=lags,
        link_grams=link_grams,
        link_sums=link_sums,
        lag_grams=lag_grams,
        lag_sums=lag_sums,
    )

"""The plain twin of the pursuit, which inverts the covariance anew for every reading."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from gpuad_kernels import pursuit
from gpuad_kernels.pursuit.step import MAX_UNDONE
from gpuad_kernels.routes import by_rows


def pursue_flows(
    residual: np.ndarray,
    present: np.ndarray,
    routing: np.ndarray,
    covariance: np.ndarray,
    prior: pursuit.Prior,
    most: int,
) -> tuple[np.ndarray, ...]:
    """One step at a time, on dense `routing` and `covariance`."""
    alone = np.einsum("lf,lf->f", routing, np.linalg.solve(covariance, routing))
    steps = [
        _pursue_step(row[seen], routing[seen], covariance[seen][:, seen], alone, prior, t, most)
        for t, (row, seen) in enumerate(zip(residual, present, strict=True))
    ]
    return tuple(np.array(steps).transpose(1, 0, 2))


def _pursue_step(
    residual: np.ndarray,
    routing: np.ndarray,
    covariance: np.ndarray,
    alone: np.ndarray,
    prior: pursuit.Prior,
    t: int,
    most: int,
) -> np.ndarray:
    flows = range(routing.shape[1])
    log_odds, floors = prior.log_odds[t], -prior.levels * prior.relative_load[t]
    chosen, undone = np.zeros(len(flows)), np.zeros(len(flows), bool)
    rivals = np.full(len(flows), -pursuit.MAX_RIVAL_GAP)
    members: list[int] = []  # as they were chosen: of two impossible flows, the first is undone
    while True:
        pulls, precisions = np.zeros((2, len(flows)))
        for flow in flows:
            others = np.where(np.array(flows) == flow, 0, chosen)
            weights = np.linalg.solve(covariance + routing * others @ routing.T, routing[:, flow])
            pulls[flow], precisions[flow] = weights @ residual, weights @ routing[:, flow]
        told = (precisions > pursuit.MIN_PRECISION_SHARE * alone) | (chosen > 0)
        precisions = np.where(told, precisions, 1)
        sizes, readings = pulls / precisions * told, pulls / np.sqrt(precisions) * told
        possible = np.maximum(sizes, floors)
        k = precisions * np.maximum(prior.variances, possible**2)
        fit = precisions * (sizes**2 - (sizes - possible) ** 2)
        falls = np.clip((1 - readings) / 2, 0, 1) * prior.log_rise_odds
        ratios = ((fit * k / (1 + k) - np.log1p(k)) / 2 - falls) * told
        impossible = (floors - sizes) * np.sqrt(precisions) > 2
        odds = np.where(impossible, -pursuit.MAX_RIVAL_GAP, ratios + log_odds)
        needless = (chosen > 0) & (odds < 0)
        wanted = told & (chosen == 0) & ~undone & (odds > 0)
        if needless.any() and undone.sum() < MAX_UNDONE:
            worst = members.pop(np.argmin(odds[members]))
            chosen[worst], undone[worst] = 0, True
        elif wanted.any() and np.count_nonzero(chosen) < most:
            best = np.argmax(np.where(wanted, odds, -np.inf))
            bound = readings**2 / 2 + log_odds + np.maximum(-prior.log_rise_odds, 0)
            near = told & (chosen == 0) & (bound > odds[best] - pursuit.MAX_RIVAL_GAP)
            lost = np.minimum(ratios - odds[best], -log_odds)
            rivals = np.where(near, np.maximum(rivals, lost), rivals)
            chosen[best] = max(prior.variances[best], sizes[best] ** 2)
            members.append(int(best))
        else:
            shrunk = sizes * chosen * precisions / (1 + chosen * precisions)
            return np.array(
                [shrunk, readings, np.where(chosen > 0, ratios, np.maximum(ratios, rivals))]
            )


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[tuple[str, Any, tuple[Any, ...], Any]]:
    """Small inputs with the twin's answers."""
    steps, links, flows = 40, 7, 10
    routing = (rng.random((links, flows)) < 0.35) * rng.uniform(0.5, 1, (links, flows))
    routing[:, -1] = 0
    planted = rng.normal(0, 12, (steps, flows)) * (rng.random((steps, flows)) < 0.2)
    present = rng.random((steps, links)) > 0.15
    residual = ((planted + rng.normal(size=planted.shape)) @ routing.T * present).astype(dtype)
    starts, crossed, shares = by_rows(sparse.csr_array(routing.T.astype(dtype)))
    bounds = (-5, -3, planted.shape), (10, 20, flows), (5, 15, flows), (0.5, 1.5, steps), (1, 1, 1)
    prior = pursuit.Prior(*(np.asarray(rng.uniform(*bound), dtype) for bound in bounds))
    full = routing @ routing.T + 0.3 * np.eye(links)
    for label, covariance in (("full", full), ("diagonal", np.diag(np.diag(full)))):
        inverse = np.linalg.inv(covariance)
        pulls = (residual @ inverse @ routing).astype(dtype)
        precisions = np.einsum("lf,lf->f", routing, inverse @ routing).astype(dtype)
        stored = (inverse if label == "full" else np.diag(inverse)[None]).astype(dtype)
        args = residual, present, pulls, (starts, crossed, shares), stored, precisions, tuple(prior)
        answer = pursue_flows(residual, present, routing, covariance, prior, 3)
        yield f"pursue_flows, {label}", _pursue, args, answer


def _pursue(
    residual: Any, present: Any, pulls: Any, paths: Any, inverse: Any, precisions: Any, prior: Any
) -> pursuit.Explanation:
    network = pursuit.Network(paths, inverse, precisions)
    return pursuit.pursue_flows(residual, present, pulls, network, pursuit.Prior(*prior), 3)

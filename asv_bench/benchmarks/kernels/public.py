"""Each public kernel on the CPU, beside the best that JAX, torch and NumPy make of the same job."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import torch

from ..harness.kernel import Kernel, Work
from ..harness.peers import in_jax, peer_library
from . import ranking, spd, tensor

LIBRARIES = "JAX, torch or NumPy"


def jax_numpy(device: str) -> Any:
    if device != "cpu":
        raise NotImplementedError("The peers run on the CPU.")
    return peer_library("jax.numpy")


def in_each(formula: Callable[..., Any], jnp: Any, *arrays: np.ndarray) -> list[Callable[[], Any]]:
    """`formula(xp, *arrays)` in the three libraries."""
    return [
        in_jax(partial(formula, jnp), *arrays),
        partial(formula, torch, *map(torch.from_numpy, arrays)),
        partial(formula, np, *arrays),
    ]


class Mttkrp(Kernel):
    """All three modes, against one jitted function of three einsums."""

    sizes: ClassVar = tensor.labelled(((144, 288, 28), 32))
    peer = "JAX"

    def work(self, device: str, precision: str, shape: tuple[int, ...], rank: int) -> Work:
        jnp = jax_numpy(device)
        cells, factors = tensor.problem(device, precision, shape, rank)

        def einsums(cells: Any, a: Any, b: Any, c: Any) -> list[Any]:
            return [
                jnp.einsum("ijk,jr,kr->ir", cells, b, c),
                jnp.einsum("ijk,ir,kr->jr", cells, a, c),
                jnp.einsum("ijk,ir,jr->kr", cells, a, b),
            ]

        ours = tensor.Mttkrp().work(device, precision, shape, rank)
        return replace(ours, peers=[in_jax(einsums, cells, *factors)])


class KhatriRao(Kernel):
    sizes: ClassVar = tensor.labelled(((144, 288), 32))
    peer = LIBRARIES

    def work(self, device: str, precision: str, shape: tuple[int, ...], rank: int) -> Work:
        jnp, (_, factors) = jax_numpy(device), tensor.problem(device, precision, shape, rank)

        def broadcast(xp: Any, a: Any, b: Any) -> Any:
            return (a[:, None] * b).reshape(-1, rank)

        ours = tensor.KhatriRao().work(device, precision, shape, rank)
        return replace(ours, peers=in_each(broadcast, jnp, *factors))


class SolveSpd(Kernel):
    sizes: ClassVar = spd.labelled((4096, 16))
    peer = LIBRARIES

    def work(self, device: str, precision: str, batch: int, n: int) -> Work:
        jnp, (_, gram, rhs) = jax_numpy(device), spd.systems(device, precision, batch, n)
        vmap, linalg = peer_library("jax").vmap, peer_library("jax.scipy.linalg")
        ways = jnp.linalg.solve, lambda a, b: linalg.cho_solve(linalg.cho_factor(a), b)
        ours = spd.SolveSpd().work(device, precision, batch, n)
        return replace(ours, peers=[*ours.peers, *(in_jax(vmap(way), gram, rhs) for way in ways)])


class Auc(Kernel):
    """The libraries sort the negatives, and look the positives up among them."""

    sizes: ClassVar = ranking.labelled((10_000, 1_000_000))
    peer = "JAX, torch, NumPy or rapidstats"

    def work(self, device: str, precision: str, positives: int, total: int) -> Work:
        jnp, metrics = jax_numpy(device), peer_library("rapidstats.metrics")
        scores, labels = ranking.problem(precision, positives, total)

        def look_up(xp: Any, scores: Any, labels: Any) -> Any:
            if xp is jnp:  # Its shapes must be known beforehand.
                ranked = xp.sort(scores[xp.flatnonzero(~labels, size=total - positives)])
                sought = scores[xp.flatnonzero(labels, size=positives)]
            else:
                ranked, sought = xp.sort(scores[~labels]), scores[labels]
            ranked = ranked.values if xp is torch else ranked
            wins = sum(xp.searchsorted(ranked, sought, side=side) for side in ("left", "right"))
            return xp.asarray(wins.sum(), dtype=xp.float64) / (2 * positives * (total - positives))

        peers = [*in_each(look_up, jnp, scores, labels), lambda: metrics.roc_auc(labels, scores)]
        return replace(ranking.Auc().work(device, precision, positives, total), peers=peers)


class SoftAuc(Kernel):
    """The value and its gradient. The libraries visit every pair."""

    sizes: ClassVar = ranking.SoftAuc.sizes
    peer = LIBRARIES

    def work(self, device: str, precision: str, positives: int, total: int, *exact: bool) -> Work:
        jnp, (scores, labels) = jax_numpy(device), ranking.problem(precision, positives, total)
        pairs = positives * (total - positives)
        order = np.argsort(~labels, kind="stable")

        def dense(xp: Any, scores: Any, order: Any, places: Any) -> tuple[Any, Any]:
            halved = scores[order] * (ranking.BETA / 2)
            tanh = xp.tanh(halved[:positives, None] - halved[positives:])
            slopes = 1 - tanh * tanh
            gradient = xp.concatenate([slopes.sum(axis=1), -slopes.sum(axis=0)])
            return (1 + tanh.mean()) / 2, gradient[places] * (ranking.BETA / 4 / pairs)

        ours = ranking.SoftAuc().work(device, precision, positives, total, *exact)
        return replace(ours, peers=in_each(dense, jnp, scores, order, np.argsort(order)))

"""Our kernels as torch operators, over DLPack with no copy, with hand-written adjoints.

A backward pass keeps only the inputs, and a solve's Cholesky factor: no Khatri-Rao product and no
matrix of pairs. Solves and the soft AUC can be differentiated once.
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import Any

import torch
from torch import Tensor
from torch.library import custom_op

import gpuad_kernels
from gpuad.backend import algebra, rows
from gpuad.backend.arrays import Array, namespace
from gpuad.backend.dlpack import from_torch, to_torch, torch_stream
from gpuad.backend.rows import RowSystems, iterates, sum_other_times
from gpuad.backend.threads import serial
from gpuad_kernels import spd
from gpuad_kernels.descent import plain as descent
from gpuad_kernels.descent.ridge import ridge_gram
from gpuad_kernels.layer import plain as layer
from gpuad_kernels.slices import plain as slices


def _bridge(kernel: Callable[..., Sequence[Array]], *tensors: Tensor) -> Any:
    # torch has the cores, and a second pool of spinning threads would stall both.
    with torch_stream(tensors[0]), serial():
        arrays = kernel(*map(from_torch, tensors))
        return tuple(to_torch(namespace(a).asarray(a, order="C")) for a in arrays)


def _with(others: Sequence[Any], mode: int, own: Any) -> list[Any]:
    return [*others[:mode], own, *others[mode:]]


def _without(factors: Sequence[Any], mode: int) -> list[Any]:
    return [*factors[:mode], *factors[mode + 1 :]]


def _contract_each(cells: Tensor, factors: Sequence[Tensor], skip: int = -1) -> list[Tensor]:
    """The gradient of <cells, the factors' tensor> by each factor but one."""
    *times, series = factors
    by_step = series.T @ cells.reshape(-1, len(series)).T
    gradients = [sum_other_times(by_step, times, m) for m in range(len(times)) if m != skip]
    return gradients if skip == len(times) else [*gradients, mttkrp(cells, times, len(times))]


@custom_op("gpuad::reconstruct", mutates_args=())
def reconstruct(factors: list[Tensor]) -> Tensor:
    """The CP tensor of (size, rank) factors, unfolded to (all modes but the last, the last)."""
    return _bridge(lambda *arrays: [rows.reconstruct(*arrays)], *factors)[0]


@reconstruct.register_fake
def _(factors: list[Tensor]) -> Tensor:
    return factors[0].new_empty(prod(f.shape[0] for f in factors[:-1]), factors[-1].shape[0])


def _reconstruct_backward(context: Any, gradient: Tensor) -> Any:
    factors = context.saved_tensors
    return _contract_each(gradient.reshape([f.shape[0] for f in factors]), factors)


def _reconstruct_context(ctx: Any, inputs: Any, output: Any) -> None:
    ctx.save_for_backward(*inputs[0])


reconstruct.register_autograd(_reconstruct_backward, setup_context=_reconstruct_context)


@custom_op("gpuad::mttkrp", mutates_args=())
def mttkrp(cells: Tensor, others: list[Tensor], mode: int) -> Tensor:
    """`gpuad_kernels.mttkrp`, given the factors of all modes but `mode`."""

    def kernel(cells: Array, *others: Array) -> list[Array]:
        return [gpuad_kernels.mttkrp(cells, _with(others, mode, None), mode)]

    return _bridge(kernel, cells, *others)[0]


@mttkrp.register_fake
def _(cells: Tensor, others: list[Tensor], mode: int) -> Tensor:
    return cells.new_empty(cells.shape[mode], others[0].shape[1])


def _mttkrp_backward(context: Any, gradient: Tensor) -> Any:
    cells, *others = context.saved_tensors
    factors = _with(others, context.mode, gradient)
    by_cell = reconstruct(factors).reshape(cells.shape)
    return by_cell, _contract_each(cells, factors, context.mode), None


def _mttkrp_context(ctx: Any, inputs: Any, output: Any) -> None:
    cells, others, ctx.mode = inputs
    ctx.save_for_backward(cells, *others)


mttkrp.register_autograd(_mttkrp_backward, setup_context=_mttkrp_context)


def _factor_and_solve(grams: Array, rhs: Array) -> tuple[Array, Array]:
    cholesky = spd.factor_spd(grams, check=False)
    return spd.solve_factored(cholesky, rhs), cholesky


@custom_op("gpuad::solve_factored", mutates_args=())
def _solve_factored(cholesky: Tensor, rhs: Tensor) -> Tensor:
    return _bridge(lambda *arrays: [spd.solve_factored(*arrays)], cholesky, rhs)[0]


@_solve_factored.register_fake
def _(cholesky: Tensor, rhs: Tensor) -> Tensor:
    return rhs.new_empty(rhs.shape)


@custom_op("gpuad::solve_spd", mutates_args=())
def solve_spd(grams: Tensor, rhs: Tensor) -> tuple[Tensor, Tensor]:
    """The solutions (batch, n, k) of `gpuad_kernels.solve_spd`, and the Cholesky factors."""
    return _bridge(_factor_and_solve, grams, rhs)


@solve_spd.register_fake
def _(grams: Tensor, rhs: Tensor) -> tuple[Tensor, Tensor]:
    return rhs.new_empty(rhs.shape), grams.new_empty(grams.shape)


def _solve_backward(context: Any, gradient: Tensor, _: Any) -> Any:
    solution, cholesky = context.saved_tensors
    adjoint = _solve_factored(cholesky, gradient)
    # Only the lower triangle is read, so it answers for the upper one too.
    by_entry = torch.cat([adjoint, solution], 2) @ torch.cat([-solution, -adjoint], 2).mT
    by_entry.diagonal(dim1=1, dim2=2).div_(2)
    return by_entry.tril_(), adjoint


def _solve_context(ctx: Any, inputs: Any, output: Any) -> None:
    ctx.mark_non_differentiable(output[1])
    ctx.save_for_backward(*output)


solve_spd.register_autograd(_solve_backward, setup_context=_solve_context)


@custom_op("gpuad::solve_rows", mutates_args=())
def solve_rows(
    weights: Tensor, target: Tensor, ridge: Tensor, others: list[Tensor], mode: int
) -> tuple[Tensor, Tensor]:
    """One factor by weighted ridge regression on the `others`, and the factorised systems."""

    def kernel(weights: Array, target: Array, ridge: Array, *others: Array) -> Sequence[Array]:
        factors = _with(others, mode, None)
        systems = RowSystems(weights, factors, mode, ridge)
        factorised = systems.factorise()
        return systems.solve(
            gpuad_kernels.mttkrp(weights * target, factors, mode), factorised
        ), factorised

    return _bridge(kernel, weights, target, ridge, *others)


@solve_rows.register_fake
def _(
    weights: Tensor, target: Tensor, ridge: Tensor, others: list[Tensor], mode: int
) -> tuple[Tensor, Tensor]:
    size, rank = weights.shape[mode], others[0].shape[1]
    systems = 1 if iterates(rank, weights.is_cuda) else size
    return weights.new_empty(size, rank), weights.new_empty(systems, rank, rank)


@custom_op("gpuad::solve_rows_again", mutates_args=())
def _solve_rows_again(
    rhs: Tensor, factorised: Tensor, weights: Tensor, ridge: Tensor, others: list[Tensor], mode: int
) -> Tensor:
    def kernel(rhs: Array, factorised: Array, weights: Array, ridge: Array, *others: Array) -> Any:
        return [RowSystems(weights, _with(others, mode, None), mode, ridge).solve(rhs, factorised)]

    return _bridge(kernel, rhs, factorised, weights, ridge, *others)[0]


@_solve_rows_again.register_fake
def _(rhs: Tensor, *others: Any) -> Tensor:
    return rhs.new_empty(rhs.shape)


def _rows_backward(context: Any, gradient: Tensor, _: Any) -> Any:
    """Each Gram matrix's gradient has rank one, so that none is ever formed."""
    solution, factorised, weights, target, ridge, *others = context.saved_tensors
    mode = context.mode
    adjoint = _solve_rows_again(gradient, factorised, weights, ridge, others, mode)
    fitted, probing = _with(others, mode, solution), _with(others, mode, adjoint)
    residual = target - reconstruct(fitted).reshape(target.shape)
    probe = reconstruct(probing).reshape(target.shape)
    by_target = weights * probe
    gains = _contract_each(weights * residual, probing, mode)
    losses = _contract_each(by_target, fitted, mode)
    by_factor = [gain - loss for gain, loss in zip(gains, losses, strict=True)]
    return probe * residual, by_target, -(adjoint * solution).sum(), by_factor, None


def _rows_context(ctx: Any, inputs: Any, output: Any) -> None:
    weights, target, ridge, others, ctx.mode = inputs
    ctx.mark_non_differentiable(output[1])
    ctx.save_for_backward(*output, weights, target, ridge, *others)


solve_rows.register_autograd(_rows_backward, setup_context=_rows_context)


@custom_op("gpuad::soft_auc", mutates_args=())
def soft_auc(scores: Tensor, labels: Tensor, beta: float, exact: bool) -> tuple[Tensor, Tensor]:
    """The value and the gradient of `gpuad_kernels.soft_auc`."""

    def kernel(scores: Array, labels: Array) -> list[Array]:
        value, gradient = gpuad_kernels.soft_auc(scores, labels, beta, exact=exact)
        return [namespace(scores).asarray(value, dtype=scores.dtype), gradient]

    return _bridge(kernel, scores, labels)


@soft_auc.register_fake
def _(scores: Tensor, labels: Tensor, beta: float, exact: bool) -> tuple[Tensor, Tensor]:
    return scores.new_empty(()), scores.new_empty(scores.shape)


def _auc_backward(context: Any, gradient: Tensor, _: Any) -> Any:
    return gradient * context.saved_tensors[0], None, None, None


def _auc_context(ctx: Any, inputs: Any, output: Any) -> None:
    ctx.mark_non_differentiable(output[1])
    ctx.save_for_backward(output[1])


soft_auc.register_autograd(_auc_backward, setup_context=_auc_context)


class Route(torch.autograd.Function):
    """A product with the routing, given as a function on arrays together with its adjoint."""

    @staticmethod
    def forward(ctx: Any, cells: Tensor, product: Any, adjoint: Any) -> Tensor:
        ctx.products = adjoint, product
        return _bridge(lambda array: [product(array)], cells)[0].to(cells.dtype)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Any:
        return Route.apply(gradient, *ctx.products), None, None


@algebra.reconstruct.register(Tensor)
def _(*factors: Tensor) -> Tensor:
    return reconstruct(list(factors))


@algebra.sum_all_times.register(Tensor)
def _(cells: Tensor, times: Sequence[Tensor]) -> Tensor:
    return mttkrp(cells.reshape(*map(len, times), -1), list(times), len(times))


@algebra.solve_ridge.register(Tensor)
def _(rhs: Tensor, others: Sequence[Tensor], ridge: Any) -> Tensor:
    return solve_spd(ridge_gram(others, ridge), rhs.T[None])[0][0].T


@algebra.solve_rows.register(Tensor)
def _(weights: Tensor, target: Tensor, factors: Sequence[Tensor], mode: int, ridge: Any) -> Tensor:
    ridge = torch.as_tensor(ridge, dtype=weights.dtype, device=weights.device)
    return solve_rows(weights, target, ridge, _without(factors, mode), mode)[0]


algebra.by_series.register(Tensor, Tensor.contiguous)
for _twins, _names in (
    (descent, ("blend", "flow_errors", "move_anomalies")),
    (layer, ("bounded_exp",)),
    (slices, ("slice_variances", "slice_peaks")),
):
    for _name in _names:
        getattr(algebra, _name).register(Tensor, partial(getattr(_twins, _name), xp=torch))

"""Running a chain of NumPy operations on a GPU in as few launches as it allows.

`cupy.fuse` would give Python's numbers the smallest type that holds them, even float16, and its
results are always in C's order. Here types and order are NumPy's.
"""

import sys
from collections.abc import Callable
from functools import cache, lru_cache, wraps
from typing import Any, TypeVar, cast

import numpy as np

from gpuad.backend.kernel_source import PREAMBLE, Source
from gpuad.backend.tracing import Kind, Launch, Trace, View
from gpuad_kernels._arrays import Array, on_gpu

Function = TypeVar("Function", bound=Callable[..., Any])


def fuse(function: Function) -> Function:
    """Let a function that is written for NumPy take CuPy arrays too.

    It may use what `tracing.Term` has: arithmetic, `np.where`, `np.clip`, reductions and basic
    indexing. Its other arguments must be hashable, and it returns an array or a plain tuple of
    them. What it changes in place it must also return, since a GPU gives a new array.
    """

    @wraps(function)
    def run(*args: Any) -> Any:
        if type(args[0]) is np.ndarray or not (arrays := list(filter(on_gpu, args))):
            return function(*args)
        kinds = (Kind(arg.shape, arg.dtype) if on_gpu(arg) else arg for arg in args)
        trace, results = _trace(function, *kinds)
        slots = trace.constants | dict(enumerate(arrays))
        for step in trace.steps:
            found = _run_step(step, function.__name__, [slots[slot] for slot in step.inputs])
            slots.update(zip(step.outputs, found, strict=True))
        return slots[results] if isinstance(results, int) else tuple(map(slots.get, results))

    return cast(Function, run)


@lru_cache(maxsize=1024, typed=True)
def _trace(function: Callable[..., Any], *kinds: Any) -> tuple[Trace, int | list[int]]:
    """The steps, and the slots of the results. The arrays have the first slots."""
    trace = Trace()
    found = function(*(trace.array(*kind) if isinstance(kind, Kind) else kind for kind in kinds))
    slots = trace.store(*found) if isinstance(found, tuple) else trace.store(found)[0]
    return trace, slots


def _run_step(step: Launch | View, name: str, inputs: list[Any]) -> list[Array]:
    if isinstance(step, View):
        return [step.take(*inputs)]
    kernel, cupy = _kernel(step.source, name), sys.modules["cupy"]
    strides: Any = next((each.strides for each in inputs if each.shape == step.shape), ())
    by_columns = step.reduction is None and len(strides) == 2 and 0 < strides[0] < strides[1]
    outputs = [cupy.empty(step.shape, dtype, "F" if by_columns else "C") for dtype in step.dtypes]
    if by_columns:  # CuPy's threads go along the last axis, which should lie together.
        kernel(*(cupy.atleast_2d(each).T if each.ndim else each for each in (*inputs, *outputs)))
    elif step.reduction is None:
        kernel(*inputs, *outputs)
    else:
        kernel(*inputs, *outputs, axis=step.reduction.axis, keepdims=step.reduction.keepdims)
    return outputs


@cache
def _kernel(source: Source, name: str) -> Any:
    cupy, parameters = sys.modules["cupy"], (source.inputs, source.outputs)
    if source.totals is None:
        return cupy.ElementwiseKernel(*parameters, source.body, name, preamble=PREAMBLE)
    totals = source.totals
    return cupy.ReductionKernel(
        *parameters,
        map_expr=totals.of_cell,
        reduce_expr=totals.of_two,
        post_map_expr=source.body,
        identity=totals.of_none,
        name=name,
        reduce_type="Totals",
        preamble=PREAMBLE + totals.declaration,
    )

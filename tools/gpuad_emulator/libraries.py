"""NumPy and SciPy in place of cuBLAS, cuSOLVER, cuFFT and Thrust, which come as machine code."""

import ctypes
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from . import counting, device, problems

_CUBLAS_CONSTANTS = {
    **{"OP_N": 0, "OP_T": 1, "OP_C": 2, "FILL_MODE_LOWER": 0, "FILL_MODE_UPPER": 1},
    **{"DIAG_NON_UNIT": 0, "DIAG_UNIT": 1, "SIDE_LEFT": 0, "SIDE_RIGHT": 1},
    **{"GEMM_DEFAULT": -1, "GEMM_DEFAULT_TENSOR_OP": 99},
    **{"COMPUTE_32F": 68, "COMPUTE_32F_PEDANTIC": 69, "COMPUTE_32F_FAST_TF32": 77},
    **{"COMPUTE_64F": 70, "COMPUTE_64F_PEDANTIC": 71},
}


def _view(
    address: int, dtype: Any, shape: Sequence[int], strides: Sequence[int] | None = None
) -> np.ndarray:
    """Device memory as a NumPy array. Strides count items."""
    itemsize = np.dtype(dtype).itemsize
    items = int(np.prod(shape))
    if strides is not None:
        items = items and 1 + sum(
            (side - 1) * step for side, step in zip(shape, strides, strict=True)
        )
        strides = [step * itemsize for step in strides]
    memory = (ctypes.c_char * (items * itemsize)).from_address(int(address))
    return np.ndarray(shape, dtype, memory, strides=strides)


def _matrix(
    address: int, dtype: str, rows: int, columns: int, leading: int, flip: int = 0
) -> np.ndarray:
    """A column-major matrix, which has this shape once it is transposed if `flip` says so."""
    if flip:
        return _matrix(address, dtype, columns, rows, leading).T
    if leading < max(1, rows):
        raise ValueError(f"cuBLAS refuses a leading dimension of {leading} for {rows} rows.")
    return _view(address, dtype, (rows, columns), (1, leading))


def _dtype(*codes: int) -> str:
    if set(codes) not in ({0}, {1}):
        problems.unsupported(f"cuBLAS gemm for the data types {codes}; it has float32 and float64")
    return "fd"[codes[0]]


def _multiply(
    dtype: str, layout: Sequence[int], scales: Sequence[int], batch: Iterable[Sequence[int]]
) -> None:
    """c = alpha a b + beta c for the addresses (a, b, c) in `batch`."""
    counting.add("library_calls")
    flip_a, flip_b, m, n, k, lda, ldb, ldc = layout
    alpha, beta = (_view(address, dtype, ())[()] for address in scales)
    with np.errstate(all="ignore"):
        for a, b, c in batch:
            product = alpha * (
                _matrix(a, dtype, m, k, lda, flip_a) @ _matrix(b, dtype, k, n, ldb, flip_b)
            )
            target = _matrix(c, dtype, m, n, ldc)
            target[...] = product + beta * target if beta else product


def _gemm(_handle: int, *args: int) -> None:
    *shape, alpha, a, a_type, lda, b, b_type, ldb, beta, c, c_type, ldc, _compute, _algorithm = args
    _multiply(_dtype(a_type, b_type, c_type), (*shape, lda, ldb, ldc), (alpha, beta), [(a, b, c)])


def _gemm_strided(_handle: int, *args: int) -> None:
    shape, alpha, beta, count = args[:5], args[5], args[14], args[19]
    starts, types, leading, strides = zip(args[6:10], args[10:14], args[15:19], strict=True)
    dtype = _dtype(*types)
    batch = (
        np.array(starts) + np.arange(count)[:, None] * np.array(strides) * np.dtype(dtype).itemsize
    )
    _multiply(dtype, (*shape, *leading), (alpha, beta), batch)


def _gemm_batched(dtype: str, _handle: int, *args: int) -> None:
    *shape, alpha, a, lda, b, ldb, beta, c, ldc, count = args
    batch = zip(*(_view(table, "u8", (count,)) for table in (a, b, c)), strict=True)
    _multiply(dtype, (*shape, lda, ldb, ldc), (alpha, beta), batch)


def _geam(dtype: str, _handle: int, flip_a: int, flip_b: int, m: int, n: int, *args: int) -> None:
    """c = alpha a + beta b, by which CuPy changes a matrix's order."""
    counting.add("library_calls")
    alpha, a, lda, beta, b, ldb, c, ldc = args
    total = _view(alpha, dtype, ()) * _matrix(a, dtype, m, n, lda, flip_a)
    if factor := _view(beta, dtype, ())[()]:
        total += factor * _matrix(b, dtype, m, n, ldb, flip_b)
    _matrix(c, dtype, m, n, ldc)[...] = total


def _addresses(first: int, count: int | None) -> Iterable[int]:
    """Those of a batch's matrices, which `first` lists; or, with no `count`, `first` itself."""
    return [first] if count is None else _view(first, "u8", (count,))


def _trsm(dtype: str, _handle: int, *args: int, count: int | None = None) -> None:
    from scipy.linalg.blas import get_blas_funcs

    counting.add("library_calls")
    side, upper, flip, unit, m, n, alpha, a, lda, b, ldb = args
    trsm, order = get_blas_funcs("trsm", dtype=dtype), n if side else m
    for left, right in zip(_addresses(a, count), _addresses(b, count), strict=True):
        factor, target = _matrix(left, dtype, order, order, lda), _matrix(right, dtype, m, n, ldb)
        target[...] = trsm(
            _view(alpha, dtype, ()),
            factor,
            target,
            side=side,
            lower=not upper,
            trans_a=flip,
            diag=unit,
        )


def _potrf(dtype: str, _handle: int, *args: int, count: int | None = None) -> None:
    from scipy.linalg.lapack import get_lapack_funcs

    counting.add("library_calls")
    upper, n, a, lda, *_workspace, info = args
    potrf, status = get_lapack_funcs("potrf", dtype=dtype), _view(info, "i4", (count or 1,))
    for index, address in enumerate(_addresses(a, count)):
        matrix = _matrix(address, dtype, n, n, lda)
        matrix[...], status[index] = potrf(matrix, lower=not upper, clean=0)


def _batched(routine: Callable[..., None], *args: Any) -> None:
    routine(*args[:-1], count=args[-1])


def _stand_in(name: str, members: dict[str, Any]) -> ModuleType:
    """A module with these members, whose other functions raise an error that names them."""

    def missing(member: str) -> Any:
        if member.startswith("_"):
            raise AttributeError(member)
        return problems.refusal(f"the library call {name.split('.')[-1]}.{member}")

    module = sys.modules[name] = ModuleType(name)
    vars(module).update(members, __getattr__=missing)
    return module


def replace_low_level(libs: ModuleType) -> None:
    handles = {
        "create": device.new_handle,
        "destroy": lambda *_: None,
        "setStream": lambda *_: None,
    }
    cublas: dict[str, Any] = {f"CUBLAS_{name}": value for name, value in _CUBLAS_CONSTANTS.items()}
    cublas |= {"gemmEx": _gemm, "gemmStridedBatchedEx": _gemm_strided}
    cusolver: dict[str, Any] = {}
    for prefix, dtype in (("s", "f"), ("d", "d")):
        cublas[f"{prefix}gemmBatched"] = partial(_gemm_batched, dtype)
        cublas[f"{prefix}geam"] = partial(_geam, dtype)
        cublas[f"{prefix}trsm"] = partial(_trsm, dtype)
        cublas[f"{prefix}trsmBatched"] = partial(_batched, _trsm, dtype)
        cusolver[f"{prefix}potrf"] = partial(_potrf, dtype)
        cusolver[f"{prefix}potrfBatched"] = partial(_batched, _potrf, dtype)
        cusolver[f"{prefix}potrf_bufferSize"] = lambda *_: 1
    for name, members in (("cublas", cublas), ("cusolver", cusolver)):
        setattr(libs, name, _stand_in(f"{libs.__name__}.{name}", handles | members))


def _sort(dtype: Any, data: int, _keys: int, shape: Sequence[int]) -> None:
    counting.add("library_calls")
    _view(data, dtype, shape).sort(axis=-1)


def _argsort(dtype: Any, order: int, data: int, _keys: int, shape: Sequence[int]) -> None:
    counting.add("library_calls")
    _view(order, "i8", shape)[...] = _view(data, dtype, shape).argsort(axis=-1, kind="stable")


def _on_host(
    cupy: ModuleType, function: Callable[..., Any], order: str = "C"
) -> Callable[..., Any]:
    """A NumPy function made to take and give CuPy arrays, with no transfer counted."""

    def host(array: Any) -> np.ndarray:
        memory = array.data.mem
        if not array.size:
            return np.empty(array.shape, array.dtype)
        whole = _view(memory.ptr, "u1", (memory.size,))
        return np.ndarray(
            array.shape, array.dtype, whole, array.data.ptr - memory.ptr, array.strides
        )

    def to_device(result: np.ndarray) -> Any:
        array = cupy.empty(result.shape, result.dtype, order)
        host(array)[...] = result
        return array

    def call(*args: Any, **options: Any) -> Any:
        counting.add("library_calls")
        if not isinstance(args[0], cupy.ndarray):
            raise TypeError(f"{function.__name__} needs a CuPy array, not {type(args[0])}.")
        result = function(
            *(host(arg) if isinstance(arg, cupy.ndarray) else arg for arg in args), **options
        )
        return tuple(map(to_device, result)) if isinstance(result, tuple) else to_device(result)

    return call


def replace_high_level(cupy: ModuleType) -> None:
    _stand_in("cupyx.cusolver", {"check_availability": lambda _name: True})
    # A sparse matrix can be held and moved, but not multiplied.
    members = {"MatDescriptor": SimpleNamespace(create=object)}
    vars(import_module("cupyx"))["cusparse"] = _stand_in("cupyx.cusparse", members)
    thrust = cupy.cuda.thrust
    thrust.sort, thrust.argsort = _sort, _argsort
    thrust.lexsort = problems.refusal("the library call thrust.lexsort")
    cupy.linalg.eigh = _on_host(cupy, np.linalg.eigh, "F")
    for name in ("svd", "solve"):
        setattr(cupy.linalg, name, _on_host(cupy, getattr(np.linalg, name)))
    for name in ("rfft", "irfft"):
        setattr(cupy.fft, name, _on_host(cupy, getattr(np.fft, name)))

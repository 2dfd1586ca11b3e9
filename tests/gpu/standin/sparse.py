"""The stand-in's sparse matrices: SciPy's, cut down to what CuPy's offer."""

import numpy as np
import scipy.sparse

from tests.gpu.standin import arrays, real
from tests.gpu.standin.state import Device, machine, synchronize

_STORAGE = {"data", "indices", "indptr", "row", "col"}


class spmatrix:
    __array_ufunc__ = None

    def __init__(self, arg1, shape=None, dtype=None, copy=False):
        if scipy.sparse.issparse(arg1):
            machine.counts.transfers += 1
            copy = True
        else:
            arg1 = _unwrap(arg1)
        self._matrix = getattr(scipy.sparse, type(self).__name__)(arg1, shape, dtype, copy)
        self._device = Device()
        if self._matrix.dtype.kind not in "bfc":
            raise ValueError("Only bool, float32, float64, complex64 and complex128 are supported")

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Use `.get()`.")

    def get(self):
        synchronize()
        machine.counts.transfers += 1
        return self._matrix.copy()

    def __getattr__(self, name):
        offered = getattr(real.sparse, type(self).__name__)
        if name.startswith("_") or not (name in _STORAGE or name in dir(offered)):
            raise AttributeError(f"CuPy's {type(self).__name__} has no attribute {name!r}")
        value = getattr(self._matrix, name)
        if not callable(value):
            with self._device:
                return _wrap(value)

        def call(*args, **kwargs):
            real.check_call(getattr(offered, name), name, (self, *args), kwargs)
            return self._apply(name, *args, **kwargs)

        return call

    def _apply(self, name, *args, **kwargs):
        with np.errstate(all="ignore"):
            result = getattr(_unwrap(self), name)(*map(_unwrap, args), **kwargs)
        return self if result is self._matrix else _wrap(result)

    def tocsr(self, copy=False):
        return self._apply("tocsr", copy=copy)


class csr_matrix(spmatrix):
    pass


class csc_matrix(spmatrix):
    pass


class coo_matrix(spmatrix):
    pass


def issparse(x):
    return isinstance(x, spmatrix)


def _unwrap(value):
    if scipy.sparse.issparse(value):
        raise TypeError(f"Unsupported type {type(value)}: a host array met the device.")
    if not issparse(value):
        return arrays.unwrap(value)
    if value._device != Device():
        raise ValueError(f"The matrix is on device {value._device.id}, which is not current.")
    return value._matrix


def _wrap(value):
    if not scipy.sparse.issparse(value):
        return arrays.wrap(value)
    wrapped = object.__new__({"csc": csc_matrix, "coo": coo_matrix}.get(value.format, csr_matrix))
    wrapped._matrix, wrapped._device = value, Device()
    return wrapped


def _add_operator(name):
    setattr(spmatrix, name, lambda self, *others: self._apply(name, *others))


for _name in (
    *("matmul", "rmatmul", "mul", "rmul", "truediv", "add", "sub", "neg", "abs", "getitem"),
    *("ne", "gt", "lt"),
):
    _add_operator(f"__{_name}__")

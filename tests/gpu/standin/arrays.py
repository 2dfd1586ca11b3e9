"""The stand-in's dense array, and the guarded step between it and NumPy."""

import numpy as np

from tests.gpu.standin import real
from tests.gpu.standin.state import Device, machine, synchronize

# The size of their result, or a check of their input, makes the host wait in CuPy.
SYNCHRONISING = {
    *("nonzero", "flatnonzero", "argwhere", "compress", "extract", "trim_zeros", "delete"),
    *("unique", "unique_values", "unique_counts", "unique_inverse", "unique_all"),
    *("union1d", "intersect1d", "setdiff1d", "setxor1d"),
    *("bincount", "histogram", "nanmin", "nanmax", "lstsq"),
}
_METADATA = {"shape", "ndim", "size", "dtype", "itemsize", "nbytes", "strides", "flags"}
_VIEWS = {"T", "mT", "real", "imag"}
_NO_LAUNCH = {"empty", "empty_like", "finfo", "broadcast_to", "broadcast_arrays", "transpose"}
_VIEW_IF_POSSIBLE = {"asarray", "ascontiguousarray", "astype", "reshape", "ravel", "moveaxis"}
_METADATA_FUNCTIONS = {np.shape, np.ndim, np.size, np.result_type, np.iscomplexobj}


class ndarray:
    """Looks like `cupy.ndarray`. `_values` is its pretend device memory."""

    __slots__ = ("_values", "device")
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, values, device=None):
        self._values = np.asarray(values)
        self.device = device or Device()
        if self._values.dtype.kind not in "biufc":
            raise ValueError(f"Unsupported dtype {self._values.dtype}")

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Use `.get()`.")

    def __array_function__(self, function, types, args, kwargs):
        if function not in _METADATA_FUNCTIONS:
            raise TypeError(f"numpy.{function.__name__} got a device array: use its namespace.")
        return function(*unwrap(args), **kwargs)

    def __getattr__(self, name):
        if name in _METADATA:
            return getattr(self._values, name)
        if name in _VIEWS:
            return ndarray(getattr(self._values, name), self.device)
        method = None if name.startswith("_") else getattr(real.cupy.ndarray, name, None)
        if not callable(method):
            raise AttributeError(f"CuPy's ndarray has no attribute {name!r}")

        def call(*args, **kwargs):
            real.check_call(method, name, (self, *args), kwargs)
            if name in SYNCHRONISING:
                synchronize()
            return compute(getattr(np.ndarray, name), self, *args, **kwargs)

        return call

    def get(self, stream=None, order="C"):
        machine.counts.transfers += 1
        return self._read().copy(order=order)

    def item(self):
        return self._read().item()

    def tolist(self):
        return self.get().tolist()

    def _read(self):
        synchronize()
        return self._values

    def __bool__(self):
        return bool(self._read())

    def __int__(self):
        return int(self._read())

    def __float__(self):
        return float(self._read())

    def __format__(self, spec):
        return format(self._read(), spec)

    def __repr__(self):
        return f"device {self._values!r}"

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[index] for index in range(len(self)))

    def __getitem__(self, key):
        return ndarray(self._values[_index(key)], self.device)

    def __setitem__(self, key, value):
        # Filling a mask with a scalar is the one use of a mask that needs no count of it.
        key = _index(key, masks_wait=not (np.isscalar(value) and isinstance(key, ndarray)))
        compute(lambda values, value: values.__setitem__(key, value), self, operand(value))

    def __deepcopy__(self, memo):
        return ndarray(self._values.copy(), self.device)


def _index(key, masks_wait=True):
    parts = []
    for part in key if isinstance(key, tuple) else (key,):
        if isinstance(part, list | np.ndarray):  # CuPy uploads a host index.
            machine.counts.transfers += 1
            part = ndarray(part if len(part) else np.empty(0, int))
        if isinstance(part, ndarray):
            if masks_wait and part.dtype == bool:
                synchronize()
            part = unwrap(part)
        parts.append(part)
    return tuple(parts)


def operand(value):
    """Refuse the Python sequences that NumPy would convert and CuPy does not."""
    if isinstance(value, list | tuple | range):
        raise TypeError(f"Unsupported type {type(value)}: CuPy takes device arrays and scalars.")
    return value


def unwrap(value):
    """Replace device arrays by their values. Refuse host arrays, and those of another device."""
    if isinstance(value, ndarray):
        if value.device != Device():
            raise ValueError(
                f"The array is on device {value.device.id}, but {Device().id} is current."
            )
        return value._values
    if hasattr(type(value), "__array__") and not isinstance(value, np.generic):
        raise TypeError(f"Unsupported type {type(value)}: a host array met the device.")
    if type(value) in (list, tuple):
        return type(value)(unwrap(item) for item in value)
    return value


def wrap(value):
    """Put NumPy results on the current device. As in CuPy, scalars become 0-d arrays."""
    if isinstance(value, np.ndarray | np.generic):
        return ndarray(value)
    if isinstance(value, list | tuple):
        # Named tuples lose their names, which CuPy's results cannot be relied on to have.
        return (list if isinstance(value, list) else tuple)(wrap(item) for item in value)
    return value


def compute(function, /, *args, **kwargs):
    """Call a NumPy function on device arrays. A device raises no floating-point warnings."""
    with np.errstate(all="ignore"):
        result = function(*unwrap(args), **{key: unwrap(item) for key, item in kwargs.items()})
    machine.counts.operations += not _only_describes(function, result, args)
    for given in (*args, kwargs.get("out")):
        if isinstance(given, ndarray) and result is given._values:
            return given
    return wrap(result)


def _only_describes(function, result, args):
    """Whether the call launches nothing: it allocates, or gives another view of its argument."""
    name = getattr(function, "__name__", "")
    if name in _NO_LAUNCH:
        return True
    return name in _VIEW_IF_POSSIBLE and np.may_share_memory(result, unwrap(args[0]))


def _add_operator(name):
    def apply(self, *others):
        if any(hasattr(type(other), "tocsr") for other in others):
            return NotImplemented
        return compute(getattr(np.ndarray, name), self, *map(operand, others))

    setattr(ndarray, name, apply)


for _name in ("neg", "pos", "abs", "invert", "eq", "ne", "lt", "le", "gt", "ge"):
    _add_operator(f"__{_name}__")
for _name in (
    *("add", "sub", "mul", "truediv", "floordiv", "mod", "divmod", "pow", "matmul"),
    *("and", "or", "xor", "lshift", "rshift"),
):
    for _form in (f"__{_name}__", f"__r{_name}__", f"__i{_name}__"):
        if hasattr(real.cupy.ndarray, _form):
            _add_operator(_form)

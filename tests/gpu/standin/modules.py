"""The stand-in's modules, whose names are looked up in the real CuPy at first use."""

import warnings
from functools import cache, partial
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace

import numpy as np
import scipy.ndimage
import scipy.special

from tests.gpu.standin import linalg, real, sparse, state
from tests.gpu.standin.arrays import SYNCHRONISING, compute, ndarray, operand, wrap

_UPLOADS = {"array", "asarray", "asanyarray"}
_QUANTILES = {"quantile", "percentile"}


class Function:
    """A NumPy or SciPy function behind the signature of its CuPy namesake."""

    def __init__(self, name, offered, implementation):
        self.__name__, self._offered, self._implementation = name, offered, implementation

    def __call__(self, *args, **kwargs):
        name = self.__name__
        real.check_call(self._offered, name, args, kwargs)
        if name in _UPLOADS:
            return _upload(self._implementation, *args, **kwargs)
        if isinstance(self._offered, real.cupy.ufunc) or name == "where":
            args = tuple(map(operand, args))
        if _synchronises(name, args, kwargs):
            state.synchronize()
        if not name.startswith("nan"):
            result = compute(self._implementation, *args, **kwargs)
            # NumPy answers these with a Python scalar.
            return ndarray(result) if type(result) in (int, bool) and name in _COUNTS else result
        with warnings.catch_warnings():  # about slices that are all NaN
            warnings.simplefilter("ignore", RuntimeWarning)
            return compute(self._implementation, *args, **kwargs)

    def __getattr__(self, name):
        """The methods of a ufunc, such as `add.at`."""
        if name.startswith("_"):
            raise AttributeError(name)
        if name in _UFUNC_METHODS and self.__name__ not in _UFUNC_METHODS[name]:
            raise NotImplementedError(f"`{self.__name__}.{name}` is not supported by CuPy")
        getattr(self._offered, name)
        return partial(compute, getattr(self._implementation, name))


_COUNTS = {"count_nonzero", "allclose", "array_equal"}
# Every CuPy ufunc has these methods, but only a few implement them.
_UFUNC_METHODS = {
    "reduce": {"add", "multiply", "maximum", "minimum"},
    "accumulate": {"add", "multiply"},
    "reduceat": {"add"},
    "at": {"add", "subtract", "maximum", "minimum", "bitwise_and", "bitwise_or", "bitwise_xor"},
}


def _synchronises(name, args, kwargs):
    if name == "where":
        return len(args) == 1
    if name == "average":
        return len(args) > 2 or kwargs.get("weights") is not None
    if name in _QUANTILES:
        return isinstance(args[1] if len(args) > 1 else kwargs["q"], ndarray)
    return name in SYNCHRONISING


def _upload(convert, source, *args, **kwargs):
    if isinstance(source, ndarray) and source.device != state.Device():
        source = source._values
    if _holds_device_arrays(source):
        return compute(convert, source, *args, **kwargs)
    state.machine.counts.transfers += 1
    return wrap(np.array(convert(source, *args, **kwargs)))


def _holds_device_arrays(source):
    if isinstance(source, list | tuple):
        return any(map(_holds_device_arrays, source))
    return isinstance(source, ndarray)


def _asnumpy(a, stream=None, order="C"):
    return a.get(order=order) if isinstance(a, ndarray) else np.asarray(a, order=order)


def _module(name, offered=None, implementation=None, **members):
    """A module with `members`, and whatever else both `offered` and `implementation` have."""
    module = ModuleType(name)
    vars(module).update(members, __spec__=ModuleSpec(name, None), __path__=[])

    def look_up(attribute):
        # Not getattr: CuPy's own fallback would hand back some of NumPy's names.
        theirs = vars(offered).get(attribute, module) if offered else module
        if attribute.startswith("_") or theirs is module or isinstance(theirs, ModuleType):
            raise AttributeError(f"{name}.{attribute} is not in CuPy, or not in its stand-in")
        ours = getattr(implementation, attribute)
        if callable(ours) and ours is not theirs and not isinstance(ours, type):
            if implementation is np.linalg and attribute in linalg.FACTORISATIONS:
                ours = linalg.failing_silently(ours)
            ours = Function(attribute, theirs, ours)
        setattr(module, attribute, ours)
        return ours

    module.__getattr__ = look_up
    return module


@cache
def build():
    """The entries for `sys.modules`."""
    modules = [
        _module(
            "cupy",
            real.cupy,
            np,
            __version__=real.cupy.__version__,
            ndarray=ndarray,
            asnumpy=_asnumpy,
            get_default_memory_pool=lambda: SimpleNamespace(free_bytes=lambda: 0),
        ),
        _module("cupy.linalg", real.cupy.linalg, np.linalg),
        _module("cupy.fft", real.cupy.fft, np.fft),
        _module(
            "cupy.cuda",
            Device=state.Device,
            Stream=state.Stream,
            runtime=state.runtime,
            get_current_stream=state.get_current_stream,
            is_available=lambda: True,
        ),
        _module("cupyx", errstate=linalg.errstate),
        _module("cupyx.scipy"),
        _module("cupyx.scipy.linalg", solve_triangular=linalg.solve_triangular),
        _module("cupyx.scipy.ndimage", real.ndimage, scipy.ndimage),
        _module("cupyx.scipy.special", real.special, scipy.special),
        _module(
            "cupyx.scipy.sparse",
            spmatrix=sparse.spmatrix,
            issparse=sparse.issparse,
            csr_matrix=sparse.csr_matrix,
            csc_matrix=sparse.csc_matrix,
            coo_matrix=sparse.coo_matrix,
        ),
    ]
    by_name = {module.__name__: module for module in modules}
    for name, module in by_name.items():
        parent, _, child = name.rpartition(".")
        if parent:
            setattr(by_name[parent], child, module)
    return by_name

"""What the real CuPy offers. It imports, and can be inspected, with no driver."""

import inspect
import re
from functools import cache

import cupy
from cupyx.scipy import ndimage, sparse, special

__all__ = ["check_call", "cupy", "ndimage", "sparse", "special"]

# These take **kwargs, or are compiled, and so do not show their keywords.
_HIDDEN_KEYWORDS = {"einsum": {"dtype", "optimize"}, "meshgrid": {"copy", "indexing", "sparse"}}
_UFUNC_KEYWORDS = {"out", "dtype", "casting"}


def check_call(function, name, args, kwargs):
    """Raise TypeError if the real `function` would not take these arguments."""
    accepted = _accepted(function, name)
    if isinstance(accepted, inspect.Signature):
        try:
            accepted.bind(*args, **kwargs)
        except TypeError as error:
            raise TypeError(f"CuPy's {name}: {error}") from None
    elif unknown := kwargs.keys() - accepted:
        raise TypeError(f"CuPy's {name}: got an unexpected keyword argument {min(unknown)!r}")


@cache
def _accepted(function, name):
    """A signature where there is one, else the set of keywords."""
    if name in _HIDDEN_KEYWORDS:
        return _HIDDEN_KEYWORDS[name]
    if isinstance(function, cupy.ufunc):
        return _UFUNC_KEYWORDS
    try:
        return inspect.signature(function)
    except ValueError:
        # Cython writes the signature on the docstring's first line.
        return set(re.findall(r"(\w+)(?:=[^,)]*)?[,)]", (function.__doc__ or "").split("\n")[0]))

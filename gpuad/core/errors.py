"""Errors and notices that users are meant to read."""

import importlib
from collections.abc import Iterable
from numbers import Integral, Real
from types import ModuleType

import numpy as np


class InputError(ValueError):
    """Bad input. The message names the argument, the cause and the remedy."""


class UnknownFormat(InputError):
    """A file in which a reader finds nothing that it knows."""


class Notice(UserWarning):
    """The run went ahead, but something about the input or the fit is worth knowing."""


def listing(items: Iterable[object], most: int = 5) -> str:
    """Join the first few items for a message, and count the rest."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def require_count(name: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def require_positive(name: str, value: object, *, or_zero: bool = False) -> None:
    """Refuse anything but a finite positive number."""
    number = float(value) if isinstance(value, Real) else np.nan
    if not (0 < number < np.inf or (or_zero and number == 0)):
        kind = "zero or a positive number" if or_zero else "a positive number"
        raise InputError(f"{name} must be {kind}, not {value!r}.")


def require_share(name: str, value: float) -> None:
    """Refuse anything outside (0, 1]."""
    require_positive(name, value)
    if value > 1:
        raise InputError(f"{name} must be at most 1, not {value!r}.")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'This needs {module}. Install it with `pip install ".[{extra}]"` in a gpuad checkout.'
        ) from error

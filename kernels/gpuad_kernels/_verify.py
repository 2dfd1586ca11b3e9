"""Checking every kernel against its plain twin, on any device.

A kernel folder takes part by having a `plain.py` with `cases(dtype, rng)`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from gpuad_kernels._arrays import Array, on_gpu

# Largest error allowed, relative to the largest value expected.
TOLERANCES = {"float32": 2e-4, "float64": 1e-9}


@dataclass(frozen=True)
class Check:
    """How one case came out. `failure` is empty unless it gave no comparable answer."""

    family: str
    label: str
    precision: str
    error: float
    failure: str = ""

    @property
    def passed(self) -> bool:
        return self.error <= TOLERANCES[self.precision]


def families() -> list[str]:
    """The names of the kernel folders."""
    return sorted(path.parent.name for path in Path(__file__).parent.glob("*/plain.py"))


def check_all(move: Callable[[Array], Array]) -> Iterator[Check]:
    """Run every case in both precisions, on the device where `move` puts a NumPy array."""
    for family in families():
        for precision in TOLERANCES:
            yield from check_family(family, precision, move)


def check_family(family: str, precision: str, move: Callable[[Array], Array]) -> Iterator[Check]:
    """Run the cases of one kernel folder in one precision."""
    cases = import_module(f"gpuad_kernels.{family}.plain").cases
    for label, function, args, expected in cases(
        np.dtype(precision).type, np.random.default_rng(0)
    ):
        try:
            error = relative_error(function(*_moved(args, move)), expected)
        except Exception as problem:  # One broken kernel must not hide the state of the others.
            yield Check(family, label, precision, np.inf, f"{type(problem).__name__}: {problem}")
        else:
            yield Check(family, label, precision, error)


def relative_error(actual: Any, expected: Any) -> float:
    """The largest difference over the largest value. NaN and infinity must match exactly."""
    if isinstance(expected, tuple | list):
        return max(relative_error(*pair) for pair in zip(actual, expected, strict=True))
    actual = np.asarray(actual.get() if on_gpu(actual) else actual, dtype=np.float64)
    expected = np.asarray(expected, dtype=np.float64)
    if actual.shape != expected.shape:
        raise ValueError(f"got shape {actual.shape}, expected {expected.shape}")
    finite = np.isfinite(expected)
    if not np.isfinite(actual[finite]).all():
        return np.inf
    if not np.array_equal(actual[~finite], expected[~finite], equal_nan=True):
        return np.inf
    scale = np.abs(expected[finite]).max(initial=0) or 1.0
    return float(np.abs(actual[finite] - expected[finite]).max(initial=0) / scale)


def _moved(value: Any, move: Callable[[Array], Array]) -> Any:
    if hasattr(value, "_make"):
        return value._make(_moved(item, move) for item in value)
    if isinstance(value, tuple | list):
        return type(value)(_moved(item, move) for item in value)
    return move(value) if isinstance(value, np.ndarray) else value

"""The plain twins of the fused kernels: the chains of array operations that they stand for."""

from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import numpy as np

from gpuad_kernels.fused import habits, scales


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[tuple[str, Any, tuple[Any, ...], Any]]:
    """Small inputs with the twins' answers."""
    values = (rng.normal(size=(11, 19)) * 10.0 ** rng.integers(-3, 2, (11, 19))).astype(dtype)
    seen, rows = rng.random(values.shape) > 0.2, rng.uniform(0.2, 1, (3, 19)).astype(dtype)
    for twin, function, args in (
        (_to_logs, scales.to_logs, (values, rows[0])),
        (_from_logs, scales.from_logs, (values / 4, rows[0], -rows[1])),
        (_power_law, scales.power_law, (np.abs(values), *rows)),
        (_pull_of, habits.pull_of, (values, seen, *rows[:2])),
        (_count_beyond, habits.count_beyond, (values, seen, rows[0] / 9, rows[1] - 0.6)),
    ):
        yield function.__name__, function, args, twin(*args)


def calls(dtype: Any) -> list[tuple[Any, ...]]:
    """What the cases ask of an engine, which lists the kernels that there are."""
    with patch("gpuad_kernels.fused.loops.engine_for") as engine, np.errstate(all="ignore"):
        for _, function, args, _ in cases(dtype, np.random.default_rng(0)):
            function(*args)
    return [call.args for call in engine.return_value.run.call_args_list]


def _to_logs(values: np.ndarray, knee: np.ndarray) -> Any:
    return np.sign(values) * np.log1p(np.abs(values) / knee)


def _from_logs(logs: np.ndarray, knee: np.ndarray, floor: np.ndarray) -> Any:
    return np.maximum(np.sign(logs) * np.expm1(np.abs(logs)) * knee, floor)


def _power_law(levels: Any, factors: Any, exponents: Any, unit: Any) -> Any:
    return np.hypot(factors * levels**exponents, unit / 2**0.5)


def _pull_of(values: Any, seen: Any, centre: Any, tolerance: Any) -> Any:
    weights = seen / (1 + ((values - centre) / tolerance) ** 4)
    return (weights * (values - centre)).sum(axis=0) / np.maximum(weights.sum(axis=0), 1)


def _count_beyond(values: Any, seen: Any, limit: Any, side: Any) -> Any:
    return np.sum(seen & np.where(side < 0, values < limit, values > limit), axis=0)

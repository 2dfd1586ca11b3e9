"""The base of all benchmarks: one measurement gives several tracked figures."""

import inspect
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

from gpuad import Notice

from . import once
from .devices import DEVICES, PRECISIONS, works


class Benchmark(ABC):
    """Each name in `units` becomes asv's `track_<name>`, and all share one call of `measure`."""

    params: tuple[list[Any], ...] = (DEVICES, PRECISIONS)
    param_names: tuple[str, ...] = ("device", "precision")
    units: ClassVar[dict[str, str]] = {}
    timeout = 600

    def __init_subclass__(cls) -> None:
        for name, unit in cls.units.items():
            setattr(cls, f"track_{name}", _tracker(name, unit, cls.source()))

    @classmethod
    def source(cls) -> str:
        """asv versions a benchmark by this, and sets aside the results of other versions."""
        return inspect.getsource(cls.measure)

    def __repr__(self) -> str:
        return f"{type(self).__module__}.{type(self).__name__}"

    def setup_cache(self) -> None:
        once.FOLDER.mkdir()

    @abstractmethod
    def measure(self, *params: Any) -> dict[str, float]:
        """The figures. Those left out are n/a, and `NotImplementedError` makes all of them so."""

    @once.once_a_run
    def figures(self, *params: Any) -> dict[str, float]:
        if not works(dict(zip(self.param_names, params, strict=True)).get("device", "cpu")):
            return {}
        try:
            with warnings.catch_warnings(action="ignore", category=Notice):
                return self.measure(*params)
        except NotImplementedError as reason:
            print(f"Skipped: {reason}")
            return {}


def _tracker(name: str, unit: str, source: str) -> Callable[..., float]:
    def track(self: Benchmark, *params: Any) -> float:
        return float(self.figures(*params).get(name, math.nan))

    vars(track).update(unit=unit, pretty_source=source)
    return track

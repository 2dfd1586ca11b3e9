"""Rows of a Dask array, which are named here and read on whichever machine needs them."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class DaskRows:
    array: Any

    @staticmethod
    def can_read(data: Any) -> bool:
        """True of a Dask array, unless it is persisted: only its client can fetch those rows."""
        if not hasattr(data, "dask") or not hasattr(data, "chunks") or hasattr(data, "dims"):
            return False
        distributed = sys.modules.get("distributed")
        return not (distributed and distributed.futures_of(data))

    def part(self, rows: slice) -> "DaskRows":
        return DaskRows(self.array[rows])

    def read(self) -> np.ndarray:
        return self.array.compute(scheduler="synchronous")

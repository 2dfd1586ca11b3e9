"""Reading tables."""

import tempfile
import warnings
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd

from gpuad.io import read_loads

from .harness.figures import Benchmark
from .harness.timing import best_times


class LongCsv(Benchmark):
    """A million rows: 200 links over 5,000 five-minute steps."""

    params = param_names = ()
    units: ClassVar = dict.fromkeys(("ratio", "with_bad_cells"), "times pandas.read_csv")

    def measure(self) -> dict[str, float]:
        return {"ratio": self._ratio(0), "with_bad_cells": self._ratio(20)}

    def _ratio(self, bad_cells: int) -> float:
        times = pd.date_range("2026-01-01", periods=5000, freq="5min").astype(str)
        loads = np.random.default_rng(0).lognormal(15, 1, (5000, 200)).round(2).tolist()
        for cell in range(bad_cells):
            loads[249 * cell + 7][cell] = ("-", "ERR")[cell % 2]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "long.csv")
            with path.open("w") as file:
                file.write("time,link,value\n")
                for time, row in zip(times, loads, strict=True):
                    file.writelines(f"{time},link{i},{load}\n" for i, load in enumerate(row))
            with warnings.catch_warnings(action="ignore"):
                numbers = pd.to_numeric(pd.read_csv(path)["value"], errors="coerce")
                np.testing.assert_allclose(read_loads(path).to_numpy().ravel(), numbers)
                ours, peer = best_times(
                    lambda: read_loads(path), lambda: pd.read_csv(path), turns=6
                )
        return ours / peer

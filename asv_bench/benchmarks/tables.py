"""Reading tables."""

import tempfile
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
    units: ClassVar = {"ratio": "times pandas.read_csv"}

    def measure(self):
        times = pd.date_range("2026-01-01", periods=5000, freq="5min").astype(str)
        loads = np.random.default_rng(0).lognormal(15, 1, (5000, 200)).round(2).tolist()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "long.csv")
            with path.open("w") as file:
                file.write("time,link,value\n")
                for time, row in zip(times, loads, strict=True):
                    file.writelines(f"{time},link{i},{load}\n" for i, load in enumerate(row))
            ours, peer = best_times(lambda: read_loads(path), lambda: pd.read_csv(path), turns=6)
        return {"ratio": ours / peer}

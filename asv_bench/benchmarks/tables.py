"""Reading tables."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from gpuad.io.tables import read_loads

from .common import speed_ratio


class LongCsv:
    """A million rows: 200 links over 5,000 five-minute steps."""

    timeout = 300

    def setup(self):
        self.folder = tempfile.TemporaryDirectory()
        self.path = Path(self.folder.name) / "long.csv"
        times = pd.date_range("2026-01-01", periods=5000, freq="5min").astype(str)
        loads = np.random.default_rng(0).lognormal(15, 1, (5000, 200)).round(2).tolist()
        with self.path.open("w") as file:
            file.write("time,link,value\n")
            for time, row in zip(times, loads, strict=True):
                file.writelines(f"{time},link{i},{load}\n" for i, load in enumerate(row))

    def teardown(self):
        self.folder.cleanup()

    def track_time_over_read_csv(self):
        """The target is at most 2."""
        return 1 / speed_ratio(lambda: read_loads(self.path), lambda: pd.read_csv(self.path))

    track_time_over_read_csv.unit = "ratio"

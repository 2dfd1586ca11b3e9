"""Fit a long Parquet file in windows on two Dask workers. It needs the `cluster` extra."""

import tempfile
from pathlib import Path

import numpy as np
from distributed import Client

import gpuad
from gpuad.datasets.backbone import Backbone

if __name__ == "__main__":
    backbone = Backbone.draw(np.random.default_rng(0), days=28)
    # The first window ends at midnight, in the middle of this surge.
    backbone.flows.loc["2026-03-15 23:30":"2026-03-16 00:30", "LON>PRG"] *= 6

    local = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with tempfile.TemporaryDirectory() as folder, Client(**local) as client:
        path = Path(folder) / "loads.parquet"
        backbone.loads.to_parquet(path)
        result = gpuad.detect(path, routing=backbone.routing, chunk=14 * 96, client=client)
    print(result.events()[["start", "end", "series", "size"]].head(1))

"""Memory while flow records are added up."""

import tempfile
from pathlib import Path
from typing import ClassVar

import numpy as np

from gpuad.io.measurements.flows.records import read_flow_records

from .harness.figures import Benchmark
from .harness.memory import process_peak
from .harness.processes import in_new_process


def read(path):
    read_flow_records(path)
    return process_peak()


def peak_reading(records):
    """Peak resident memory of a new process that reads a day of flows among 144 pairs."""
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "flows.csv")
        with path.open("w") as file:
            file.write("firstSeen,duration,srcAddr,dstAddr,bytes\n")
            for _ in range(records // 10_000):
                flows = random.integers(0, [86_400, 600, 12, 12, 10**6], (10_000, 5)).tolist()
                file.writelines(
                    f"{1_700_000_000 + start},{duration},192.0.2.{source},192.0.2.{sink},{size}\n"
                    for start, duration, source, sink, size in flows
                )
        return in_new_process(read, path)


class FlowRecords(Benchmark):
    params = param_names = ()
    units: ClassVar = {"growth": "times"}

    def measure(self):
        return {"growth": peak_reading(2_000_000) / peak_reading(200_000)}

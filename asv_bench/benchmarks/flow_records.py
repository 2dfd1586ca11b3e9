"""Memory while flow records are added up."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

# Linux hands ru_maxrss down to a child, so read the peak of the child's own address space.
READ_AND_PRINT_PEAK = """
import re, sys
from gpuad.io.flow_records import read_flow_records
read_flow_records(sys.argv[1])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def peak_megabytes_reading(records: int) -> float:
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
        return int(subprocess.check_output([sys.executable, "-c", READ_AND_PRINT_PEAK, path])) / 1e3


class FlowRecords:
    """Target: at most 1.1 times the peak memory on ten times as many records."""

    timeout = 300

    def setup(self):
        if sys.platform != "linux":
            raise NotImplementedError("Peak memory is read from /proc.")

    def track_memory_growth(self):
        return peak_megabytes_reading(2_000_000) / peak_megabytes_reading(200_000)

    track_memory_growth.unit = "ratio"

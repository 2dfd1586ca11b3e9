"""The speed tables, from results made up in asv's format, and the benchmarks' harness."""

import json
import math
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest

from asv_bench.benchmarks.harness import once
from asv_bench.benchmarks.harness.figures import Benchmark
from asv_bench.benchmarks.harness.kernel import Kernel, Work
from asv_bench.benchmarks.harness.memory import seconds_and_bytes
from asv_bench.scoreboard import speed
from asv_bench.scoreboard.asv_results import Results
from gpuad_kernels._verify import families

BENCHMARKS = Path(speed.__file__).parents[1] / "benchmarks"
BOTH = {"device": ["cpu", "cuda"], "precision": ["float32", "float64"]}
NAN = math.nan


class Store:
    """Writes results as asv does."""

    def __init__(self, folder):
        self.folder, self.index, self.clock = folder, {"version": 2}, 0

    def add(self, name, axes, result, *, machine="one", version="1", unit="unit"):
        """A run under a commit of its own. `result` is a list, None, or a function of a cell."""
        params = [list(map(repr, axis)) for axis in axes.values()]
        if callable(result):
            result = [result(*cell) for cell in product(*axes.values())]
        self.index[name] = {"params": params, "param_names": [*axes], "version": version}
        self.index[name]["unit"] = unit
        (self.folder / "benchmarks.json").write_text(json.dumps(self.index))
        self.clock += 1
        stored = {
            "params": {"cpu": f"Chip {machine}", "num_cpu": "2"},
            "result_columns": ["result", "params", "version", "started_at", "duration"],
            "results": {name: [result, params, version, self.clock]},
        }
        (self.folder / machine).mkdir(exist_ok=True)
        (self.folder / machine / f"{1000 - self.clock}.json").write_text(json.dumps(stored))

    def add_kernel(self, on_gpu):
        figures = {"seconds": 0.003, "bytes": 5e6, "speed_up": 7}
        for figure, value in (figures | {"share_of_peak": 0.25, "share_of_bandwidth": 0.4}).items():
            self.add(
                f"kernels.tensor.KhatriRao.track_{figure}",
                BOTH | {"size": ["144 x 288, rank 32"]},
                [value, value / 2, *[value * 2 if on_gpu else NAN] * 2],
                unit="times as fast as SciPy",
            )


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path)


def test_a_partial_run_keeps_the_rest_of_an_earlier_commit_but_a_failure_does_not(store):
    axes = {"n": [1, 2, 3]}
    store.add("a.B.track_x", axes, [10, 20, 30])
    store.add("a.C.track_x", {}, [5])
    store.add("a.B.track_x", axes, [11, NAN, None])
    results = Results.read(store.folder)
    np.testing.assert_equal([results.value("a.B", "x", n) for n in axes["n"]], [11, 20, NAN])
    assert results.value("a.C", "x") == 5
    store.add("a.C.track_x", {}, None)
    assert math.isnan(Results.read(store.folder).value("a.C", "x"))


@pytest.mark.parametrize("other", [{"machine": "two"}, {"version": "0"}])
def test_other_machines_and_versions_are_not_mixed_in(store, other):
    store.add("a.B.track_x", {"n": [1, 2]}, [10, 20], **other)
    store.add("a.B.track_x", {"n": [1, 2]}, [11, NAN])
    assert Results.read(store.folder).values == {("a.B.track_x", 1): 11}


def test_the_tables_name_the_hardware_of_the_last_run(store):
    store.add("a.B.track_x", {}, [1], machine="two")
    store.add_kernel(on_gpu=False)
    assert "on 2 cores (Chip one)." in speed.tables(store.folder)


def test_with_no_results_the_page_says_so(store):
    assert "no timings" in speed.tables(store.folder)


@pytest.mark.parametrize("on_gpu", [False, True])
def test_cuda_columns_appear_only_with_values(store, on_gpu):
    store.add_kernel(on_gpu)
    text = speed.tables(store.folder)
    row = "| `khatri_rao` | 144 x 288, rank 32 | SciPy |"
    row += " 3.0 / 1.5 | 5.0 / 2.5 | 7.0 / 3.5 | 40 b / 20 b |"
    on_cuda = " 6.0 / 6.0 | 10.0 / 10.0 | 14.0 / 14.0 | 80 b / 80 b |"
    assert row + on_cuda * on_gpu in text.splitlines()
    assert ("CUDA: ms" in text) == on_gpu
    assert ("no GPU timings" in text) != on_gpu


def test_the_main_job_has_the_rows_that_were_run(store):
    store.add_kernel(on_gpu=False)
    store.add("main_job.AgainstPeers.track_rolling", {}, [0.876], unit="times")
    assert speed.tables(store.folder).count("1,000 x 2,016 | 0.876 | times |") == 1


def test_every_kernel_family_has_benchmarks():
    assert set(families()) <= {path.stem for path in BENCHMARKS.glob("kernels/*.py")}


def test_figures_share_one_measurement_and_a_failure_is_not_repeated(tmp_path, monkeypatch):
    monkeypatch.setattr(once, "FOLDER", tmp_path / "measured")
    calls = []

    class Example(Benchmark):
        param_names, units = ("n",), dict.fromkeys(["double", "inverse", "absent"], "unit")

        def measure(self, n):
            calls.append(n)
            return {"double": 2 * n, "inverse": 1 / n}

    Example().setup_cache()
    assert (Example().track_double(4), Example().track_inverse(4)) == (8, 0.25)
    assert math.isnan(Example().track_absent(4))
    with pytest.raises(ZeroDivisionError):
        Example().track_double(0)
    with pytest.raises(RuntimeError, match="failed earlier"):
        Example().track_inverse(0)
    assert calls == [4, 0]


def test_a_peer_with_another_answer_is_refused():
    class Wrong(Kernel):
        sizes, peer = {"any": ()}, "a peer"

        def work(self, device, precision):
            return Work(lambda: np.ones(3), [lambda: np.full(3, 1.001)], operations=1, traffic=1)

    with pytest.raises(AssertionError, match="differs"):
        Wrong().measure("cpu", "float64", "any")


def peak_after_a_larger_one():
    np.ones(80_000_000, np.uint8)
    return seconds_and_bytes(lambda: np.ones(40_000_000, np.uint8), "cpu")[1]


def test_peak_memory_is_that_of_the_call_alone():
    # In a process of its own, since the heap and the threads of earlier tests would count too.
    with get_context("spawn").Pool(1) as pool:
        peak = pool.apply(peak_after_a_larger_one)
    if math.isnan(peak):
        pytest.skip("Needs Linux and glibc.")
    assert peak == pytest.approx(40e6, rel=0.15)

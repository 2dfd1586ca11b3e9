"""The speed and memory targets, and the CPU figures that they are held against."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

import gpuad

from .asv_results import Results

Target = tuple[str, float, str, float]

PRECISIONS = ("float32", "float64")
GIGABYTE = 1e9
FLAT_MEMORY = 1.1
TEN_TIMES_THE_STEPS = 12
SOLVER_CASES = list(product(("tbsca-aug", "unrolled"), ("s2", "abilene")))


def all_targets(results: Results) -> list[Target]:
    """A target that names no precision shows the worse of the two."""
    groups = _kernels, _public_kernels, _auto, _main_job, _solvers, _direct, _streams_and_files
    return [target for group in (*groups, _launches, _growth) for target in group(results)]


def _both(results: Results, benchmark: str, figure: str, *params: Any) -> list[float]:
    return [results.value(benchmark, figure, "cpu", precision, *params) for precision in PRECISIONS]


# NumPy's minimum and maximum are NaN when a part was not run.
def _at_least(what: str, measured: float | Sequence[Any], target: float) -> Target:
    return what, float(np.min(measured)), ">=", target


def _at_most(what: str, measured: float | Sequence[Any], target: float) -> Target:
    return what, float(np.max(measured)), "<=", target


def _kernels(results: Results) -> Iterator[Target]:
    systems = [f"4,096 of n = {n}" for n in (8, 16, 32)]
    for what, benchmark, sizes, target in (
        ("`solve_spd` against NumPy and torch", "spd.SolveSpd", systems, 3),
        ("`mttkrp` against TensorLy", "tensor.Mttkrp", ["144 x 288 x 28, rank 32"], 1.5),
        ("`khatri_rao` against SciPy", "tensor.KhatriRao", ["144 x 288, rank 32"], 1),
        ("`auc` against scikit-learn", "ranking.Auc", ["10,000 positive of 1,000,000"], 15),
        ("`soft_auc` against dense torch", "ranking.SoftAuc", ["315 positive of 63,000"], 100),
    ):
        ratios = [_both(results, f"kernels.{benchmark}", "speed_up", size) for size in sizes]
        yield _at_least(f"{what} ({'; '.join(sizes)}), times as fast", ratios, target)


def _public_kernels(results: Results) -> Iterator[Target]:
    tensor = "144 x 288 x 28, rank 32"
    for what, figure, target in (
        ("times as fast as JAX", "speed_up", 1),
        ("share of the peak", "share_of_peak", 0.5),
    ):
        measured = results.value("kernels.public.Mttkrp", figure, "cpu", "float64", tensor)
        yield _at_least(f"`mttkrp` ({tensor}, float64), {what}", measured, target)
    for name, benchmark, size in (
        ("khatri_rao", "KhatriRao", "144 x 288, rank 32"),
        ("solve_spd", "SolveSpd", "4,096 of n = 16"),
        ("auc", "Auc", "10,000 positive of 1,000,000"),
        ("soft_auc", "SoftAuc", "315 positive of 63,000"),
    ):
        ratios = _both(results, f"kernels.public.{benchmark}", "speed_up", size)
        yield _at_least(f"`{name}` against its best peer ({size}), times as fast", ratios, 1)


def _auto(results: Results) -> Iterator[Target]:
    for protocol, target in (("abilene", 10), ("s2", 3)):
        products = _both(results, "auto.Detect", "products", protocol)
        yield _at_most(f"`auto` on one `{protocol}` scenario, matrix products", products, target)
    large = results.value("scale.LargeNetwork", "products", "cpu", 1000)
    yield _at_most("`auto` on 1,000 links, matrix products", large, 100)
    causes = results.value("causes.Causes", "ratio")
    yield _at_most(
        "`auto` on 1,000 links with two faults, times as long as without causes", causes, 2
    )
    for links, gigabytes in ((1000, 1.5), (3000, 4)):
        peak = results.value("scale.LargeNetwork", "bytes", "cpu", links)
        yield _at_most(f"`auto` on {links:,} links, GB", peak / GIGABYTE, gigabytes)


def _main_job(results: Results) -> Iterator[Target]:
    for what, benchmark, figure, target in (
        ("1,000 x 2,016, times the rolling median's time", "AgainstPeers", "rolling", 1),
        ("1,000 x 2,016, memory over the input", "AgainstPeers", "memory", 10),
        ("an `abilene` window, times the rolling median's time", "AbileneWindow", "rolling", 2.5),
        ("ten times the series, over the time of a tenth", "Growth", "series", 12),
        ("ten times the steps, over the time of a tenth", "Growth", "steps", 12),
    ):
        yield _at_most(f"Events of {what}", results.value(f"main_job.{benchmark}", figure), target)
    peak = results.value("main_job.Widest", "bytes")
    yield _at_most("Events of 100,000 x 2,016, GB", peak / GIGABYTE, 8)
    for what, figure, target in (("times as fast as", "speed_up", 3), ("AUC above", "auc_gain", 0)):
        measured = results.value("scale.AgainstRelease", figure)
        yield _at_least(f"Events of 1,000 links, {what} dd9346e's", measured, target)


def _solvers(results: Results) -> Iterator[Target]:
    for method, protocol in SOLVER_CASES:
        ratio = results.value("solvers.AgainstRelease", "speed_up", "cpu", method, protocol)
        yield _at_least(f"`{method}` on {protocol}, times as fast as at dd9346e", ratio, 2)
    peak = results.value("unrolled.TrainingStep", "bytes", "cpu", "float64")
    yield _at_most("`unrolled` training step, GB", peak / GIGABYTE, 1)


def _direct(results: Results) -> Iterator[Target]:
    ratios, errors = (_both(results, "direct.Truncation", name) for name in ("speed_up", "error"))
    yield _at_least("`tensordet`'s factorisation against `tucker`, times as fast", ratios, 13)
    yield _at_most("`tensordet`'s factorisation against `tucker`, times the error", errors, 1.05)
    for what, benchmark, figure, target in (
        ("`horpca` against `robust_pca`, times as fast", "Horpca", "speed_up", 3),
        ("`lightcae` against `rtcae`, times as fast at inference", "LightCAE", "speed_up", 2),
        ("`lightcae` against `rtcae`, times as small", "LightCAE", "compression", 60),
    ):
        yield _at_least(what, results.value(f"direct.{benchmark}", figure, "cpu"), target)


def _streams_and_files(results: Results) -> Iterator[Target]:
    products, peak = (results.value("scale.LargestStream", f, "cpu") for f in ("products", "bytes"))
    yield _at_most("`hankel` on 100,000 flows, matrix products a step", products, 4)
    trackers = ("hankel", "grouse", "grasta", "petrels", "ewma")
    ratios = [results.value("trackers.AgainstRelease", name, "cpu") for name in trackers]
    yield _at_least("The slowest tracker, times as fast as at dd9346e", ratios, 8)
    yield _at_most("`hankel` on 100,000 flows, GB", peak / GIGABYTE, 2)
    for what, benchmark, figure, target in (
        ("A stream of 100,000 steps, growth of memory", "soak.Soak", "growth", FLAT_MEMORY),
        ("A stream's step, times River's", "stream.AgainstRiver", "step", 2),
        (
            "`update(row).events()`, times River's step",
            "stream.AgainstRiver",
            "row_with_events",
            20,
        ),
        ("Ten times the series of a stream, times the time", "stream.Width", "time", 12),
        ("Ten times the series of a stream, times the state", "stream.Width", "state", 12),
        ("Ten times the flow records, memory", "flow_records.FlowRecords", "growth", FLAT_MEMORY),
        ("A million-row CSV, times as long as `read_csv`", "tables.LongCsv", "ratio", 2),
        ("The same with 20 bad cells", "tables.LongCsv", "with_bad_cells", 2),
        ("`import gpuad`, times as long as its dependencies", "startup.Import", "ratio", 1.5),
        ("Functions compiled by a second process", "startup.SecondProcess", "compilations", 0),
    ):
        yield _at_most(what, results.value(benchmark, figure), target)


def _launches(results: Results) -> Iterator[Target]:
    for what, figure, target in (
        ("`detect`, launches", "detect", 500),
        ("`detect` with routing, launches", "detect_routed", 500),
        ("50 rows of a stream, launches", "stream", 25),
        ("50 rows of a stream, synchronisations", "stream_waits", 5),
        ("an iteration of `tbsca-aug`, launches", "iteration", 20),
    ):
        yield _at_most(f"On a GPU, {what}", results.value("launches.Counts", figure), target)


def _growth(results: Results) -> Iterator[Target]:
    """A row for each method that misses, and one each for those that hold and those not run."""
    for figure, cost in (("seconds", "time"), ("bytes", "memory")):
        groups: dict[str, list[float]] = {}
        for method in gpuad.methods():
            ratio = float(np.max(_both(results, "methods.Growth", figure, method)))
            within = "methods not run" if math.isnan(ratio) else "the worst method that holds"
            name = f"`{method}`" if ratio > TEN_TIMES_THE_STEPS else within
            groups.setdefault(name, []).append(ratio)
        for name, ratios in groups.items():
            whose = "every method" if len(ratios) == len(gpuad.methods()) else name
            what = f"Ten times the steps, times the {cost}: {whose}"
            yield _at_most(what, ratios, TEN_TIMES_THE_STEPS)

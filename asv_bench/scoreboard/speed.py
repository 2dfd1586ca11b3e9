"""The speed tables and targets, from the results that `make bench` stored."""

import math
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from .asv_results import FOLDER, Results
from .markdown import markdown_table

DEVICE_NAMES = {"cpu": "CPU", "cuda": "CUDA"}
MISSING = "n/a"
PRECISIONS = ("float32", "float64")
MILLISECOND, MEGABYTE, GIGABYTE, PERCENT = 1e-3, 1e6, 1e9, 0.01

_WEEK = "`detect(frame).events()`, 1,000 x 2,016"
# What was run, its benchmark, the figure, and all of the parameters.
MAIN_JOB: list[tuple[Any, ...]] = [
    *((_WEEK, "main_job.AgainstPeers", figure) for figure in ("rolling", "ecod", "memory")),
    (_WEEK, "main_job.AgainstMstl", "speed_up"),
    ("Ten times the series", "main_job.Growth", "series"),
    ("Ten times the steps", "main_job.Growth", "steps"),
    ("100,000 x 2,016", "main_job.Widest", "bytes"),
    (
        "Three weeks of Abilene with a report, in a new process",
        "first_call.AgainstRelease",
        "speed_up",
    ),
    ("An `abilene` window", "main_job.AbileneWindow", "rolling"),
    ("1,000 links and 20,000 flows", "scale.AgainstRelease", "speed_up"),
    *(
        (
            f"`{method}` on `{protocol}`",
            "solvers.AgainstRelease",
            "speed_up",
            "cpu",
            method,
            protocol,
        )
        for method in ("tbsca-aug", "unrolled")
        for protocol in ("s2", "abilene")
    ),
    ("A stream's step", "stream.AgainstRiver", "step"),
    ("A stream's row, with its events", "stream.AgainstRiver", "row_with_events"),
    ("A stream of 100,000 series, with a refit", "stream.Width", "time"),
    ("A stream of 100,000 steps", "soak.Soak", "growth"),
    ("The median poll of 10,000 series", "live.Polls", "median"),
    ("The slowest of 1,000 such polls, apart from the first", "live.Polls", "slowest"),
    ("Memory after them", "live.Polls", "memory"),
    ("Reading a CSV of a million rows", "tables.LongCsv", "ratio"),
    ("The same with 20 bad cells", "tables.LongCsv", "with_bad_cells"),
]
# What was run, its benchmark, the figure, and the parameters after the device and the precision.
WHOLE_RUNS: list[tuple[Any, ...]] = [
    ("`auto`, an `abilene` window", "auto.Detect", "products", "abilene"),
    ("`auto`, an `s2` scenario", "auto.Detect", "products", "s2"),
    ("`detect_many`, 32 small scenarios", "auto.DetectMany", "speed_up"),
    ("`unrolled` inference, rank 300", "unrolled.Inference", "seconds", "rank 300"),
    ("`unrolled` inference, shipped weights", "unrolled.Inference", "seconds", "shipped"),
    ("`unrolled` training step, rank 300", "unrolled.TrainingStep", "seconds"),
    ("`unrolled` training step, rank 300", "unrolled.TrainingStep", "bytes"),
    ("`tensordet`'s factorisation", "direct.Truncation", "speed_up"),
]
# The same in one precision, so with the parameters after the device.
SINGLE_RUNS: list[tuple[Any, ...]] = [
    *(
        (f"`{method}` on `{protocol}`, float64", "solvers.AgainstRelease", figure, method, protocol)
        for method in ("tbsca-aug", "unrolled")
        for protocol in ("s2", "abilene")
        for figure in ("seconds", "speed_up")
    ),
    ("`horpca` on the taxi tensor", "direct.Horpca", "speed_up"),
    ("`lightcae` inference", "direct.LightCAE", "speed_up"),
    *(
        (what, benchmark, figure, *params)
        for what, benchmark, *params in (
            ("`auto`, 1,000 links, float32", "scale.LargeNetwork", 1000),
            ("`auto`, 3,000 links, float32", "scale.LargeNetwork", 3000),
            ("`hankel`, 100,000 flows", "scale.LargestStream"),
        )
        for figure in ("products", "bytes")
    ),
]


def tables(folder: Path = FOLDER) -> str:
    """Markdown, to stand under a second-level heading."""
    results = Results.read(folder)
    devices = [device for device in DEVICE_NAMES if results.ran_on(device)]
    if not devices:
        return "There are no timings yet. `make bench` takes them.\n"
    parts = [
        "`make bench` took these on {num_cpu} cores ({cpu}).".format_map(results.hardware),
        "A pair of figures is float32 / float64.",
        *_limits(results, devices),
    ]
    parts += [] if "cuda" in devices else ["There are no GPU timings."]
    sections = {
        "The main job": _main_job,
        "Kernels": _kernels,
        "Methods": _methods,
        "Whole runs": _whole_runs,
    }
    parts += [f"\n### {name}\n\n{section(results, devices)}" for name, section in sections.items()]
    return "\n".join(parts) + "\n"


def _limits(results: Results, devices: list[str]) -> Iterable[str]:
    for device in devices:
        peak = _pair(results, "machine.Limits", "peak", device, unit=1e9)
        bandwidth = results.value("machine.Limits", "bandwidth", device, "float64") / GIGABYTE
        yield (
            f"{DEVICE_NAMES[device]} limits: {peak} GFLOP/s in matrix products, and "
            f"{_number(bandwidth)} GB/s from main memory."
        )


def _main_job(results: Results, devices: list[str]) -> str:
    rows = []
    for what, benchmark, figure, *params in MAIN_JOB:
        value = results.value(benchmark, figure, *params)
        if not math.isnan(value):
            name, unit = ("GB", GIGABYTE) if figure == "bytes" else (None, 1)
            rows.append([what, f"{value / unit:.3g}", name or results.unit(benchmark, figure)])
    return markdown_table(["Work, on the CPU", "Figure", "Unit"], rows) if rows else "Not run."


def _kernels(results: Results, devices: list[str]) -> str:
    def cells(benchmark: str, size: str, device: str) -> list[str]:
        return [
            _pair(results, benchmark, "seconds", device, size, unit=MILLISECOND),
            _pair(results, benchmark, "bytes", device, size, unit=MEGABYTE),
            _pair(results, benchmark, "speed_up", device, size),
            " / ".join(_share(results, benchmark, device, one, size) for one in PRECISIONS),
        ]

    rows = [
        [
            f"`{_kernel_name(benchmark)}`",
            size,
            results.unit(benchmark, "speed_up").removeprefix("times as fast as "),
            *_by_device(cells, devices, benchmark, size),
        ]
        for benchmark in sorted(results.having("share_of_peak"))
        for size in results.choices(benchmark, "seconds", "size")
    ]
    columns = _columns(["ms", "MB", "Times as fast", "% of limit"], devices)
    return (
        "The limit is whichever the kernel comes closer to: the matrix-product peak (p), by\n"
        "the operations of its algorithm, or the bandwidth (b), by the bytes of its inputs and\n"
        "outputs. A CPU's bandwidth is measured on as much data as the kernel touches, so the\n"
        "cache counts. The peak is what BLAS reaches, so a kernel can pass it. On CUDA, CuPy\n"
        "stands in for NumPy and SciPy.\n\n"
    ) + markdown_table(["Kernel", "Size", "Peer", *columns], rows)


def _kernel_name(benchmark: str) -> str:
    return re.sub(r"(?<=.)(?=[A-Z])", "_", benchmark.rpartition(".")[2]).lower()


def _share(results: Results, benchmark: str, *params: Any) -> str:
    peak, bandwidth = (
        results.value(benchmark, f"share_of_{limit}", *params) for limit in ("peak", "bandwidth")
    )
    if math.isnan(peak + bandwidth):
        return MISSING
    return f"{_number(max(peak, bandwidth) / PERCENT)} {'p' if peak > bandwidth else 'b'}"


def _methods(results: Results, devices: list[str]) -> str:
    lengths = results.choices("methods.Detect", "seconds", "steps")
    if not lengths:
        return "Not run."

    def cells(method: str, device: str) -> list[str]:
        return [
            _pair(results, "methods.Detect", "seconds", device, method, lengths[-1]),
            _pair(results, "methods.Detect", "bytes", device, method, lengths[-1], unit=MEGABYTE),
            _pair(results, "methods.Growth", "seconds", device, method),
            _pair(results, "methods.Growth", "bytes", device, method),
            _pair(results, "methods.Detect", "passes", device, method, lengths[-1]),
        ]

    rows = [
        [
            f"`{method}`",
            *_by_device(cells, devices, method),
            " / ".join(
                _number(results.value("methods.Profile", "library_share", one, method) / PERCENT)
                for one in PRECISIONS
            ),
        ]
        for method in results.choices("methods.Detect", "seconds", "method")
    ]
    columns = _columns(["Seconds", "MB", "Time growth", "Memory growth", "Passes"], devices)
    return (
        f"Defaults, on {lengths[-1]:,} steps of a backbone's links or flows. Growth is against\n"
        f"the first {lengths[0]:,}; fixed costs and fewer iterations put it below ten. Each long\n"
        "run has ten short ones around it, which are averaged, and the best of 3 or more counts.\n"
        "Passes is the time of one iteration, or of a tracker's whole run, over that of reading\n"
        "and writing one array of steps x flows at the full bandwidth. The last column is the\n"
        "share of the shorter run on the CPU that is spent in the kernels, BLAS, LAPACK and\n"
        "torch. The rest is elementwise NumPy and Python.\n\n"
    ) + markdown_table(["Method", *columns, "% in libraries"], rows)


def _whole_runs(results: Results, devices: list[str]) -> str:
    rows = []
    for runs, precisions in ((WHOLE_RUNS, [(one,) for one in PRECISIONS]), (SINGLE_RUNS, [()])):
        for what, benchmark, figure, *params in runs:
            if benchmark not in results.having(figure):
                continue
            name, unit = ("GB", GIGABYTE) if figure == "bytes" else (None, 1)
            figures = [
                " / ".join(
                    _number(results.value(benchmark, figure, device, *precision, *params) / unit)
                    for precision in precisions
                )
                for device in devices
            ]
            rows.append([what, name or results.unit(benchmark, figure), *figures])
    return (
        "A matrix product is the time of one NumPy float64 product of two 2000 x 2000 matrices,\n"
        "on the CPU in the same run. On the CPU, GB is the peak of the whole process.\n\n"
    ) + markdown_table(["Work", "Unit", *(DEVICE_NAMES[device] for device in devices)], rows)


def _pair(
    results: Results, benchmark: str, figure: str, device: str, *params: Any, unit: float = 1
) -> str:
    values = (results.value(benchmark, figure, device, one, *params) for one in PRECISIONS)
    return " / ".join(_number(value / unit) for value in values)


def _by_device(cells: Callable[..., list[str]], devices: list[str], *args: Any) -> list[str]:
    return [cell for device in devices for cell in cells(*args, device)]


def _columns(names: list[str], devices: list[str]) -> list[str]:
    prefixes = {"cpu": "", "cuda": "CUDA: "}
    return [prefixes[device] + name for device in devices for name in names]


def _number(value: float) -> str:
    """Two significant digits, but a tenth from 10 to 20, where growth is told from ten times."""
    if math.isnan(value):
        return MISSING
    if value >= 9.95:
        return f"{value:.1f}" if value < 20 else f"{value:,.0f}"
    return f"{value:#.2g}"


if __name__ == "__main__":
    print(tables())

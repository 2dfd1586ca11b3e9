"""`gpuad doctor`: what this machine offers, and whether the kernels give right answers on it."""

import platform
from collections.abc import Iterable
from functools import partial
from importlib import metadata
from typing import Annotated

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text
from threadpoolctl import threadpool_info

from gpuad.backend.devices import gpu_names, gpu_problem, to_device, using
from gpuad.cli.timing import time_table
from gpuad_kernels._cpu import thread_count
from gpuad_kernels._verify import TOLERANCES, Check, check_all

_PACKAGES = (
    *("gpuad", "numpy", "scipy", "numba", "pandas", "torch"),
    *("cupy", "cupy-cuda12x", "cupy-cuda13x", "numba-cuda"),
)


def doctor(
    time: Annotated[
        bool, typer.Option("--time", help="Time the main jobs on the CPU and the GPU instead.")
    ] = False,
    series: Annotated[int, typer.Option(min=1, help="The size of the timed jobs.")] = 1000,
) -> None:
    """Show devices, versions and threads, and check every kernel on each working device."""
    console = Console(highlight=False, markup=False)
    devices = {"cpu": platform.machine(), **gpu_names()}
    problem = gpu_problem()
    console.print(_facts("Devices", devices | ({"no GPU": problem} if problem else {})))
    console.print(_facts("Versions", _versions()))
    console.print(_facts("Threads", _threads()))
    if time:
        with console.status("Timing, after a first run that compiles"):
            console.print(time_table(["cpu"] if problem else ["cpu", "cuda"], series))
        return

    failures = []
    for device in devices:
        with console.status(f"Compiling and checking the kernels on {device}"), using(device):
            checks = list(check_all(partial(to_device, device=device)))
        console.print(_check_table(device, checks))
        failures += [(device, check) for check in checks if not check.passed]

    for device, check in failures:
        reason = check.failure or f"the error is over {TOLERANCES[check.precision]:.0e}"
        console.print(f"{check.label} failed on {device} in {check.precision}: {reason}")
    if failures:
        raise typer.Exit(1)
    console.print(f"All checks passed on {', '.join(devices)}.", style="green")


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        for distribution in metadata.distributions(name=package):
            versions.setdefault(package, distribution.version)
    return versions


def _threads() -> dict[str, str]:
    blas = [
        f"{pool['num_threads']} ({pool['internal_api']} {pool['version']})"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    ]
    return {"kernels": str(thread_count()), "BLAS": ", ".join(blas) or "unknown"}


def _facts(title: str, facts: dict[str, str]) -> Table:
    table = Table(title, "", box=None)
    table.columns[0].min_width = 12
    for name, value in facts.items():
        table.add_row(name, value)
    return table


def _check_table(device: str, checks: Iterable[Check]) -> Table:
    rows: dict[tuple[str, str], dict[str, Check]] = {}
    for check in checks:
        row = rows.setdefault((check.family, check.label), {})
        # Cases may share a label: show the worst.
        if check.precision not in row or check.error > row[check.precision].error:
            row[check.precision] = check
    table = Table("kernel", "case", *TOLERANCES, title=f"Error against the plain twin on {device}")
    for (family, label), row in rows.items():
        table.add_row(family, label, *(_verdict(row.get(precision)) for precision in TOLERANCES))
    return table


def _verdict(check: Check | None) -> Text:
    if check is None:
        return Text("-")
    word, colour = ("ok", "green") if check.passed else ("FAILED", "bold red")
    return Text(f"{check.error:.1e} {word}", style=colour)

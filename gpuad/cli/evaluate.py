"""`gpuad evaluate`."""

import sys
from typing import Annotated

import pandas as pd
import typer

from gpuad.api.registry import DEFAULT_METHOD, resolve_method
from gpuad.cli import options
from gpuad.cli.output import print_table
from gpuad.cluster import connect
from gpuad.core.errors import InputError
from gpuad.evaluation import runner
from gpuad.evaluation.protocols import PROTOCOLS
from gpuad.evaluation.suites import SUITES, evaluate_suite

NAMES = ", ".join([*PROTOCOLS, *SUITES])
TERMINAL_WIDTH = 80
# The widest figure, such as 0.0001234, and the gap between columns.
FIGURE_WIDTH, GAP = 9, 2


def evaluate(
    protocol: Annotated[str, typer.Argument(help=f"One of {NAMES}.")],
    method: options.MethodOption = DEFAULT_METHOD,
    settings: options.SettingsOption = None,
    tune: Annotated[
        int, typer.Option(metavar="TRIALS", help="First tune the method on other scenarios.")
    ] = 0,
    train: Annotated[
        int, typer.Option(metavar="STEPS", help="First train unrolled on other scenarios.")
    ] = 0,
    scenarios: Annotated[int | None, typer.Option(help="Score only the first N.")] = None,
    detector: Annotated[
        str | None,
        typer.Option(metavar="batch|stream|model", help="What a suite judges. By default, batch."),
    ] = None,
    weeks: Annotated[
        str | None,
        typer.Option(metavar="even|odd", help="A suite's weeks of real traffic. By default, odd."),
    ] = None,
    files: Annotated[
        str | None,
        typer.Option(metavar="all|even|odd", help="The files of labelled or nab. By default, all."),
    ] = None,
    form: options.FormatOption = options.Format.TABLE,
    scheduler: Annotated[
        str | None, typer.Option(help="Run the scenarios and trials on this Dask scheduler.")
    ] = None,
    device: options.DeviceOption = "auto",
    seed: options.SeedOption = 0,
) -> None:
    """Score a method on a protocol, beside a trivial baseline."""
    _, chosen = resolve_method(method, options.parse_settings(settings))
    progress = sys.stderr.isatty()
    if protocol in SUITES:
        _refuse(
            protocol,
            tune=tune or None,
            train=train or None,
            scenarios=scenarios,
            scheduler=scheduler,
        )
        figures = evaluate_suite(
            protocol,
            chosen,
            detector=detector,
            weeks=weeks,
            files=files,
            seed=seed,
            device=device,
            progress=progress,
        )
        print_table(_laid_out(figures, form), form)
        return
    if protocol not in PROTOCOLS:
        raise InputError(f"protocol {protocol!r} is unknown. Give one of {NAMES}.")
    _refuse(protocol, detector=detector, weeks=weeks, files=files)
    with connect(scheduler) as client:
        figures = runner.evaluate(
            protocol,
            chosen,
            tuning_trials=tune,
            training_steps=train,
            scenarios=scenarios,
            seed=seed,
            device=device,
            progress=progress,
            client=client,
        )
    figures.columns = pd.Index(
        [name if statistic == "mean" else f"{name} error" for name, statistic in figures.columns]
    )
    print_table(figures.dropna(axis=1, how="all").round(4).reset_index(), form)


def _refuse(protocol: str, **given: object) -> None:
    """Refuse the options that were given, as the protocol would ignore them."""
    for name, value in given.items():
        if value is not None:
            raise InputError(f"--{name} does not apply to {protocol}. Leave it out.")


def _laid_out(figures: pd.DataFrame, form: options.Format) -> pd.DataFrame:
    """A row for each method; or a column, where a terminal could not hold the rows."""
    rows = figures.reset_index()
    width = sum(max(len(name), FIGURE_WIDTH) + GAP for name in rows.columns)
    if form is options.Format.TABLE and width > TERMINAL_WIDTH:
        return figures.T.reset_index(names="figure")
    return rows

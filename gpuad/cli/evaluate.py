"""`gpuad evaluate`."""

import sys
from typing import Annotated

import pandas as pd
import typer

from gpuad.api.registry import DEFAULT_METHOD, resolve_method
from gpuad.cli import options
from gpuad.cli.output import print_table
from gpuad.cluster import connect
from gpuad.evaluation import runner
from gpuad.evaluation.protocols import PROTOCOLS


def evaluate(
    protocol: Annotated[str, typer.Argument(help=f"One of {', '.join(PROTOCOLS)}.")],
    method: options.MethodOption = DEFAULT_METHOD,
    settings: options.SettingsOption = None,
    tune: Annotated[
        int, typer.Option(metavar="TRIALS", help="First tune the method on other scenarios.")
    ] = 0,
    train: Annotated[
        int, typer.Option(metavar="STEPS", help="First train unrolled on other scenarios.")
    ] = 0,
    scenarios: Annotated[int | None, typer.Option(help="Score only the first N.")] = None,
    form: options.FormatOption = options.Format.TABLE,
    scheduler: Annotated[
        str | None, typer.Option(help="Run the scenarios and trials on this Dask scheduler.")
    ] = None,
    device: options.DeviceOption = "auto",
    seed: options.SeedOption = 0,
) -> None:
    """Score a method on a protocol, beside a trivial baseline."""
    _, chosen = resolve_method(method, options.parse_settings(settings))
    with connect(scheduler) as client:
        figures = runner.evaluate(
            protocol,
            chosen,
            tuning_trials=tune,
            training_steps=train,
            scenarios=scenarios,
            seed=seed,
            device=device,
            progress=sys.stderr.isatty(),
            client=client,
        )
    figures.columns = pd.Index(
        [name if statistic == "mean" else f"{name} error" for name, statistic in figures.columns]
    )
    print_table(figures.dropna(axis=1, how="all").round(4).reset_index(), form)

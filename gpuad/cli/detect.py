"""`gpuad detect`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from gpuad.api import batch
from gpuad.api.detection import DEFAULT_FALSE_ALARM_RATE, require_rate
from gpuad.api.registry import DEFAULT_METHOD, resolve_method
from gpuad.cli import options
from gpuad.cli.output import print_message, print_table
from gpuad.io.atomic import require_outputs
from gpuad.io.tables import read_loads, read_routing

EVENTS_IN_A_TABLE = 20


def detect(
    loads: Annotated[Path, typer.Argument(help="CSV: a time column, then a column per link.")],
    routing: options.RoutingOption = None,
    period: options.PeriodOption = None,
    method: options.MethodOption = DEFAULT_METHOD,
    settings: options.SettingsOption = None,
    false_alarm_rate: options.RateOption = DEFAULT_FALSE_ALARM_RATE,
    form: options.FormatOption = options.Format.TABLE,
    top: Annotated[
        int | None,
        typer.Option(min=1, help="Print only the worst N. By default 20 in a table, else all."),
    ] = None,
    save: Annotated[Path | None, typer.Option(help="Save the whole result as .npz.")] = None,
    device: options.DeviceOption = "auto",
    seed: options.SeedOption = 0,
) -> None:
    """List the anomalies in link loads or directly measured series, worst first."""
    require_rate(false_alarm_rate)
    _, chosen = resolve_method(method, options.parse_settings(settings))
    require_outputs([save], [loads, routing])
    result = batch.detect(
        read_loads(loads),
        routing=read_routing(routing) if routing else None,
        period=options.parse_period(period),
        method=chosen,
        device=device,
        seed=seed,
        progress=sys.stderr.isatty(),
    )
    events = result.events(false_alarm_rate)
    shown = top or (EVENTS_IN_A_TABLE if form is options.Format.TABLE else len(events))
    print_table(events.head(shown), form)
    if events.empty:
        print_message(f"No events at a false alarm rate of {false_alarm_rate:g}.")
    elif shown < len(events):
        print_message(f"These are the worst {shown} of {len(events)} events. --top shows more.")
    if save:
        result.save(save)

"""`gpuad detect`."""

import sys
import warnings
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from gpuad.api import batch
from gpuad.api.model import Model
from gpuad.api.registry import DEFAULT_METHOD, resolve_method
from gpuad.cli import inputs, options, server
from gpuad.cli.output import print_events, print_message
from gpuad.cluster import connect
from gpuad.core.errors import InputError, Notice
from gpuad.core.observation import choose_device, require_unit
from gpuad.events.rules import Rules
from gpuad.storage.archive import read_archive
from gpuad.storage.atomic import require_outputs

EVENTS_IN_A_TABLE = 20


@server.asks_a_server
@inputs.reads_files
def detect(
    loads: Annotated[
        Path | None, typer.Argument(help="A table, counters, flow records or traffic matrices.")
    ] = None,
    routing: options.RoutingOption = None,
    topology: inputs.Topology = None,
    graph: Annotated[
        Path | None, typer.Option(help="For lr-stss: a square table of the series' neighbours.")
    ] = None,
    period: options.PeriodOption = None,
    method: options.MethodOption = DEFAULT_METHOD,
    settings: options.SettingsOption = None,
    model: Annotated[
        Path | None, typer.Option(help="Judge by this model of gpuad fit, and fit nothing.")
    ] = None,
    unit: options.UnitOption = None,
    false_alarms_per_week: options.BudgetOption = None,
    false_alarm_rate: options.RateOption = None,
    min_size: Annotated[float | None, typer.Option(**options.MIN_SIZE)] = None,
    direction: Annotated[str | None, typer.Option(help="up, down or both.")] = None,
    ignore: Annotated[
        list[str] | None,
        typer.Option(metavar="START..END", help="Report nothing in this window. Repeatable."),
    ] = None,
    form: options.FormatOption = options.Format.TABLE,
    top: Annotated[
        int | None,
        typer.Option(min=1, help="Print only the worst N. By default 20 in a table, else all."),
    ] = None,
    save: Annotated[Path | None, typer.Option(help="Save the whole result as .npz.")] = None,
    report: Annotated[Path | None, typer.Option(help="Write a report as one HTML page.")] = None,
    chunk: Annotated[int | None, typer.Option(help="Fit windows of this many steps.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Run the windows on this Dask scheduler.")
    ] = None,
    memory: Annotated[
        str | None, typer.Option(help="Use at most this much, such as 4GB, by fitting windows.")
    ] = None,
    device: options.DeviceOption = "auto",
    seed: options.SeedOption = 0,
    *,
    reading: inputs.FileReader,
    asking: server.Asking,
) -> None:
    """List the anomalies in link loads or directly measured series, worst first."""
    windows = options.parse_windows(ignore)
    rules = Rules(false_alarm_rate, false_alarms_per_week, min_size, direction, windows)
    require_unit(unit)
    _, chosen = resolve_method(method, options.parse_settings(settings))
    require_outputs([save, report], [loads, routing, topology, graph, model])
    if model:
        fitted = {"routing": routing, "topology": topology, "period": period, "unit": unit}
        of_a_batch = {"graph": graph, "chunk": chunk, "scheduler": scheduler, "memory": memory}
        options.refuse_with_model(method, set=settings, **fitted, **of_a_batch)
        learned = _open_model(model, device)
        result = learned.score(
            asking.loads(loads, reading, learned.info["unit"], learned.info["step_seconds"])
        )
    else:
        table = asking.loads(loads, reading, unit)
        _require_steps(table)
        matrix, network = reading.network(routing, topology)
        with connect(scheduler) as client:
            result = batch.detect(
                table,
                routing=matrix,
                topology=network,
                graph=reading.matrix(graph) if graph else None,
                period=options.parse_period(period),
                unit=unit,
                method=chosen,
                device=device,
                seed=seed,
                chunk=chunk,
                client=client,
                memory=memory,
                progress=sys.stderr.isatty(),
            )
    with warnings.catch_warnings(action="ignore", category=Notice):  # `detect` has said so.
        events = result.events(**vars(rules))
    shown = top or (EVENTS_IN_A_TABLE if form is options.Format.TABLE else len(events))
    try:
        print_events(events.head(shown), form)
    finally:  # A reader such as `head` may leave early.
        if save:
            result.save(save)
        if report:
            result.report(report, **vars(rules))
    if events.empty and (model or not result._judge.shortage):
        print_message(f"No events at {rules.describe(false_alarm_rate)}.")
    elif shown < len(events):
        print_message(f"These are the worst {shown} of {len(events)} events. --top shows more.")


def _require_steps(table: pd.DataFrame) -> None:
    if len(table.dropna(how="all")) < 2:
        raise InputError(
            "Nothing can be judged, since there are values for one step at most. Export a "
            "longer time, or give a shorter --step."
        )


def _open_model(path: Path, device: str) -> Model:
    if (archive := read_archive(path)).kind != "model":
        raise InputError(f"{path} holds a {archive.kind}, not a model. Make one with gpuad fit.")
    return Model(archive, choose_device(device, None))

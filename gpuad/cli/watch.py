"""`gpuad watch`."""

import hashlib
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from gpuad.api.model import fit
from gpuad.api.registry import DEFAULT_METHOD
from gpuad.api.stream import Stream
from gpuad.cli import alerting, inputs, options, server
from gpuad.cli.config import load_config
from gpuad.cli.output import print_message
from gpuad.events.rules import Rules
from gpuad.io.options import step_length
from gpuad.io.zones import find_zone
from gpuad.live.announcer import Announcer
from gpuad.live.rules import Policy, Rule
from gpuad.live.sinks.metrics import DEFAULT_SERIES, Metrics
from gpuad.live.sources.files import follow_file
from gpuad.live.starting import follow_server, open_saved
from gpuad.live.watcher import Watcher
from gpuad.storage.atomic import require_outputs

UNDELIVERED = 1


@alerting.alerts
@server.asks_a_server
@inputs.reads_files
def watch(
    context: typer.Context,
    loads: Annotated[
        Path | None, typer.Argument(help="Any file that detect reads, or - for standard input.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(
            help="A TOML file of these flags, and more rules.", callback=load_config, is_eager=True
        ),
    ] = None,
    routing: options.RoutingOption = None,
    topology: inputs.Topology = None,
    period: options.PeriodOption = None,
    method: options.MethodOption = DEFAULT_METHOD,
    settings: options.SettingsOption = None,
    unit: options.UnitOption = None,
    false_alarms_per_week: options.BudgetOption = None,
    false_alarm_rate: options.RateOption = None,
    model: Annotated[Path | None, typer.Option(help="Start from this model or stream.")] = None,
    history: Annotated[Path | None, typer.Option(help="First learn from this file.")] = None,
    learn: Annotated[
        str, typer.Option(help="First learn from so much of the server's history.")
    ] = server.DEFAULT_HISTORY,
    state: Annotated[Path | None, typer.Option(help="Keep the state here, and resume.")] = None,
    once: Annotated[bool, typer.Option("--once", help="Stop on having caught up.")] = False,
    patience: Annotated[
        str, typer.Option(help="How long a run that ends keeps trying a server or a sink.")
    ] = "1min",
    device: options.DeviceOption = "auto",
    *,
    reading: inputs.FileReader,
    asking: server.Asking,
    rule: Rule,
    sinks: alerting.Sinks,
) -> None:
    """Follow a file or a server, and announce each incident when it opens and when it closes."""
    Rules(false_alarm_rate, false_alarms_per_week)
    asking.require_one_source(loads)
    require_outputs([state], [loads, routing, topology, model, history, config])
    seconds, past = (
        step_length(patience, "--patience").total_seconds(),
        step_length(learn, "--learn"),
    )
    if model:
        given = {"period": period, "set": settings, "unit": unit, "history": history}
        options.refuse_with_model(method, false_alarms_per_week=false_alarms_per_week, **given)
    zone = find_zone(reading.options.timezone) if reading.options.timezone else None
    table, network = reading.network(routing, topology)
    asked: dict[str, Any] = {
        "routing": table,
        "topology": network,
        "period": options.parse_period(period),
        "unit": unit,
        "false_alarms_per_week": false_alarms_per_week,
        "method": method,
        "device": device,
        **options.parse_settings(settings),
    }
    file, stream = routing or topology, Stream(**asked)
    digest = hashlib.sha256(file.read_bytes()).hexdigest() if file and file.is_file() else None
    policy, outboxes = Policy(rule, context.obj.rules, zone), sinks.outboxes(context.obj.access)
    announcer = Announcer(_print, policy, outboxes, false_alarm_rate)
    watcher = Watcher(stream, announcer, print_message, state, zone, digest)
    with watcher.running(), ExitStack() as stack:
        if sinks.metrics:
            most = DEFAULT_SERIES if sinks.metrics_series is None else sinks.metrics_series
            watcher.metrics = Metrics(sinks.metrics, most, watcher)
            stack.callback(watcher.metrics.close)
        if saved := state if state and state.exists() else model:
            watcher.new_routing = network or table
            open_saved(watcher, saved, device, must_match=not model)
        elif history:
            watcher.stream = fit(policy.masked(reading.loads(history, unit)), **asked).stream()
        if loads:
            batches = follow_file(loads, reading.options, watcher.known, once)
        else:
            ends, access = once or asking.end, context.obj.access.get("prometheus")
            poller = asking.poller(
                reading.options, unit, watcher.known.step, access, seconds if ends else None
            )
            first = asking.moment(asking.start, poller) if asking.start else poller.newest()
            end = (
                asking.moment(asking.end, poller)
                if asking.end
                else poller.newest()
                if once
                else None
            )
            step = poller.server.step
            if watcher.metrics:
                watcher.metrics.source_failures = lambda: poller.failures
            batches = follow_server(
                watcher, poller, asked, (first, end, max(past.value // step, 1) * step)
            )
        for batch in batches:
            watcher.take(batch)
        undelivered = watcher.finish(seconds)
    if undelivered:
        kept = "They are saved with the state." if state else "Give a --state to keep them."
        print_message(f"error: events are not delivered: {'; '.join(undelivered)}. {kept}")
        raise typer.Exit(UNDELIVERED)


def _print(line: str) -> None:
    sys.stdout.write(line + "\n")
    sys.stdout.flush()

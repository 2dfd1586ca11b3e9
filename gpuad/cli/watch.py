"""`gpuad watch`."""

import hashlib
import signal
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from gpuad.api.model import Model, fit
from gpuad.api.registry import DEFAULT_METHOD
from gpuad.api.stream import Stream
from gpuad.api.stream_files import restore_stream
from gpuad.cli import inputs, options
from gpuad.cli.output import print_message
from gpuad.core.errors import InputError
from gpuad.core.observation import choose_device
from gpuad.events.rules import Rules
from gpuad.io.zones import find_zone
from gpuad.live.sources.files import follow_file
from gpuad.live.watcher import Watcher
from gpuad.storage.archive import read_archive
from gpuad.storage.atomic import require_outputs


@inputs.reads_files
def watch(
    loads: Annotated[
        Path, typer.Argument(help="Any file that detect reads, or - for standard input.")
    ],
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
    state: Annotated[Path | None, typer.Option(help="Keep the state here, and resume.")] = None,
    once: Annotated[bool, typer.Option("--once", help="Stop at the end of the file.")] = False,
    device: options.DeviceOption = "auto",
    *,
    reading: inputs.Reading,
) -> None:
    """Follow a feed, and print each event as a JSON line when it opens and when it closes."""
    Rules(false_alarm_rate, false_alarms_per_week)
    require_outputs([state], [loads, routing, topology, model, history])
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
    stream, source = Stream(**asked), state if state and state.exists() else model
    if model:
        given = {"period": period, "set": settings, "unit": unit, "history": history}
        options.refuse_with_model(method, false_alarms_per_week=false_alarms_per_week, **given)
    file = routing or topology
    digest = hashlib.sha256(file.read_bytes()).hexdigest() if file and file.is_file() else None
    watcher = Watcher(stream, _print, print_message, false_alarm_rate, state, zone, digest)
    if source:
        archive, place = read_archive(source), choose_device(device, None)
        if archive.kind not in ("model", "stream"):
            raise InputError(f"{source} holds a {archive.kind}, not a model or a stream.")
        is_model = archive.kind == "model"
        watcher.stream = (
            Model(archive, place).stream() if is_model else restore_stream(archive, place)
        )
        if not model:
            _require_alike(watcher.stream, stream, source)
        watcher.new_routing = network or table
        watcher.resume(archive.header.get("watch") if source == state else None)
    elif history:
        watcher.stream = fit(reading.loads(history, unit), **asked).stream()
    # So that the counts are printed. A stop is safe anywhere, as the saved state is always whole.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        for batch in follow_file(loads, reading.options, watcher.known, once):
            watcher.take(batch)
        watcher.finish()
    finally:
        print_message(watcher.describe_counts())


def _require_alike(saved: Stream, asked: Stream, path: Path) -> None:
    found, wanted = saved._describe(), asked._describe()
    for name, value in wanted.items():
        if value not in (None, found[name]):
            raise InputError(
                f"{path} was saved with {name} {found[name]}. Give the same, or choose another "
                "--state."
            )


def _print(line: str) -> None:
    sys.stdout.write(line + "\n")
    sys.stdout.flush()

"""`gpuad fit`."""

from pathlib import Path
from typing import Annotated

import typer

from gpuad.api import model
from gpuad.api.registry import DEFAULT_METHOD
from gpuad.cli import inputs, options, server
from gpuad.cli.output import print_message
from gpuad.storage.atomic import require_outputs


@server.asks_a_server
@inputs.reads_files
def fit(
    history: Annotated[
        Path | None, typer.Argument(help="Any file that gpuad detect reads.")
    ] = None,
    out: Annotated[Path, typer.Option(help="Save the model here.")] = Path("model.npz"),
    routing: options.RoutingOption = None,
    topology: inputs.Topology = None,
    period: options.PeriodOption = None,
    method: options.MethodOption = DEFAULT_METHOD,
    settings: options.SettingsOption = None,
    unit: options.UnitOption = None,
    false_alarms_per_week: options.BudgetOption = None,
    device: options.DeviceOption = "auto",
    seed: options.SeedOption = 0,
    *,
    reading: inputs.FileReader,
    asking: server.Asking,
) -> None:
    """Learn what is normal from a history, for detect --model and watch --model."""
    require_outputs([out], [history, routing, topology])
    matrix, network = reading.network(routing, topology)
    fitted = model.fit(
        asking.loads(history, reading, unit),
        routing=matrix,
        topology=network,
        period=options.parse_period(period),
        unit=unit,
        false_alarms_per_week=false_alarms_per_week,
        method=method,
        device=device,
        seed=seed,
        **options.parse_settings(settings),
    )
    fitted.save(out)
    print_message(f"Learned from {fitted.info['steps']:,} steps, and saved the model as {out}.")

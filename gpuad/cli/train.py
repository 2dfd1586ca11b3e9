"""`gpuad train`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from gpuad.api import training
from gpuad.cli import inputs, options
from gpuad.cli.output import print_message
from gpuad.core.errors import InputError
from gpuad.methods.unrolled import Weights
from gpuad.storage.atomic import require_outputs

DEFAULTS = training.train.__kwdefaults__ or {}


@inputs.reads_files
def train(
    output: Annotated[Path, typer.Option("--output", "-o", help="Where to save the weights.")],
    loads: Annotated[Path | None, typer.Argument(help="Your history, as for detect.")] = None,
    method: Annotated[str, typer.Option(help="unrolled, rtcae or lightcae.")] = "unrolled",
    routing: options.RoutingOption = None,
    topology: inputs.Topology = None,
    period: options.PeriodOption = None,
    labels: Annotated[
        Path | None,
        typer.Option(help="A time column, then a column per flow, 1 where it is anomalous."),
    ] = None,
    generate: Annotated[
        str | None, typer.Option(help="Train on generated scenarios instead, such as s2.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(help="classical, shipped, or a weights file.")
    ] = None,
    settings: options.SettingsOption = None,
    steps: Annotated[
        int | None, typer.Option(help="By default 300, or 40 for an autoencoder.")
    ] = None,
    batch_size: int = DEFAULTS["batch_size"],
    learning_rate: float | None = None,
    partitions: Annotated[int, typer.Option(help="Subsample the pairs, as the paper does.")] = 1,
    compress: Annotated[bool, typer.Option(help="Compress the scores in the loss.")] = True,
    plot: Annotated[
        Path | None, typer.Option(help="The loss plot. By default, a .png beside the weights.")
    ] = None,
    device: options.DeviceOption = "auto",
    seed: options.SeedOption = 0,
    *,
    reading: inputs.FileReader,
) -> None:
    """Train a network. For unrolled, run the same command again to resume after an interruption."""
    if (loads is None) == (generate is None):
        raise InputError("Give either a file of loads or --generate, such as --generate s2.")
    architecture = options.parse_settings(settings)
    for name in architecture.keys() & DEFAULTS.keys():
        raise InputError(
            f"--set is for the network's architecture. Use --{name.replace('_', '-')}."
        )
    unrolled = method == "unrolled"
    checkpoint = output.with_name(f"{output.name}.checkpoint") if unrolled else None
    plot = plot or (output.with_suffix(".png") if unrolled else None)
    sources = [loads, routing, topology, labels, Path(start) if start else None]
    require_outputs([output, plot], sources)
    table = reading.loads(loads) if loads else None
    matrix, network = reading.network(routing, topology)
    if network is not None:
        matrix = network.routing(None if table is None else table.columns)
    if checkpoint and checkpoint.exists():
        print_message(f"Resuming from {checkpoint}.")
    weights = training.train(
        generate if table is None else table,
        method=method,
        routing=matrix,
        period=options.parse_period(period),
        labels=reading.labels(labels) if labels else None,
        start=start,
        steps=steps,
        batch_size=batch_size,
        learning_rate=learning_rate,
        compress=compress,
        partitions=partitions,
        checkpoint=checkpoint,
        plot=plot,
        device=device,
        seed=seed,
        progress=sys.stderr.isatty(),
        **architecture,
    )
    weights.save(output)
    if checkpoint and isinstance(weights, Weights):
        checkpoint.unlink()
        if aucs := [auc for _, auc in weights.info["validation"]]:
            print(f"Validation AUC: {aucs[0]:.3f} before, {aucs[-1]:.3f} after.")
        print(f"The loss is drawn in {plot}.")
    print(f"Saved. Detect with --method {method} --set weights={output}")

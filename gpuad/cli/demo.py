"""`gpuad demo`."""

import sys
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
import typer

from gpuad.api import batch
from gpuad.api.registry import DEFAULT_METHOD
from gpuad.cli import options
from gpuad.cli.output import print_events, print_message, print_table
from gpuad.core.errors import InputError
from gpuad.datasets.backbone import FIBRES, Backbone
from gpuad.storage.atomic import replace_file, require_writable

# What happens, for how many steps, and the factor on the flow.
INCIDENTS = [("spike", 1, 3.0), ("surge", 4, 2.5), ("drop", 6, 0.0), ("long surge", 16, 2.0)]
FAULT_STEPS = 12
WRONG_GAIN = 8  # bits for bytes
MISSING_SHARE = 0.03
EVENTS_SHOWN = 8
DEFAULT_REPORT = Path("gpuad-demo.html")


def demo(
    method: options.MethodOption = DEFAULT_METHOD,
    device: options.DeviceOption = "auto",
    seed: options.SeedOption = 0,
    report: Annotated[Path, typer.Option(help="Where to write the HTML report.")] = DEFAULT_REPORT,
    folder: Annotated[
        Path | None, typer.Option(help="Where to write its inputs. By default, beside the report.")
    ] = None,
) -> None:
    """Plant anomalies and faults in a made-up backbone, and find them from its link loads alone."""
    require_writable(report)
    rng = np.random.default_rng(abs(seed))
    backbone = Backbone.draw(rng)
    planted = _plant(backbone.flows, rng)
    loads = backbone.loads
    planted = pd.concat([planted, _break(loads, backbone, planted, rng)], ignore_index=True)
    loads = loads.mask(rng.random(loads.shape) < MISSING_SHARE)
    print(
        f"{len(backbone.flows.columns)} hidden flows, {len(loads.columns)} measured links, "
        f"{len(loads)} steps of 15 minutes, {MISSING_SHARE:.0%} missing. Sizes are in Mbit/s.\n"
    )
    result = batch.detect(
        loads,
        routing=backbone.routing,
        unit="Mbit/s",
        method=method,
        device=device,
        seed=seed,
        progress=sys.stderr.isatty(),
    )
    result.report(report)
    folder = folder or report.with_name(DEFAULT_REPORT.stem)
    _write_inputs(folder, loads, backbone)
    events = result.events()
    events.insert(0, "rank", np.arange(1, len(events) + 1))
    planted["found as rank"] = [_rank_of(incident, events) for _, incident in planted.iterrows()]
    print_table(planted, title="Planted")
    print()
    shown = events.head(EVENTS_SHOWN).drop(columns=["links", "alternatives"])
    print_events(shown, title=f"Found by {result.info['method']} ({len(events)} events)")
    print_message(f"\nThe report is in {report}. Open it in a browser. To read the same files:")
    print_message(f"  gpuad detect {folder / 'loads.csv'} --topology {folder / 'links.csv'}")


def _write_inputs(folder: Path, loads: pd.DataFrame, backbone: Backbone) -> None:
    tables = {
        "loads.csv": loads.round(2).add_suffix(" (Mbit/s)").reset_index(),
        "routing.csv": backbone.routing.reset_index(),
        "links.csv": backbone.links,
    }
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    for name, table in tables.items():
        with replace_file(folder / name) as file:
            table.to_csv(file, index=False)


def _plant(flows: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Change `flows` in place, one incident in each equal part of the time, and list them."""
    part = len(flows) // len(INCIDENTS)
    victims = rng.choice(flows.columns, len(INCIDENTS), replace=False)
    rows = []
    for number, ((kind, steps, factor), flow) in enumerate(zip(INCIDENTS, victims, strict=True)):
        first = number * part + int(rng.integers(part - steps))
        times = flows.index[first : first + steps]
        size = (factor - 1) * float(flows.loc[times, flow].max())
        flows.loc[times, flow] *= factor
        rows.append((kind, times[0], times[-1], flow, size))
    return pd.DataFrame(rows, columns=["kind", "start", "end", "series", "size"])


def _break(
    loads: pd.DataFrame, backbone: Backbone, planted: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    """Cut a fibre and spoil a counter in `loads`, on days with no other incident, and list them."""
    days = loads.index.normalize()
    quiet = days.unique().difference(pd.concat([planted["start"], planted["end"]]).dt.normalize())
    cut, spoiled = (
        loads.index[days == quiet[day]][int(rng.integers(20, 60)) :][:FAULT_STEPS]
        for day in rng.choice(len(quiet), 2, replace=False)
    )
    fibre, link = map(str, rng.choice(FIBRES.split(), 2, replace=False))
    carried = loads.loc[cut, [fibre, "-".join(fibre.split("-")[::-1])]].sum(axis=1).median()
    loads.loc[cut] = backbone.flows.loc[cut] @ backbone.routing_without(fibre).T
    excess = (WRONG_GAIN - 1) * loads.loc[spoiled, link].median()
    loads.loc[spoiled, link] *= WRONG_GAIN
    rows = [
        ("link-down", cut[0], cut[-1], fibre, -carried),
        ("counter", spoiled[0], spoiled[-1], link, excess),
    ]
    return pd.DataFrame(rows, columns=planted.columns)


def _rank_of(incident: pd.Series, events: pd.DataFrame) -> str:
    for event in events.itertuples():
        overlaps = event.start <= incident["end"] and incident["start"] <= event.end
        broken = event.cause == incident["kind"] and incident["series"] in event.links[:2]
        moved = event.cause == "traffic" and incident["series"] in event.series
        if overlaps and (broken or moved):
            return str(event.rank)
    return "missed"

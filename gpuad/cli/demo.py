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
from gpuad.cli.output import print_message, print_table
from gpuad.datasets.backbone import Backbone
from gpuad.io.atomic import require_writable

# What happens, for how many steps, and the factor on the flow.
INCIDENTS = [("spike", 1, 3.0), ("surge", 4, 2.5), ("outage", 6, 0.0), ("long surge", 16, 2.0)]
MISSING_SHARE = 0.03
EVENTS_SHOWN = 8
DEFAULT_REPORT = Path("gpuad-demo.html")


def demo(
    method: options.MethodOption = DEFAULT_METHOD,
    device: options.DeviceOption = "auto",
    seed: options.SeedOption = 0,
    report: Annotated[Path, typer.Option(help="Where to write the HTML report.")] = DEFAULT_REPORT,
) -> None:
    """Plant anomalies in a made-up backbone, and find them from its link loads alone."""
    require_writable(report)
    rng = np.random.default_rng(abs(seed))
    backbone = Backbone.draw(rng)
    planted = _plant(backbone.flows, rng)
    loads = backbone.loads
    loads = loads.mask(rng.random(loads.shape) < MISSING_SHARE)
    print(
        f"{len(backbone.flows.columns)} hidden flows, {len(loads.columns)} measured links, "
        f"{len(loads)} steps of 15 minutes, {MISSING_SHARE:.0%} missing. Sizes are in Mbit/s.\n"
    )
    result = batch.detect(
        loads,
        routing=backbone.routing,
        method=method,
        device=device,
        seed=seed,
        progress=sys.stderr.isatty(),
    )
    events = result.events()
    events.insert(0, "rank", np.arange(1, len(events) + 1))
    planted["found as rank"] = [_rank_of(incident, events) for _, incident in planted.iterrows()]
    print_table(planted, title="Planted")
    print()
    shown = events.head(EVENTS_SHOWN).drop(columns=["links", "alternatives"])
    print_table(shown, title=f"Found by {result.info['method']} ({len(events)} events)")
    result.report(report)
    print_message(f"\nThe report is in {report}. Open it in a browser.")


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


def _rank_of(incident: pd.Series, events: pd.DataFrame) -> str:
    for event in events.itertuples():
        overlaps = event.start <= incident["end"] and incident["start"] <= event.end
        if overlaps and incident["series"] in event.series:
            return str(event.rank)
    return "missed"

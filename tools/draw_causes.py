"""Draw docs/causes.png: each cause planted in a made-up backbone, and the event that tells it.

python tools/draw_causes.py
"""

import textwrap
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure

import gpuad
from gpuad.datasets.backbone import Backbone

PICTURE = Path(__file__).parents[1] / "docs" / "causes.png"
DURING, SHOWN = slice(420, 436), slice(400, 456)
FIBRE, LINK, FLOW = "AMS-PAR", "AMS-PAR", "CPH>PAR"
LINKS_SHOWN = 4


def plant(cause: str, backbone: Backbone) -> pd.DataFrame:
    loads, flows = backbone.loads, backbone.flows
    during = loads.index[DURING]
    detour = backbone.routing_without(FIBRE)
    match cause:
        case "traffic":
            loads.loc[during] += 1500 * backbone.routing[FLOW]
        case "link-down":
            loads.loc[during] = flows.loc[during] @ detour.T
        case "reroute":
            detour[["AMS>PAR", "PAR>AMS"]] = backbone.routing[["AMS>PAR", "PAR>AMS"]]
            loads.loc[during] = flows.loc[during] @ detour.T
        case "outage":
            loads.loc[during] = 0
        case "counter":
            loads.loc[during, LINK] *= 8
        case "no-data":
            loads.loc[during, [LINK, "AMS-BER"]] = np.nan
    return loads


def draw(axes: Axes, cause: str, backbone: Backbone) -> None:
    loads = plant(cause, backbone)
    result = gpuad.detect(loads, routing=backbone.routing, unit="Mbit/s")
    event = result.events().iloc[0]
    if event["cause"] != cause:
        raise RuntimeError(f"A planted {cause} was told as {event['cause']}.")
    for link in event["links"][:LINKS_SHOWN]:
        (line,) = axes.plot(loads[link].iloc[SHOWN], label=link)
        axes.plot(result.expected[link].iloc[SHOWN], ":", color=line.get_color())
    axes.axvspan(event["start"], event["end"], color="0.92")
    axes.set_title(cause, loc="left", weight="bold")
    axes.set_xlabel(textwrap.fill(event["summary"], 58), loc="left", fontsize=9)
    axes.set(ylabel="Mbit/s", ylim=(0, 1.25 * axes.get_ylim()[1]))
    axes.xaxis.set_major_formatter(DateFormatter("%H:%M"))
    axes.legend(ncols=LINKS_SHOWN, fontsize=8, frameon=False, loc="upper center")


def main() -> None:
    warnings.simplefilter("ignore", gpuad.Notice)
    backbone = Backbone.draw(np.random.default_rng(0))
    figure = Figure(figsize=(10.5, 9.5), layout="constrained")
    causes = "traffic", "link-down", "reroute", "outage", "counter", "no-data"
    for axes, cause in zip(figure.subplots(3, 2).flat, causes, strict=True):
        draw(axes, cause, backbone)
    figure.savefig(PICTURE, dpi=90)


if __name__ == "__main__":
    main()

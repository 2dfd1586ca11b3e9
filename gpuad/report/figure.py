"""A detection as a matplotlib figure."""

from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from gpuad.core.text import number_text, shortened, time_text
from gpuad.report.captions import flow_ticks, time_ticks
from gpuad.report.findings import HEAT_COLOURS, HEAT_EDGES, UNSCORED, UNSCORED_COLOUR, Findings

EVENTS_DRAWN = 3
RANK_OFFSETS = ((8, -3), (-3, 9), (-14, -3))  # A side each, so that close events stay legible.
ALARM_COLOUR = "#dc4a26"
# A dollar sign in a user's name must not start a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False, "fontsize": 8}


class _NotebookFigure(Figure):
    """Shows itself in a notebook without pyplot, which would keep every figure alive."""

    def _repr_png_(self) -> bytes:
        picture = BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def plot_findings(findings: Findings) -> Figure:
    """The figure of `Detection.plot`."""
    worst = list(findings.events.head(EVENTS_DRAWN).itertuples())
    figure = _NotebookFigure(figsize=(11, 6.5 if worst else 4), layout="constrained")
    parts: Any = figure.subfigures(2, height_ratios=[3, 2]) if worst else [figure]
    heat = parts[0].subplots()
    _plot_heat(heat, findings)
    for rank, event in enumerate(worst, 1):
        excerpt = findings.excerpt(event)
        during = excerpt.during
        centre = ((during.start + during.stop - 1) / 2, findings.flow_of(event))
        heat.scatter(*centre, s=160, facecolors="none", edgecolors=ALARM_COLOUR)
        heat.annotate(str(rank), centre, RANK_OFFSETS[rank - 1], textcoords="offset points")
        axes = parts[1].add_subplot(1, len(worst), rank)
        axes.axvspan(during.start - 0.5, during.stop - 0.5, color=ALARM_COLOUR, alpha=0.16, lw=0)
        axes.plot(excerpt.steps, excerpt.observed, ".-", color="#1b2733", ms=2, label="observed")
        axes.plot(excerpt.steps, excerpt.expected, "--", color="#4f8cc9", label="expected")
        ticks = time_ticks(findings.labels.times, excerpt.steps, 5)
        axes.set_xticks(list(ticks), list(ticks.values()), **PLAIN)
        unit = f"\n{shortened(unit, 30)}" if (unit := findings.info.get("unit")) else ""
        axes.set_ylabel(shortened(excerpt.name, 36) + unit, **PLAIN)
        axes.tick_params(labelsize=8)
        title = f"{rank}. {shortened(event.series[0], 48)}\nat {time_text(event.start)}"
        axes.set_title(title, loc="left", **PLAIN)
        if rank == 1:
            axes.legend(frameon=False, fontsize=8)
    return figure


def _plot_heat(axes: Axes, findings: Findings) -> None:
    steps, flows = findings.scores.shape
    image = axes.imshow(
        np.ma.masked_equal(findings.heat(), UNSCORED),
        cmap=ListedColormap(HEAT_COLOURS).with_extremes(bad=UNSCORED_COLOUR),
        vmin=-0.5,
        vmax=len(HEAT_COLOURS) - 0.5,
        extent=(-0.5, steps - 0.5, flows - 0.5, -0.5),
        aspect="auto",
        interpolation="nearest",
    )
    bar = axes.figure.colorbar(image, ax=axes, pad=0.01, label="score / threshold")
    boundaries = [level + 0.5 for level in range(len(HEAT_EDGES))]
    bar.set_ticks(boundaries, labels=[f"{edge:g}" for edge in HEAT_EDGES])
    times = time_ticks(findings.labels.times, range(steps), 10)
    names = flow_ticks(findings.labels.flows, 16)
    axes.set_xticks(list(times), list(times.values()), **PLAIN)
    axes.set_yticks(list(names), list(names.values()), **PLAIN)
    threshold = number_text(findings.threshold)
    axes.set_title(f"Scores (threshold {threshold}, events: {len(findings.events):,})", loc="left")

"""A detection as one HTML page that needs no network."""

import os
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup

from gpuad.core.errors import listing
from gpuad.core.text import PLAIN_UNITS, amount_text, number_text, shortened
from gpuad.io.units import parse_unit
from gpuad.report.cards import Atlas, Card, span_text
from gpuad.report.charts import Charts, is_timed
from gpuad.report.drawings import draw_heat
from gpuad.report.findings import HEAT_COLOURS, HEAT_EDGES, UNSCORED_COLOUR, Findings
from gpuad.storage.atomic import replace_file

MAX_EVENTS_LISTED = 1000
MAX_EVENTS_DRAWN = 100
EVENTS_IN_THE_OPENING, EVENTS_UNFOLDED, EVENTS_RINGED = 3, 5, 20
MAX_NOTICES = 100
_NOUNS = {
    "link-down": "failed link",
    "outage": "outage",
    "reroute": "change of routes",
    "counter": "wrong counter",
    "no-data": "gap in the measurements",
    "traffic": "change in traffic",
}


@cache
def _template() -> jinja2.Template:
    """Kept compiled in the user's temporary folder, unless that cannot be written or trusted."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: str(_asset(name))),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"short": shortened, "count": "{:,}".format}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    try:
        kept = jinja2.FileSystemBytecodeCache(pattern="gpuad-%s.cache")
        return environment.overlay(bytecode_cache=kept).get_template("page.html")
    except (OSError, RuntimeError, EOFError, ValueError):
        return environment.get_template("page.html")


def write_report(
    findings: Findings,
    path: str | os.PathLike[str],
    links: Mapping[Any, Any] | None,
    positions: Mapping[Any, Any] | None,
) -> None:
    """Write the page of `Detection.report`."""
    events, unit = findings.events, findings.info.get("unit")
    cards, data = _cards(findings, Atlas(findings, links, positions))
    normal = HEAT_EDGES.index(1) + 1
    page = _template().render(
        asset=_asset,
        span=_span(findings.labels.times),
        extent=_extent(findings),
        method=findings.info["method"],
        terms=findings.terms,
        verdict=_verdict(findings),
        cards=cards,
        opening=EVENTS_IN_THE_OPENING,
        unfolded=EVENTS_UNFOLDED,
        causes=events["cause"].head(MAX_EVENTS_LISTED).value_counts().to_dict(),
        size_example=amount_text(
            float(f"{events['size'].abs().median():.1g}") if cards else 0, unit
        ),
        limits=_limits(len(events)),
        routed=not findings.routing.direct,
        legend={
            "normal": HEAT_COLOURS[:normal],
            f"above the threshold of {number_text(findings.threshold)}": HEAT_COLOURS[normal:],
            "no score": [UNSCORED_COLOUR],
        },
        heat=Markup(draw_heat(findings, EVENTS_RINGED)),
        remarks=_remarks(findings),
        data=data | {"unit": _unit(unit), "timed": is_timed(findings.labels.times)},
    )
    with replace_file(path) as file:
        file.write(page.encode(errors="replace"))


def _asset(name: str) -> Markup:
    return Markup(files("gpuad.report").joinpath("assets", *name.split("/")).read_text("utf-8"))


def _cards(findings: Findings, atlas: Atlas) -> tuple[list[Card], dict[str, Any]]:
    """The cards, and what the script needs to filter and to draw them."""
    cards, entries, names = [], [], dict[str, int]()
    charts = Charts(findings)
    listed = findings.events.head(MAX_EVENTS_LISTED)
    sizes = np.nan_to_num(np.abs(listed["size"].to_numpy(float)))
    for rank, (event, size) in enumerate(zip(listed.itertuples(), sizes, strict=True), 1):
        is_drawn = rank <= MAX_EVENTS_DRAWN
        charted, chart = charts.of(event) if is_drawn else (None, None)
        cards.append(
            Card.of(findings, rank, event, charted, atlas.path_of(event) if is_drawn else None)
        )
        named = (*event.series, *event.links, *event.alternatives)
        entries.append(
            {
                "cause": event.cause,
                "start": findings.steps_of(event).start,
                "size": float(size),
                "names": [names.setdefault(str(name), len(names)) for name in named],
                "chart": chart,
            }
        )
    return cards, {"events": entries, "names": list(names)}


def _unit(unit: str | None) -> dict[str, Any]:
    """Values times `factor` are in `text`, which takes a prefix if it is `prefixed`."""
    known = parse_unit(unit or "")
    if known and known.base in PLAIN_UNITS:
        return {"text": known.base, "factor": known.factor, "prefixed": True}
    return {"text": shortened(unit or "", 12), "factor": 1, "prefixed": False}


def _span(times: pd.Index) -> str:
    span = span_text(times[0], times[-1])
    if not isinstance(times, pd.DatetimeIndex):
        return f"Steps {span}"
    return span if times.tz is None else f"{span} ({times.tz})"


def _extent(findings: Findings) -> str:
    routing, steps = findings.routing, f"{len(findings.scores):,} steps"
    if routing.direct:
        return f"{steps} of {routing.flows:,} series"
    return f"{steps} of {routing.flows:,} flows, seen through {routing.links:,} links"


def _verdict(findings: Findings) -> str:
    events = findings.events
    if events.empty:
        return findings.shortage or f"No events at {findings.terms}."
    counts = events["cause"].value_counts()
    parts = []
    for cause, noun in _NOUNS.items():
        if count := int(counts.get(cause, 0)):
            plural = noun.replace(" ", "s ", 1) if " in " in noun or " of " in noun else noun + "s"
            parts.append(f"{count:,} {plural if count > 1 else noun}")
    listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    return f"gpuad found {listed}." + " The worst:" * (len(events) > EVENTS_IN_THE_OPENING)


def _limits(events: int) -> str:
    limits = {"listed": MAX_EVENTS_LISTED, "drawn": MAX_EVENTS_DRAWN}
    over = ((what, most) for what, most in limits.items() if events > most)
    return " ".join(f"The worst {most:,} of {events:,} events are {what}." for what, most in over)


def _remarks(findings: Findings) -> list[str]:
    notices = findings.info.get("notices", [])
    remarks = [str(notice) for notice in notices[:MAX_NOTICES]]
    if len(notices) > MAX_NOTICES:
        remarks.append(f"{len(notices) - MAX_NOTICES:,} more notices are not shown.")
    if (missing := np.isnan(findings.observed)).any():
        shares, names = missing.mean(axis=0), findings.labels.link_names
        worst = (link for link in np.argsort(-shares, kind="stable")[:3] if shares[link])
        most = listing(f"{shortened(names[link], 80)} ({_percent(shares[link])})" for link in worst)
        remarks.append(f"{missing.sum():,} of {missing.size:,} values are missing, most in {most}.")
    unscored = np.isnan(findings.scores)
    if steps := unscored.all(axis=1).sum():
        remarks.append(f"Steps with no score, for lack of data or during warm-up: {steps:,}.")
    if series := unscored.all(axis=0).sum():
        remarks.append(f"Series with no score, because no measurement covers them: {series:,}.")
    return remarks


def _percent(share: float) -> str:
    return "<0.1%" if 0 < share < 0.001 else f"{share:.1%}".replace(".0%", "%")

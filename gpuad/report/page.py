"""A detection as one HTML page that needs no network."""

import os
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from gpuad.core.text import number_text, shortened, time_text
from gpuad.report.drawings import draw_heat, draw_path, draw_traffic
from gpuad.report.findings import HEAT_COLOURS, HEAT_EDGES, UNSCORED_COLOUR, Findings
from gpuad.report.topology import find_ends, in_travel_order, lay_out
from gpuad.storage.atomic import replace_file

MAX_EVENTS_LISTED = 1000
MAX_EVENTS_DRAWN = 20
MAX_NOTICES = 100
POLICY = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:"


def write_report(
    findings: Findings,
    path: str | os.PathLike[str],
    links: Mapping[Any, Any] | None,
    positions: Mapping[Any, Any] | None,
) -> None:
    """Write the page of `Detection.report`."""
    assets = files("gpuad.report")
    page = f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<title>Traffic anomalies</title><link rel="icon" href="data:,">
<style>{assets.joinpath("page.css").read_text("utf-8")}</style></head>
<body><main>
{_summary(findings)}
{_input(findings)}
{_heat(findings)}
{_table(findings)}
{_details(findings, links, positions)}
</main><script>{assets.joinpath("page.js").read_text("utf-8")}</script></body></html>
"""
    with replace_file(path) as file:
        file.write(page.encode(errors="replace"))


def _summary(findings: Findings) -> str:
    times, routing = findings.labels.times, findings.routing
    span = _span(times[0], times[-1])
    if not isinstance(times, pd.DatetimeIndex):
        span = f"Steps {span}"
    elif times.tz is not None:
        span += escape(f" ({times.tz})")
    figures = {"events": f"{len(findings.events):,}", "steps": f"{len(times):,}"}
    if routing.direct:
        figures["series"] = f"{routing.flows:,}"
    else:
        figures |= {"flows": f"{routing.flows:,}", "measured links": f"{routing.links:,}"}
    figures["of values missing"] = _percent(float(np.isnan(findings.observed).mean()))
    tiles = "".join(f"<div><b>{value}</b>{name}</div>" for name, value in figures.items())
    return (
        f'<header><h1>Traffic anomalies</h1><p class="note">{span} · gpuad, method '
        f"{escape(str(findings.info['method']))} · "
        f'{escape(findings.terms)}</p></header><div class="tiles">{tiles}</div>'
    )


def _input(findings: Findings) -> str:
    notices = findings.info.get("notices", [])
    items = [escape(str(notice)) for notice in notices[:MAX_NOTICES]]
    if len(notices) > MAX_NOTICES:
        items.append(f"{len(notices) - MAX_NOTICES:,} more notices are not shown.")
    missing = np.isnan(findings.observed)
    if missing.any():
        shares = missing.mean(axis=0)
        worst = ", ".join(
            f"{_names([findings.labels.links[link]])} ({_percent(shares[link])})"
            for link in np.argsort(-shares, kind="stable")[:3]
            if shares[link]
        )
        items.append(f"{missing.sum():,} of {missing.size:,} values are missing, most in {worst}.")
    if unscored := np.isnan(findings.scores).all(axis=1).sum():
        items.append(f"Steps with no score, for lack of data or during warm-up: {unscored:,}.")
    if unseen := np.isnan(findings.scores).all(axis=0).sum():
        items.append(f"Series with no score, because no measurement covers them: {unseen:,}.")
    listed = "".join(f"<li>{item}</li>" for item in items or ["Nothing was repaired or missing."])
    return f"<section><h2>Input</h2><ul>{listed}</ul></section>"


def _heat(findings: Findings) -> str:
    def swatches(*colours: str) -> str:
        return "".join(f'<i style="background:{colour}"></i>' for colour in colours)

    normal = HEAT_EDGES.index(1) + 1
    return (
        '<section><h2>Scores over time</h2><p class="note">'
        f"<span>{swatches(*HEAT_COLOURS[:normal])} normal</span>"
        f"<span>{swatches(*HEAT_COLOURS[normal:])} above the threshold of "
        f"{number_text(findings.threshold)}</span><span>{swatches(UNSCORED_COLOUR)} no score</span>"
        "Each cell shows the highest score that it covers. Numbers are ranks of events.</p>"
        f"{draw_heat(findings, MAX_EVENTS_DRAWN)}</section>"
    )


def _table(findings: Findings) -> str:
    events = findings.events
    if events.empty:
        verdict = findings.shortage or f"No events at {findings.terms}."
        return f"<section><h2>Events</h2><p>{escape(verdict)}</p></section>"
    numeric = ["Rank", "Steps", "Size", "Usual", "Score"]
    titles = ["Rank", "Start", "Steps", "Cause", "What happened", "Size", "Usual", "Score"]
    rows = []
    for rank, event in enumerate(events.head(MAX_EVENTS_LISTED).itertuples(), 1):
        during = findings.steps_of(event)
        anchor = f'<a href="#event-{rank}">{rank}</a>' if rank <= MAX_EVENTS_DRAWN else rank
        start = escape(time_text(event.start))
        cells = [
            _number_cell(rank, anchor),
            f'<td class="time" data-key="{during.start}">{start}</td>',
            _number_cell(len(during), f"{len(during):,}"),
            f'<td class="time">{event.cause}</td>',
            f"<td>{escape(event.summary)}</td>",
            _number_cell(event.size, number_text(event.size, "+")),
            _number_cell(event.usual, number_text(event.usual)),
            _number_cell(event.score, number_text(event.score)),
        ]
        rows.append(f"<tr>{''.join(cells)}</tr>")
    head = "".join(
        f'<th class="{"number" if title in numeric else ""}"><button>{title}</button></th>'
        for title in titles
    )
    unit = escape(findings.info.get("unit") or "the input's units")
    note = (
        f"Size is the change at the peak, and usual what was expected then, in {unit}. "
        "Click a heading to sort."
    )
    if len(events) > MAX_EVENTS_LISTED:
        note = f"The worst {MAX_EVENTS_LISTED:,} of {len(events):,} events are listed. {note}"
    return (
        f'<section><h2>Events</h2><p class="note">{note}</p><div class="scroll"><table>'
        f"<thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table></div></section>"
    )


def _details(
    findings: Findings, links: Mapping[Any, Any] | None, positions: Mapping[Any, Any] | None
) -> str:
    names, events = findings.labels.links, findings.events
    # Direct series called "A>B" may be flows, so they are links only if the user says so.
    on_links = not findings.routing.direct or links is not None
    ends = find_ends(names.tolist(), links) if on_links else {}
    network = lay_out(ends, positions)
    cards = []
    for rank, event in enumerate(events.head(MAX_EVENTS_DRAWN).itertuples(), 1):
        figure = ""
        at_fault, gained = findings.links_of(event)
        if on_links and at_fault:
            layout = network or lay_out(
                {k: ends[k] for k in at_fault + gained if k in ends}, positions
            )
            moved = f"; its traffic took {_names(names[gained].tolist(), 6)}" if gained else ""
            figure = (
                f"<figure><figcaption>At fault: {_names(names[at_fault].tolist(), 6)}{moved}"
                f"</figcaption>{draw_path(layout, gained, at_fault) if layout else ''}</figure>"
            )
        elif on_links:
            path = in_travel_order(findings.path_of(event).tolist(), ends)
            layout = network or lay_out({k: ends[k] for k in path if k in ends}, positions)
            figure = (
                f"<figure><figcaption>{_names(event.series[:1])} crosses "
                f"{_names(names[path].tolist(), 12)}</figcaption>"
                f"{draw_path(layout, path) if layout else ''}</figure>"
            )
        cards.append(_card(findings, rank, event, figure))
    if len(events) > MAX_EVENTS_DRAWN:
        cards.append(
            f'<p class="note">The worst {MAX_EVENTS_DRAWN} of {len(events):,} events are drawn.</p>'
        )
    return "\n".join(cards)


def _card(findings: Findings, rank: int, event: Any, path_figure: str) -> str:
    excerpt = findings.excerpt(event)
    facts = (
        f"{_span(event.start, event.end)} · size {number_text(event.size, '+')} · "
        f"score {number_text(event.score)}"
    )
    title = _names(event.series)
    if at_fault := findings.links_of(event)[0]:
        title = f"{event.cause}: {_names(findings.labels.links[at_fault].tolist())}"
        facts += "" if findings.routing.direct else f" · flows affected: {_names(event.series)}"
    if event.alternatives:
        facts += f" · the links cannot tell it apart from {_names(event.alternatives)}"
    return (
        f'<section id="event-{rank}"><h2><span class="rank">{rank}</span>{title}</h2>'
        f'<p>{escape(event.summary)}</p><p class="note">{facts}</p>'
        f'<div class="figures"><figure><figcaption>'
        f"<span>{'Series' if findings.routing.direct else 'Load on link'} "
        f'{_names([excerpt.name])}</span><span><i class="observed"></i> observed</span>'
        '<span><i class="expected"></i> expected</span></figcaption>'
        f"{draw_traffic(excerpt, findings.labels.times)}</figure>{path_figure}</div></section>"
    )


def _number_cell(key: float, content: Any) -> str:
    return f'<td class="number" data-key="{key}">{content}</td>'


def _names(names: Sequence[Any], most: int = 3) -> str:
    shown = ",</bdi> <bdi>".join(escape(shortened(name, 80)) for name in names[:most])
    shown = f"<bdi>{shown}</bdi>"  # Lines break between names, not at their hyphens.
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _span(start: Any, end: Any) -> str:
    return escape(time_text(start) + ("" if start == end else f" to {time_text(end)}"))


def _percent(share: float) -> str:
    return "&lt;0.1%" if 0 < share < 0.001 else f"{share:.1%}".replace(".0%", "%")

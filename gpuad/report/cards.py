"""What the page says of each event."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from markupsafe import Markup

from gpuad.core.text import amount_text, number_text, time_text
from gpuad.report.drawings import draw_path
from gpuad.report.findings import Findings
from gpuad.report.topology import find_ends, in_travel_order, lay_out


@dataclass(frozen=True)
class Path:
    """`links` are those that the flow crosses, or those that took over from the ones at fault."""

    at_fault: list[Any]
    links: list[Any]
    drawing: Markup


@dataclass(frozen=True)
class Card:
    rank: int
    cause: str
    summary: str
    span: str
    size: str
    score: str
    series: list[Any]
    affected: list[Any]
    alternatives: list[Any]
    charted: str | None  # the name of the series in its chart, if it has one
    path: Path | None

    @classmethod
    def of(
        cls, findings: Findings, rank: int, event: Any, charted: str | None, path: Path | None
    ) -> "Card":
        has_victims = event.cause != "traffic" and not findings.routing.direct
        size = "+" * (event.size > 0) + amount_text(event.size, findings.info.get("unit"))
        return cls(
            rank,
            event.cause,
            event.summary,
            span_text(event.start, event.end),
            size,
            number_text(event.score),
            event.series,
            event.series if has_victims else [],
            event.alternatives,
            charted,
            path,
        )


class Atlas:
    """Draws each event on the network."""

    def __init__(
        self,
        findings: Findings,
        links: Mapping[Any, Any] | None,
        positions: Mapping[Any, Any] | None,
    ) -> None:
        self._findings, self._positions = findings, positions
        # Direct series called "A>B" may be flows, so they are links only if the user says so.
        self._on_links = not findings.routing.direct or links is not None
        self._ends = find_ends(findings.labels.link_names, links) if self._on_links else {}
        self._network = lay_out(self._ends, positions)
        self._draw = cache(self._draw_anew)  # Most events are on a few paths.

    def path_of(self, event: Any) -> Path | None:
        if not self._on_links:
            return None
        at_fault, links = self._findings.links_of(event)
        if not at_fault:
            links = self._findings.path_of(event).tolist()
        return self._draw(tuple(at_fault), tuple(links))

    def _draw_anew(self, at_fault: tuple[int, ...], crossed: tuple[int, ...]) -> Path:
        ends, names = self._ends, self._findings.labels.link_names
        links = list(crossed) if at_fault else in_travel_order(list(crossed), ends)
        own = {link: ends[link] for link in (*at_fault, *links) if link in ends}
        layout = self._network or lay_out(own, self._positions)
        drawing = Markup(draw_path(layout, links, at_fault) if layout else "")
        return Path([names[k] for k in at_fault], [names[k] for k in links], drawing)


def span_text(start: Any, end: Any) -> str:
    return time_text(start) + ("" if start == end else f" to {time_text(end)}")

"""Describing each incident as a row that an operator can act on."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpuad.events.causes import TOOK_OVER, Cause, decode, is_fault
from gpuad.events.cells import Cells
from gpuad.events.routes import Routes
from gpuad.events.sentences import Facts, write_sentence
from gpuad.events.usual import flows_at

COLUMNS = ["start", "end", "series", "size", "score", "links", "alternatives", "cause", "usual"]
COLUMNS += ["other_cause", "summary"]
NUMBERS, TEXTS = ("size", "score", "usual"), ("cause", "other_cause", "summary")
LISTS = "series", "links", "alternatives"
# An idle series is expected to carry 0, to within this share of a change.
ROUNDING = 1e-12
# A hidden flow's level is an estimate, so it may have carried this many times as much.
LEVEL_MARGIN = 1.5  # fitted


class Blame(NamedTuple):
    """What an incident is put down to."""

    cause: Cause
    other: Cause  # which fits as well
    links: list[int]  # those at fault, or those that show a change of traffic; the worst first
    gained: list[int]  # those that took their traffic over
    usual: float  # what they were expected to carry
    frozen: bool = False


class Incident(NamedTuple):
    """Flows that changed together, from step `first` on."""

    first: int
    flows: list[int]  # strongest first
    sizes: np.ndarray  # (steps,): their total change
    score: float
    fault: Blame | None = None  # if its flows are not to blame

    @property
    def last(self) -> int:
        return self.first + len(self.sizes) - 1

    @property
    def peak(self) -> int:
        return self.first + int(np.abs(self.sizes).argmax())


def describe_incidents(incidents: list[Incident], cells: Cells) -> pd.DataFrame:
    """The table of `Detection.events`, worst first."""
    routes, labels, routed = Routes(cells.routing), cells.labels, not cells.routing.direct
    flow_names, link_names = labels.flows.tolist(), labels.links.tolist()
    start, end = (
        labels.times[np.array([getattr(each, edge) for each in incidents], int)].to_flat_index()
        for edge in ("first", "last")
    )
    rows: list[tuple[Any, ...]] = []
    peaks = [each.peak for each in incidents]
    usual = flows_at(cells.expected, peaks, cells.routing)
    for incident, peak, levels, *span in zip(incidents, peaks, usual, start, end, strict=True):
        size = incident.sizes.item(peak - incident.first)
        series, fault = incident.flows, incident.fault
        alternatives: list[int] = []
        if fault is None:
            series, alternatives, size, fault = _blame_flows(
                incident, peak, size, levels, routes, cells
            )
        names, links, gained = (
            [known[number] for number in numbers]
            for known, numbers in (
                (flow_names, series),
                (link_names, fault.links),
                (link_names, fault.gained),
            )
        )
        lasts = incident.fault is not None and incident.last == len(labels.times) - 1
        subject = names if incident.fault is None else links
        facts = Facts(
            *fault[:2],
            subject,
            gained,
            span[0],
            None if lasts else span[1],
            size,
            fault.usual,
            fault.frozen,
        )
        rows.append(
            (
                names,
                size,
                incident.score,
                links + gained,
                [flow_names[flow] for flow in alternatives],
                fault.cause.text,
                fault.usual,
                fault.other.text,
                write_sentence(facts, routed, cells.unit),
            )
        )
    order = np.argsort([-incident.score for incident in incidents], kind="stable")
    columns: dict[str, Any] = {"start": start[order], "end": end[order]}
    for place, name in enumerate(COLUMNS[2:]):
        column = (rows[row][place] for row in order.tolist())
        columns[name] = np.fromiter(column, float if name in NUMBERS else object)
    texts = {name: pd.Series(columns[name], dtype=str).array for name in TEXTS}
    return pd.DataFrame(columns | texts, copy=False)


def _blame_flows(
    incident: Incident, peak: int, size: float, levels: np.ndarray, routes: Routes, cells: Cells
) -> tuple[list[int], list[int], float, Blame]:
    """The flows to name, their look-alikes, the size that they can have had, and the rest."""
    observed = cells.observed[incident.first : incident.last + 1]
    unseen = routes.unseen(observed)
    series, alternatives = routes.tell_apart(incident.flows, unseen)
    flows, usual, other = incident.flows, float(levels.take(incident.flows).sum()), Cause.NONE
    usual *= abs(usual) > ROUNDING * abs(size)
    links = routes.showing(series, unseen)
    if cells.faults is not None and np.count_nonzero(codes := cells.faults[peak].take(links)):
        other = decode(int(np.max(codes * (codes != TOOK_OVER) * ~is_fault(codes))))[1]
    if size < 0 and cells.routing.direct and not np.nan_to_num(observed[:, flows]).any():
        other = Cause.COUNTER  # Nothing else measures the series, so its zeros may be false.
    if size < 0 and not cells.routing.direct and cells.never_negative:
        if -size > LEVEL_MARGIN * usual:
            # The flows did not carry that much, so it was lost by all that share their routes.
            others = routes.sharing(series, unseen) - {*series, *alternatives}
            series = series + sorted(others, key=lambda flow: -levels[flow])
            flows, links = series + alternatives, routes.showing(series, unseen)
            usual = float(levels[flows].sum())
        # A flow carried no more than its quietest link, and no less than it lost.
        size = max(size, -routes.most_carried(flows, cells.expected[peak]))
        usual = max(usual, -size)
    return series, alternatives, size, Blame(Cause.TRAFFIC, other, links, [], usual)

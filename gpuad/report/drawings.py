"""The page's pictures, as inline SVG that page.css styles."""

from collections.abc import Sequence
from html import escape

import numpy as np

from gpuad.core.text import shortened
from gpuad.report import topology
from gpuad.report.captions import flow_ticks, time_ticks
from gpuad.report.findings import HEAT_COLOURS, UNSCORED, UNSCORED_COLOUR, Findings


def draw_heat(findings: Findings, ringed: int) -> str:
    """Scores by flow and time, with rings that link to the `ringed` worst events."""
    heat, labels = findings.heat(), findings.labels
    steps, flows = findings.scores.shape
    left, top, width, height = 125, 14, 960, int(np.clip(18 * flows, 54, 270))
    # A stroke for each run of one colour in a row.
    rows, columns = np.nonzero(np.diff(heat, axis=1, prepend=UNSCORED - 1))
    lengths = np.diff(rows * heat.shape[1] + columns, append=heat.size)
    runs, colours = np.column_stack([columns, rows, lengths]), heat[rows, columns]
    strokes = {level: runs[colours == level] for level in np.unique(colours).tolist()}
    scale = f"scale({width / heat.shape[1]} {height / heat.shape[0]})"
    parts = [f'<g transform="translate({left} {top}) {scale}" shape-rendering="crispEdges">']
    for level in sorted(strokes):
        colour = UNSCORED_COLOUR if level == UNSCORED else HEAT_COLOURS[level]
        path = "M%d %d.5h%d" * len(strokes[level]) % tuple(strokes[level].ravel().tolist())
        parts.append(f'<path stroke="{colour}" d="{path}"/>')
    parts.append("</g>")
    for flow, name in flow_ticks(labels.flows, height // 18).items():
        parts.append(_text(left - 8, top + (flow + 0.5) / flows * height + 4, name, "end"))
    for step, name in time_ticks(labels.times, range(steps), 10).items():
        parts.append(_tick(left + (step + 0.5) / steps * width, top + height, name))
    numbered: list[tuple[float, float]] = []
    for rank, event in enumerate(findings.events.head(ringed).itertuples(), 1):
        during = findings.steps_of(event)
        x = left + (during.start + during.stop) / 2 / steps * width
        y = top + (findings.flow_of(event) + 0.5) / flows * height
        if any(abs(x - other_x) < 34 and abs(y - other_y) < 12 for other_x, other_y in numbered):
            continue  # Two numbers side by side would read as a third.
        numbered.append((x, y))
        parts.append(
            f'<a href="#event-{rank}"><title>{escape(str(event.series[0]))}</title>'
            f'<circle class="ring" cx="{x:.1f}" cy="{y:.1f}" r="9"/>'
            f"{_text(x + 11, y + 4, str(rank), 'start strong')}</a>"
        )
    return _svg(left + width + 25, top + height + 24, "Scores over time", parts)


def draw_path(layout: topology.Layout, path: list[int], at_fault: Sequence[int] = ()) -> str:
    """The network, with an arrow on each link of `path`, and a cross on each `at_fault`."""
    points = layout.points
    fibres = dict.fromkeys(tuple(sorted(pair, key=str)) for pair in layout.ends.values())
    parts = [f'<path class="link" d="M{_xy(points[a])}L{_xy(points[b])}"/>' for a, b in fibres]
    hops = [layout.ends[link] for link in path if link in layout.ends]
    arrow = "hop detour" if at_fault else "hop"
    for source, target in hops:
        start, end = points[source], points[target]
        along = (end - start) / max(float(np.linalg.norm(end - start)), 1e-9)
        across, tip = along[::-1] * [4.5, -4.5], (start + end) / 2 + 3 * along
        parts.append(
            f'<path class="{arrow}" d="M{_xy(start)}L{_xy(end)}M{_xy(tip - 6 * along + across)}'
            f'L{_xy(tip)}L{_xy(tip - 6 * along - across)}"/>'
        )
    broken = [layout.ends[link] for link in at_fault if link in layout.ends]
    for a, b in dict.fromkeys(tuple(sorted(pair, key=str)) for pair in broken):
        parts.append(f'<path class="broken" d="M{_xy(points[a])}L{_xy(points[b])}"/>')
        corner = (points[a] + points[b]) / 2 - 5
        parts.append(f'<path class="hop" d="M{_xy(corner)}l10 10m0 -10l-10 10"/>')
    crossed = {node for hop in broken or hops for node in hop}
    for node, point in points.items():
        (x, y), style = point.tolist(), "strong" if node in crossed else ""
        parts.append(
            f'<circle class="node {style}" cx="{x:.1f}" cy="{y:.1f}" r="4.5">'
            f"<title>{escape(str(node))}</title></circle>"
        )
        if node in crossed or len(points) <= 25:
            baseline = y + 17 if node in layout.clearer_below else y - 9
            parts.append(_text(x, baseline, shortened(node, 12), f"middle halo {style}"))
    return _svg(topology.WIDTH, topology.HEIGHT, "The path on the topology", parts)


def _xy(point: np.ndarray) -> str:
    return "{:.1f} {:.1f}".format(*point.tolist())


def _text(x: float, y: float, text: str, style: str) -> str:
    return f'<text class="{style}" x="{x:.1f}" y="{y:.1f}">{escape(text)}</text>'


def _tick(x: float, y: float, text: str) -> str:
    return f'<path class="link" d="M{x:.1f} {y}v4"/>{_text(x, y + 17, text, "middle")}'


def _svg(width: int, height: int, label: str, parts: list[str]) -> str:
    return f'<svg viewBox="0 0 {width} {height}" aria-label="{label}">{"".join(parts)}</svg>'

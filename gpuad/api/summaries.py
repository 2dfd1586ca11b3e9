"""What a result and a model show of themselves, in a terminal and in a notebook."""

from html import escape

import pandas as pd

from gpuad.core.text import shortened

EVENTS_SHOWN = 5


def as_text(title: str, lines: list[str]) -> str:
    return "\n".join([f"<{title}>", *(f"  {shortened(line, 300)}" for line in lines)])


def as_html(title: str, lines: list[str]) -> str:
    items = "".join(f"<div>{escape(line)}</div>" for line in lines)
    # The classes keep a notebook from reading dollar signs in names as formulas.
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b>{items}</div>'


def first_events(events: pd.DataFrame, shortage: str | None) -> list[str]:
    if events.empty:
        return [shortage or "No events."]
    lines = [f"{rank}. {text}" for rank, text in enumerate(events["summary"][:EVENTS_SHOWN], 1)]
    more = len(events) - EVENTS_SHOWN
    return lines + [f"and {more:,} more in events()."] * (more > 0)

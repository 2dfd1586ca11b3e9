"""One plain sentence for each event."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from gpuad.core.text import amount_text, number_text, shortened, time_text
from gpuad.events.causes import Cause

NAMES_IN_A_SENTENCE = 3
OTHERWISE = {
    Cause.NONE: "",
    Cause.TRAFFIC: " A real change of traffic would look the same.",
    Cause.LINK_DOWN: " A failed link would look the same.",
    Cause.REROUTE: " A change of routes would look the same.",
    Cause.OUTAGE: " An outage would look the same.",
    Cause.COUNTER: " A wrong counter would look the same.",
}


class Facts(NamedTuple):
    """What a sentence says."""

    cause: Cause
    other: Cause
    names: Sequence[Any]  # of the flows, or of the links at fault
    gained: Sequence[Any]  # the links that took traffic over
    start: Any
    end: Any  # None while it lasts
    size: float
    usual: float
    frozen: bool


def write_sentence(facts: Facts, routed: bool, unit: str | None) -> str:
    """Such as "Link A>B is down since 2026-03-02 14:05; 3.1 Gbit/s moved to A>C and C>B."."""
    many, lasts = len(facts.names) > 1, facts.end is None
    noun = "Flow" if facts.cause == Cause.TRAFFIC else "Link"
    subject = (f"{noun}{'s' * many} " if routed else "Series ") + _join(facts.names)
    size, usual = amount_text(abs(facts.size), unit), amount_text(facts.usual, unit)
    when, be = _when(facts.start, facts.end), [["was", "were"], ["is", "are"]][lasts][many]
    fate = f"moved to {_join(facts.gained)}" if facts.gained else f"{'is' if lasts else 'was'} lost"
    match facts.cause:
        case Cause.LINK_DOWN:
            text = f"{subject} {be} down {when}; {size} {fate}"
        case Cause.OUTAGE:
            text = f"{subject} {be} silent {when}"
            text += (
                f"; traffic {fate}" if facts.gained else f"; {size} {fate}" * (routed or bool(unit))
            )
        case Cause.REROUTE:
            text = f"{subject} lost {size} to other paths {when}"
            text += f"; it {fate}" * bool(facts.gained)
        case Cause.COUNTER if facts.frozen:
            text = f"{subject} {be} frozen {when}, repeating one reading"
        case Cause.COUNTER:
            text = f"{subject} {be} measured wrongly {when}, reading {_how_much(facts)}"
        case Cause.NO_DATA:
            text = f"{subject} {be} not measured {when}"
        case _:
            verb = "rose" if facts.size >= 0 else "fell"
            text = f"{subject} {verb} by up to {size} {when}, against a usual {usual}"
    if (facts.cause, facts.other) == (Cause.LINK_DOWN, Cause.REROUTE):
        return f"{text}. A link that was drained on purpose would look the same."
    return f"{text}.{OTHERWISE[facts.other]}"


def _how_much(facts: Facts) -> str:
    factor = 1 + facts.size / facts.usual if facts.usual else 1
    return (
        "zero" if abs(factor) < 1e-6 else f"{number_text(float(f'{factor:.2g}'))} times the usual"
    )


def _when(start: Any, end: Any) -> str:
    timed = isinstance(start, pd.Timestamp)
    first = time_text(start) if timed else f"step {shortened(start, 40)}"
    if end is None or end == start:
        return f"{'since' if end is None else 'at'} {first}"
    last = time_text(end) if timed else shortened(end, 40)
    return f"from {first} to {last[11:] if timed and start.date() == end.date() else last}"


def _join(names: Sequence[Any]) -> str:
    words = [shortened(name, 80) for name in names[:NAMES_IN_A_SENTENCE]]
    if len(names) > len(words):
        words.append(f"{len(names) - len(words):,} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))

"""What passes between a source and its watcher."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass
class Batch:
    """Rows by time, and what could not be used: a kind and a cause for each."""

    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    skipped: list[tuple[str, str]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Known:
    """What a watcher knows at its start. `step` and `last` are in nanoseconds."""

    names: tuple[str, ...] = ()
    step: int | None = None
    last: int | None = None
    unit: str | None = None
    resumes: bool = False  # whether a later run will go on from where this one ends

"""Printing tables on standard output, and everything else on standard error."""

import json
import re
import sys
from typing import Any

import numpy as np
import pandas as pd
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gpuad.cli.options import Format
from gpuad.core.errors import listing

NAMES_IN_A_CELL = 3
PIPED_WIDTH = 200


def print_message(message: str) -> None:
    """Tell the user something, without mixing it into the result."""
    print(_printable(message), file=sys.stderr)


def print_table(table: pd.DataFrame, form: Format = Format.TABLE, title: str | None = None) -> None:
    """Print rows for a person, a spreadsheet or a program."""
    if form is Format.CSV:
        table.map(_csv_cell).to_csv(sys.stdout, index=False, lineterminator="\n")
    elif form is Format.JSON:
        rows = table.map(_json_cell).astype(object).where(table.notna(), None)
        print(json.dumps(rows.to_dict("records"), default=str))
    else:
        shown = Table(title=title, title_justify="left", box=None, pad_edge=False)
        for name, dtype in table.dtypes.items():
            justify: Any = "right" if dtype.kind in "if" else "left"
            shown.add_column(str(name), justify=justify, overflow="fold")
        for row in table.itertuples(index=False):
            # Text objects, so that a name such as "[red]" is not read as markup.
            shown.add_row(*(Text(_printable(_table_cell(value))) for value in row))
        Console(width=None if sys.stdout.isatty() else PIPED_WIDTH).print(shown)


def print_events(
    events: pd.DataFrame, form: Format = Format.TABLE, title: str | None = None
) -> None:
    """For a person, the sentences follow the table, which has no room for them."""
    if form is not Format.TABLE:
        print_table(events, form)
        return
    print_table(events.drop(columns=["other_cause", "summary"]), title=title)
    if len(events):
        print()
    for rank, sentence in enumerate(events["summary"], start=1):
        print(f"{rank:>{len(str(len(events)))}}. {_printable(sentence)}")


def _table_cell(value: Any) -> str:
    if isinstance(value, list):
        return listing(value, NAMES_IN_A_CELL)
    if isinstance(value, pd.Timestamp) and value.second == 0 and value.tz is None:
        return value.strftime("%Y-%m-%d %H:%M")
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.4g}"
    return str(value)


def _csv_cell(value: Any) -> Any:
    if isinstance(value, list):
        value = "|".join(map(str, value))
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value  # A spreadsheet would run it as a formula.
    return value


def _json_cell(value: Any) -> Any:
    return value.isoformat() if isinstance(value, pd.Timestamp) else value


def _printable(text: str) -> str:
    """Keep control characters in users' names from driving the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)

"""Short text for times, numbers and names."""

from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

# Units that take a prefix, as in Gbit/s.
PLAIN_UNITS = ("bit/s", "bits/s", "b/s", "bps", "B/s", "Bps", "pps", "bit", "B")


def time_text(time: Any) -> str:
    if not isinstance(time, pd.Timestamp):
        return str(time)
    return datetime.isoformat(time, " ", "seconds")[:19].removesuffix(":00")


def number_text(value: float, sign: str = "") -> str:
    """Three significant digits or so, with k, M, G or T from 10,000 up."""
    if 1e4 <= abs(value) < 1e15:
        power = int(np.log10(abs(value)) // 3)
        return number_text(value / 1000**power, sign) + " kMGT"[power]
    return format(value, sign + (",.0f" if 100 <= abs(value) < 1e4 else ".3g"))


def shortened(name: Any, most: int) -> str:
    if not (text := str(name)).isprintable():
        text = "".join(letter if letter.isprintable() else "?" for letter in text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def amount_text(value: float, unit: str | None) -> str:
    """A number with its unit, if it has one.

    >>> amount_text(3.1e9, "bit/s"), amount_text(31000, "Mbit/s"), amount_text(31000, None)
    ('3.1 Gbit/s', '31,000 Mbit/s', '31k')
    """
    if unit is None:
        return number_text(value)
    if unit in PLAIN_UNITS and 1e3 <= abs(value) < 1e15:
        power = int(np.log10(abs(value)) // 3)
        return f"{number_text(value / 1000**power)} {' kMGT'[power]}{unit}"
    number = f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else number_text(value)
    return f"{number} {shortened(unit, 40)}"

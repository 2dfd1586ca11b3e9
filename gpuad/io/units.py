"""Units as people and dashboards write them."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from gpuad.core.errors import listing

_PREFIXES = {"": 1.0} | {letter: 1000.0**power for power, letter in enumerate("kmgtp", 1)}
_PREFIXES |= {f"{letter}i": 1024.0**power for power, letter in enumerate("kmgtp", 1)}
_PREFIXES |= {"kilo": 1e3, "mega": 1e6, "giga": 1e9, "tera": 1e12}
_MEASURE = re.compile(
    r"(kilo|mega|giga|tera|[kmgtp]i?|) ?(bits?|bytes?|octets?|b|packets?|pkts?|p|req|ops?)"
    r"( ?(?:/|per|p) ?s(?:ec(?:ond)?)?)?",
    re.IGNORECASE,
)
_SECONDS = {"ns": 1e-9, "us": 1e-6, "\xb5s": 1e-6, "\u03bcs": 1e-6, "ms": 1e-3, "s": 1.0}
_SECONDS |= {"sec": 1.0, "seconds": 1.0, "min": 60.0, "mins": 60.0, "hour": 3600.0, "hours": 3600.0}
_BARE = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "Mil": 1e6, "Bil": 1e9, "Tri": 1e12}
_OTHERS = ("%", "\xb0C", "\xb0F", "dB", "dBm", "V", "A", "Hz", "rpm", "W", "Wh")
_BRACKETED = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]{1,30})[)\]]")
_RATE_AT_THE_END = re.compile(r".*[ _.]([kmgt]?(?:bps|bits?/s|b/s|pps))", re.IGNORECASE)
_BYTES = re.compile(r"(?:^|[\W_]|in|out|[rt]x|hc)(?:octets|bytes)(?![a-z])", re.IGNORECASE)
BITS_A_BYTE = 8


class Unit(NamedTuple):
    """`factor` times `base`, which is empty for a bare prefix."""

    base: str
    factor: float
    text: str

    def per(self, other: "Unit") -> float | None:
        """How many of `other` it makes; None if they measure different things."""
        (base, size), (other_base, other_size) = self._in_bits(), other._in_bits()
        return size / other_size if base == other_base else None

    def _in_bits(self) -> tuple[str, float]:
        if self.base in ("B", "B/s"):
            return self.base.replace("B", "bit"), self.factor * BITS_A_BYTE
        return self.base, self.factor


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit | None:
    """None if `text` is no unit that we know.

    >>> parse_unit("Mbps")[:2], parse_unit("KiB/s")[:2], parse_unit("eth0")
    (('bit/s', 1000000.0), ('B/s', 1024.0), None)
    """
    text = text.strip()
    if text in _SECONDS:
        return Unit("s", _SECONDS[text], text)
    if text in _BARE:
        return Unit("", _BARE[text], text)
    if text in _OTHERS:
        return Unit(text, 1.0, text)
    if text[:1] in ("k", "M", "G") and text[1:] in ("W", "Wh", "Hz", "V"):
        return Unit(text[1:], _BARE[text[0]], text)
    if text.lower() == "pps":  # Not peta.
        return Unit("pps", 1.0, text)
    if not (text.isascii() and (found := _MEASURE.fullmatch(text))):
        return None
    prefix, noun, rate = found.groups("")
    if noun.lower().startswith("p"):
        base = "pps" if rate else "packets"
    elif noun.lower().startswith(("req", "op")):
        base = noun.lower().removesuffix("s") + "/s" * bool(rate)
    else:
        # In capitals throughout, BPS means bits.
        is_byte = noun.lower().startswith(("by", "o")) or (noun == "B" and rate != "PS")
        base = ("B" if is_byte else "bit") + "/s" * bool(rate)
    if noun.lower() == "p" and not rate:
        return None
    return Unit(base, _PREFIXES[prefix.lower()], text)


def split_unit(header: str) -> tuple[str, Unit | None]:
    """A column's name without a unit in brackets, and the unit that it states.

    >>> [(name, unit.base) for name, unit in map(split_unit, ["in (Mbit/s)", "in_kbps"])]
    [('in', 'bit/s'), ('in_kbps', 'bit/s')]
    """
    if header.endswith((")", "]")) and (found := _BRACKETED.fullmatch(header[-300:])):
        unit = parse_unit(found[2])
        # One letter in brackets more often tells two series apart.
        if unit and unit.base and (len(unit.text) > 1 or unit.base in "%s"):
            return header[:-300] + found[1], unit
    found = _RATE_AT_THE_END.fullmatch(" " + header[-20:])
    return header, parse_unit(found[1]) if found else None


def common_unit(units: set[Unit]) -> Unit | None:
    """The unit as written if there is one, or else their base; None if they share none."""
    first = min(units)
    if all(unit[:2] == first[:2] for unit in units) and first.base:
        return first._replace(text=first.base) if first.factor == 1 else first
    base = max(unit.base for unit in units)  # Bits sort after bytes.
    common = Unit(base, 1.0, base)
    return common if all(unit.per(common) for unit in units) else None


def counted_unit(names: Iterable[object]) -> str | None:
    """What counters count, if all their names say so.

    >>> counted_unit(["ifHCInOctets", "eth0:tx_bytes"]), counted_unit(["in_kbytes"])
    ('B', None)
    """
    return "B" if all(_BYTES.search(str(name)) for name in names) else None


def unconverted(names: Iterable[object], wanted: Unit) -> str:
    """The notice for series that are not known to measure what is `wanted`."""
    return (
        f"Not converted, and taken to be in {wanted.text} as they stand: {listing(names)}. "
        "Leave out with --value what measures something else."
    )


def per_second(unit: str | None) -> str | None:
    """The unit of a counter's rate."""
    return unit and f"{unit}/s"

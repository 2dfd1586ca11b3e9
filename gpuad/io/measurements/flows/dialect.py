"""What differs between the tools that write flow records."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from gpuad.io.files import plain_name
from gpuad.io.head import Head

Notices = dict[str, None]  # An ordered set.


@dataclass(frozen=True, eq=False)
class Dialect:
    """`spellings` has the tool's names for our fields, best first.

    The fields are start, end, duration, received, bytes, sampling_rate, direction, and those that
    `--keys` may name. `prepare` turns a chunk of records, by field, into flows of one direction.
    """

    name: str
    recognise: Callable[[Head], bool]
    spellings: dict[str, tuple[str, ...]]
    prepare: Callable[[pd.DataFrame, Notices], pd.DataFrame] = lambda records, _: records
    needs_rate: bool = False  # whether the bytes are those of the sampled packets alone
    header: str | None = None  # for a file that has none

    def field(self, name: str) -> str:
        """The field that a column holds, or else its plain name."""
        return self._fields.get(plain_name(name), plain_name(name))

    def rank(self, name: str) -> int:
        """Lower for a better spelling of its field."""
        return self._ranks.get(plain_name(name), len(self._ranks))

    @cached_property
    def _fields(self) -> dict[str, str]:
        spelled = self.spellings.items()
        return {plain_name(name): field for field, names in spelled for name in (*names, field)}

    @cached_property
    def _ranks(self) -> dict[str, int]:
        return {name: rank for rank, name in enumerate(self._fields)}

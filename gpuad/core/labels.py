"""Names of steps, links and flows, and matching them between tables."""

import re
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, listing

NAMES_IN_A_MESSAGE = 5
ARROWS = ("->", "→", ">")
_ARROW = re.compile("|".join(ARROWS))


@dataclass(frozen=True)
class Labels:
    """What the rows and columns of an observation are called. Unnamed ones are numbered."""

    times: pd.Index
    links: pd.Index
    flows: pd.Index
    link_shape: tuple[int, ...]  # one step of the input, before it was flattened
    flow_shape: tuple[int, ...]

    def at(self, times: pd.Index) -> "Labels":
        """The same at other steps, with the lists of names that were made already."""
        labels, names = object.__new__(Labels), (self.link_names, self.flow_names)
        vars(labels).update(vars(self), times=times, link_names=names[0], flow_names=names[1])
        return labels

    @cached_property
    def link_names(self) -> list[Any]:
        return list(self.links.tolist())

    @cached_property
    def flow_names(self) -> list[Any]:
        return list(self.flows.tolist())

    @property
    def are_pairs(self) -> bool:
        """Whether the flows form a matrix, or are named by source and destination."""
        if len(self.flow_shape) == 2:
            return True
        if self.flows.nlevels == 2:
            return not set(self.flows.levels[0]).isdisjoint(self.flows.levels[1])
        # Most, so that one stray column does not change how all the others are judged.
        names = map(str, self.flow_names)
        return 2 * sum(map(bool, map(_ARROW.search, names))) > len(self.flows)


def numbered(shape: tuple[int, ...]) -> pd.Index:
    """Positions in a flattened array: numbers, or tuples of them for several axes."""
    if len(shape) > 1:
        return pd.MultiIndex.from_product([range(size) for size in shape])
    return pd.RangeIndex(shape[0] if shape else 1)


def require_unique(names: pd.Index, what: str) -> None:
    """Refuse names that could not be told apart in a result."""
    if names.has_duplicates:
        repeated = listing(map(repr, names[names.duplicated()].unique()))
        raise InputError(f"{what} are repeated: {repeated}. Rename or merge them.")


def match_names(wanted: pd.Index, offered: pd.Index, argument: str) -> np.ndarray:
    """Return where each of the data's names stands in `offered`, the same but for letter case."""
    require_unique(offered, f"{argument}: names")
    if set(wanted) != set(offered):
        plain = [
            pd.Index([str(name).strip().casefold() for name in names])
            for names in (wanted, offered)
        ]
        if plain[0].is_unique and plain[1].is_unique and set(plain[0]) == set(plain[1]):
            return plain[1].get_indexer(plain[0])
    absent = wanted.difference(offered, sort=False)
    surplus = offered.difference(wanted, sort=False)
    if len(absent) or len(surplus):
        causes = []
        if len(absent):
            causes.append(f"In the data but not in {argument}: {_with_hints(absent, surplus)}.")
        if len(surplus):
            causes.append(f"In {argument} but not in the data: {_with_hints(surplus, absent)}.")
        raise InputError(
            f"{argument}: names do not match the data's. {' '.join(causes)} Use the same names in "
            "both; a link that was not measured can be an empty column."
        )
    return offered.get_indexer(wanted)


def _with_hints(names: pd.Index, candidates: pd.Index) -> str:
    spellings = {str(candidate).casefold(): candidate for candidate in candidates}
    described = [repr(name) for name in names]
    for position, name in enumerate(names[:NAMES_IN_A_MESSAGE]):
        for nearest in get_close_matches(str(name).casefold(), spellings, n=1):
            described[position] += f" (nearest: {spellings[nearest]!r})"
    return listing(described, NAMES_IN_A_MESSAGE)

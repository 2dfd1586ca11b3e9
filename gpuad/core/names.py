"""What the names of links and flows say about their ends."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

Ends = dict[int, tuple[Hashable, Hashable]]  # by position
SEPARATORS = ("<->", "->", "→", ">", "--", " to ", "-")
_SIDE = re.compile(r"(.+?)[ :_./-]+(?:(in|rx|ingress)|out|tx|egress)", re.IGNORECASE)


def split_side(name: str) -> tuple[str, str | None]:
    """What a counter is on, and "in" or "out" if its name ends by saying which.

    >>> split_side("ams>fra:rx"), split_side("ams out"), split_side("ams-fra")
    (('ams>fra', 'in'), ('ams', 'out'), ('ams-fra', None))
    """
    found = _SIDE.fullmatch(name.strip())
    return (found[1], "in" if found[2] else "out") if found else (name, None)


def ends_in_names(names: Sequence[Any]) -> Ends:
    """The two nodes in names such as "A>B", "A-B#2" or "A->B:in", if those form a network."""
    texts = [">".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in names]
    whole = "\n".join(texts)
    if not (separators := [separator for separator in SEPARATORS if separator in whole]):
        return {}
    split = [split_side(text) for text in texts]
    texts = [re.sub(r"#\d+$", "", text) for text, _ in split]
    # A name such as "A:in" is an access link, and says nothing against the others.
    plain = sum(side is None for _, side in split)
    for separator in separators:
        parts = ([part.strip() for part in text.split(separator)] for text in texts)
        ends: Ends = {k: (p[0], p[1]) for k, p in enumerate(parts) if len(p) == 2 and all(p)}
        # Names such as "eth-0" and "eth-1" split too, but no link starts where another ends.
        joined = {source for source, _ in ends.values()} & {target for _, target in ends.values()}
        if joined and 2 * len(ends) >= plain:
            return ends
    return {}

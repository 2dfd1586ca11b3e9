"""Figures that have a target, but belong to no protocol."""

from collections.abc import Callable
from itertools import permutations

import gpuad
from gpuad.datasets.abilene import PERIOD, AbileneWindows
from gpuad.evaluation.protocols import Figures
from gpuad.methods.tensordet.truncation import cost

from .published import TENSORDET_COSTS, TENSORDET_RANKS, TENSORDET_SHAPE


def _events_with_nothing_planted() -> Figures:
    abilene = AbileneWindows.load()
    counts = [
        len(
            gpuad.detect(flows @ abilene.routing.T, routing=abilene.routing, period=PERIOD).events()
        )
        for flows in abilene.flows
    ]
    return {"events a day in the worst window": max(counts) * PERIOD / abilene.flows.shape[1]}


def _cost_table() -> Figures:
    ours = [cost(TENSORDET_SHAPE, TENSORDET_RANKS, order) for order in permutations(range(3))]
    return {"figures reproduced": sum(a == b for a, b in zip(ours, TENSORDET_COSTS, strict=True))}


# By the name that stands in for a protocol's.
CHECKS: dict[str, Callable[[], Figures]] = {
    "untouched Abilene": _events_with_nothing_planted,
    "its paper's table of costs": _cost_table,
}

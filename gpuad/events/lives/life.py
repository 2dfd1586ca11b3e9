"""One incident of a stream, and what a stream knows of a few steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpuad.events.causes import Cause

OPEN, CLOSED, NEW_NORMAL = "open", "closed", "new-normal"


class Broken(NamedTuple):
    """A fault that holds."""

    cause: Cause
    other: Cause
    links: list[int]  # those at fault
    gained: list[int]  # those that took their traffic over
    first: int
    frozen: bool = False


class Evidence(NamedTuple):
    """A few steps, on the host. Sizes are in the input's units, and NaN is not observed."""

    significance: np.ndarray  # (T, flows), signed
    sizes: np.ndarray  # (T, flows)
    loads: np.ndarray  # (T, links)
    expected: np.ndarray  # (T, links)
    threshold: float
    total: float  # the network's traffic, or 0 if the series share no unit
    usual: Callable[[int], np.ndarray]  # of a row: what the flows (flows,) would have carried
    noise: np.ndarray  # (links,): usual standard deviations
    faults: Sequence[Broken] = ()  # which hold at all of these steps
    crowd: np.ndarray | None = None  # (T,): the significance of many series straying at once
    crowd_threshold: float = np.inf


@dataclass
class Life:
    """Steps count from the stream's first. `start` and `end` are the labels of two of them."""

    id: str
    opened: int  # the step that reported it
    first: int
    last: int
    start: Any
    end: Any
    sign: int = 0  # of a change of traffic
    status: str = OPEN
    cause: Cause = Cause.TRAFFIC
    other: Cause = Cause.NONE
    crowd: bool = False
    frozen: bool = False
    flows: list[int] = field(default_factory=list)  # strongest first
    alternatives: list[int] = field(default_factory=list)
    links: list[int] = field(default_factory=list)
    gained: list[int] = field(default_factory=list)
    size: float = 0.0  # at the peak
    usual: float = 0.0  # at the peak
    score: float = 0.0
    area: float = 0.0  # the sum of its sizes
    rarity: float = 0.0  # its highest significance
    # Of each flow that is or was part of it: its last step, and the sum and number of its
    # significant sizes.
    members: dict[int, list[Any]] = field(default_factory=dict)

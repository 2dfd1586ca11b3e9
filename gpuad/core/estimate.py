"""What a method returns, and what a method is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

from gpuad.backend.arrays import Array
from gpuad.core.loop import Run
from gpuad.core.observation import Observation


@dataclass(frozen=True)
class Estimate:
    """A method's answer as arrays that nothing else holds, on the device that it ran on."""

    scores: Array  # (T, flows)
    anomalies: Array  # (T, flows), in the input's units
    expected: Array  # (T, links), in the input's units
    step_scores: Array | None = None  # (T,); by default, the sum of the step's scores
    chosen: dict[str, Any] = field(default_factory=dict)  # settings that came from the data
    info: dict[str, Any] = field(default_factory=dict)
    notices: tuple[str, ...] = ()
    # What `events.significance` makes of the method's own residuals; by default, of its scores.
    significance: Array | None = None  # (T, flows), signed
    crowd_significance: Array | None = None  # (T,)
    faults: Array | None = None  # (T, links): `events.causes.encode` on the links at fault, else 0


@dataclass(frozen=True, eq=False)
class Method(ABC):
    """A detector: a frozen dataclass of settings that can fit an observation."""

    takes_routing: ClassVar[bool] = True
    takes_graph: ClassVar[bool] = False
    # At most about this many arrays of (T, flows) and of (T, links) are held at once.
    arrays_held: ClassVar[tuple[int, int]] = (12, 8)
    has_own_threads: ClassVar[bool] = False  # as torch has, so that fits must take turns
    splits_products: ClassVar[bool] = False  # over the kernels' threads, so that BLAS needs none

    @abstractmethod
    def fit(self, observation: Observation, run: Run) -> Estimate:
        """Separate the observation into normal traffic and anomalies."""

    @property
    def order(self) -> str:
        """Of the observation's arrays: "F" keeps each series' steps together."""
        return "C"

    def values_per_step(self, observation: Observation) -> float:
        """At most about how many numbers a fit holds at once, for each of its steps."""
        by_flow, by_link = self.arrays_held
        return by_flow * observation.routing.flows + by_link * observation.routing.links

    def search_space(self) -> dict[str, tuple[float, float]]:
        """Bounds of the settings worth tuning on labels, searched on a log scale."""
        return {}

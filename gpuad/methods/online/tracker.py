"""What a model of normal traffic must offer to be run one step at a time."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from gpuad.backend.arrays import Array
from gpuad.core.errors import require_count, require_positive
from gpuad.core.estimate import Estimate, Method
from gpuad.core.loop import Run
from gpuad.core.observation import Observation
from gpuad.methods.online.engine import Engine
from gpuad_kernels.tracking.links import OUTLYING_DEVIATIONS


class Finding(NamedTuple):
    """One step's answer, as arrays (flows,), and what the next step's inference starts from."""

    scores: Array
    sizes: Array
    last_sizes: Array


@dataclass(frozen=True, eq=False)
class Tracker(Method):
    """A causal detector. Its model is in `gpuad_kernels.tracking`, and runs in float64.

    Parameters
    ----------
    sparsity : float
        The lasso's threshold, in standard deviations.
    warm_up : int, optional
        Observed steps before the first score. By default one cycle, within 24 to 288.
    patience : int
        After this many outlying steps in a row, a link's new level is accepted as normal.
    """

    Memory: ClassVar[Any]  # a NamedTuple of arrays
    shared_memory: ClassVar[tuple[str, ...]] = ()  # its fields that do not have a row a link
    fits_the_row: ClassVar[bool] = True  # False if the model is a pure forecast
    # Links further off than this are kept out of the model.
    outlying_deviations: ClassVar[float] = OUTLYING_DEVIATIONS

    sparsity: float = 1.0
    warm_up: int | None = None
    patience: int = 24

    @abstractmethod
    def begin(self, rows: Array) -> Any:
        """A first `Memory`, from the warm-up's rows in units of the noise, with gaps filled."""

    @abstractmethod
    def model(self) -> Any:
        """The `Settings` of the kernel's model."""

    def check(self) -> None:
        require_positive("sparsity", self.sparsity)
        require_count("patience", self.patience, least=2)
        if self.warm_up is not None:
            require_count("warm_up", self.warm_up, least=4)

    def fit(self, observation: Observation, run: Run) -> Estimate:
        self.check()
        engine = Engine(self, observation.routing, observation.period, run.seed)
        return engine.run(observation.values, observation.observed, run)[1]

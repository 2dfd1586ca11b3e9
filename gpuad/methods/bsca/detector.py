"""`tbsca`, `tbsca-aug`, `bsca` and `bbcd` as settings of one solver."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any, ClassVar, Literal

from gpuad.backend.algebra import by_series
from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import to_device
from gpuad.core.containers import as_numbers
from gpuad.core.errors import InputError, require_count, require_positive
from gpuad.core.estimate import Estimate, Method
from gpuad.core.folding import Folding
from gpuad.core.loop import Run, iterate, relative_change
from gpuad.core.observation import Observation
from gpuad.core.statistics import rough_fit
from gpuad.methods import cp
from gpuad.methods.bsca import steps
from gpuad.methods.bsca.outliers import gross_anomalies
from gpuad.methods.bsca.scaling import scale_problem

DEFAULT_TENSOR_RANK = 64
DEFAULT_MATRIX_RANK = 12

_STEPS = {
    "augmented": steps.augmented_step,
    "weighted": steps.weighted_step,
    "coordinate": steps.coordinate_step,
}


@dataclass(frozen=True, eq=False)
class TensorBSCA(Method):
    """A low-rank CP model of the link loads, plus sparse anomalies in the flows.

    With loads Y, routing R and squared data weights w (0 where missing), it minimises

        1/2 sum w (Y - X - R A)^2 + nu/2 ||X - C||^2 + lambda/2 sum ||factor||^2 + sum M |A|

    over the normal loads X, the CP model C of (cycle, phase, link) and the anomalies A. X is kept
    non-negative if the data is. The score is |A|. Y is first divided by its noise, so no setting
    depends on the data's units. Schynol and Pesavento, "Adaptive Anomaly Detection in Network
    Flows with Low-Rank Tensor Decompositions and Deep Unrolling", Algorithms 1 and 2.

    Parameters
    ----------
    rank : int, optional
        Of the CP model. By default up to 64 (12 for a matrix), less for small inputs.
    ridge : float
        lambda, relative to the value that would remove components as weak as the noise.
    sparsity : float
        M, in standard deviations of the noise.
    coupling : float
        nu. Only the augmented algorithm has it; in the others, X = C.
    algorithm : {"augmented", "weighted", "coordinate"}
        Algorithm 2, Algorithm 1, or Algorithm 1 with one flow updated at a time (the BBCD of
        Mardani, Mateos and Giannakis).
    fold : bool
        Fold time by the shortest period. If False, the model is a matrix.
    balance : bool
        Give each link its own noise scale, and each flow the threshold that follows from it.
        If False there is one scale and one threshold, as in the paper.
    robust_start : bool
        Start with the gross outliers already in A, so that C does not absorb them. If False, A
        starts at 0, as in the paper.
    weights : (T, links), optional
        Per-cell data weights W, so that w = W^2.
    thresholds : (T, flows), optional
        Per-cell factors on M.
    max_iterations, tolerance
        Stop when a step changes C and A by less than `tolerance`, relative to their size.
    """

    arrays_held: ClassVar[tuple[int, int]] = (12, 10)

    rank: int | None = None
    ridge: float = 0.15
    sparsity: float = 0.45
    coupling: float = 1.0
    algorithm: Literal["augmented", "weighted", "coordinate"] = "augmented"
    fold: bool = True
    balance: bool = True
    robust_start: bool = True
    weights: Any = None
    thresholds: Any = None
    max_iterations: int = 100
    tolerance: float = 1e-2

    def fit(self, observation: Observation, run: Run) -> Estimate:
        self._check()
        folding = Folding(observation.steps, observation.period[:1] if self.fold else ())
        scaled = scale_problem(observation, folding, self.balance)
        problem = self._with_settings(scaled.problem, observation, folding)
        rank = self.rank or _default_rank(scaled.shape)
        xp = namespace(problem.loads)

        def step(state: steps.State, iteration: int) -> steps.State:
            first = iteration == 0 and self.algorithm == "augmented"
            return _STEPS["weighted" if first else self.algorithm](state, problem)

        def start() -> steps.State:
            state = steps.start(problem, scaled.shape, rank, run.seed)
            if not self.robust_start:
                return state
            gross = gross_anomalies(problem, rough_fit(problem.loads, problem.weights > 0))
            if gross is None:
                return state
            return replace(state, anomalies=gross, routed=problem.routing.to_links(gross))

        outcome = iterate(
            step,
            start(),
            change=lambda old, new: relative_change(
                (old.model, old.anomalies), (new.model, new.anomalies)
            ),
            max_iterations=self.max_iterations,
            tolerance=self.tolerance,
            run=run,
        )
        anomalies = outcome.state.anomalies[: observation.steps]
        return Estimate(
            scores=xp.abs(anomalies),
            anomalies=anomalies * scaled.flow_unit,
            expected=outcome.state.model[: observation.steps] * scaled.link_units,
            chosen={"rank": rank},
            info=outcome.info,
        )

    def values_per_step(self, observation: Observation) -> float:
        self._check()
        cycle = observation.period[:1] if self.fold else ()
        shape = (*Folding(observation.steps, cycle).shape, observation.routing.links)
        solver = cp.solver_values_per_step(self.rank or _default_rank(shape), cycle)
        return super().values_per_step(observation) + solver

    def search_space(self) -> dict[str, tuple[float, float]]:
        space = {
            "rank": (4, 128),
            "ridge": (1e-3, 1e1),
            "sparsity": (1e-2, 3.0),
            "max_iterations": (3, 100),
            "robust_start": (False, True),
        }
        return space | ({"coupling": (3e-2, 3e1)} if self.algorithm == "augmented" else {})

    def _check(self) -> None:
        if self.algorithm not in _STEPS:
            raise InputError(f"algorithm must be one of {list(_STEPS)}, not {self.algorithm!r}.")
        if self.rank is not None:
            require_count("rank", self.rank)
        require_count("max_iterations", self.max_iterations)
        require_positive("tolerance", self.tolerance, or_zero=True)
        for name in ("ridge", "sparsity", "coupling"):
            require_positive(name, getattr(self, name))

    def _with_settings(
        self, problem: steps.Problem, observation: Observation, folding: Folding
    ) -> steps.Problem:
        xp, routing = namespace(problem.loads), problem.routing
        if self.weights is not None:
            given = _per_cell(self.weights, "weights", routing.links, observation)
            problem = problem.reweighted(folding.pad(given) ** 2)
        units = xp.sqrt(problem.curvature) if self.balance else problem.thresholds
        thresholds = float(self.sparsity) * units
        if self.thresholds is not None:
            factors = _per_cell(self.thresholds, "thresholds", routing.flows, observation)
            thresholds = thresholds * folding.pad(factors)
        ridge, coupling = float(self.ridge * problem.ridge), float(self.coupling)
        return replace(problem, thresholds=by_series(thresholds), ridge=ridge, coupling=coupling)


def _default_rank(shape: tuple[int, ...]) -> int:
    """High enough for real traffic, with at least three cells for each parameter."""
    most = DEFAULT_TENSOR_RANK if len(shape) > 2 else DEFAULT_MATRIX_RANK
    return max(1, min(most, prod(shape) // (3 * sum(shape)), prod(shape) // max(shape)))


def _per_cell(given: Any, name: str, series: int, observation: Observation) -> Array:
    cells = to_device(as_numbers(given, name), observation.device)
    xp = namespace(cells)
    if len(cells.shape) < 2 or (len(cells), prod(cells.shape[1:])) != (observation.steps, series):
        raise InputError(f"{name} has shape {cells.shape}, not {(observation.steps, series)}.")
    if not bool(xp.all(xp.isfinite(cells) & (cells >= 0))):
        raise InputError(f"{name} must be finite and not negative.")
    return cells.reshape(observation.steps, series).astype(observation.values.dtype)

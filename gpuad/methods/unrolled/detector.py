"""`unrolled`: inference with trained weights, and no torch."""

from dataclasses import dataclass, replace
from typing import Any

from gpuad.backend.arrays import Array, namespace
from gpuad.core.estimate import Estimate, Method
from gpuad.core.loop import Run
from gpuad.core.observation import Observation
from gpuad.methods import cp
from gpuad.methods.bsca.outliers import full_sizes
from gpuad.methods.bsca.steps import State
from gpuad.methods.unrolled.layers import Inputs, prepare, run_layers
from gpuad.methods.unrolled.weights import (
    Architecture,
    Parameters,
    Weights,
    as_weights,
    shipped_weights,
)

CLEAR_DEVIATIONS = 5


@dataclass(frozen=True, eq=False)
class Unrolled(Method):
    """A few iterations of `TensorBSCA`, each with trained penalties.

    In an adaptive network, each layer computes per-cell weights W and thresholds M as
    exp(6 tanh(a' log(features + 1e-4) / 6)), from 7 and 13 statistics of the previous layer's
    result. The score is |A|, in units of the median link's noise. Schynol and Pesavento, "Adaptive
    Anomaly Detection in Network Flows with Low-Rank Tensor Decompositions and Deep Unrolling".

    Parameters
    ----------
    weights : path, or the result of `gpuad.train`, optional
        By default the shipped ones: the tensor network, or the matrix one if there is no period.
    rank : int, optional
        Of the CP model. By default, the rank that the weights were trained with.
    robust_start : bool
        Take gross outliers out before the first layer, and add them to its answer.
    """

    weights: Any = None
    rank: int | None = None
    robust_start: bool = True

    def fit(self, observation: Observation, run: Run) -> Estimate:
        weights, architecture = self._network(observation)
        xp, dtype = namespace(observation.values), observation.values.dtype
        inputs = prepare(observation, architecture, run.seed, self.robust_start)
        parameters = Parameters(*(xp.asarray(array, dtype=dtype) for array in weights.parameters))
        ridge, coupling, *_ = weights.parameters
        parameters = parameters._replace(
            log_ridge=ridge.astype(dtype), log_coupling=coupling.astype(dtype)
        )
        for done, state in enumerate(run_layers(inputs, architecture, parameters), start=1):  # noqa: B007
            run.on_progress(done, architecture.layers)
        if not bool(xp.all(xp.isfinite(state.anomalies))):
            raise FloatingPointError("A layer's factorisation failed. Use float64 input.")
        mismatch = "The weights were trained on periodic data, but there is no period to fold by."
        anomalies = _sizes(inputs, state) * inputs.flow_unit
        return Estimate(
            scores=xp.abs(inputs.anomalies(state)),
            anomalies=anomalies,
            expected=state.model[: observation.steps] * inputs.link_units,
            chosen={"rank": architecture.rank},
            info={"iterations": architecture.layers, "converged": True},
            notices=(mismatch,) if architecture.fold and not observation.period else (),
        )

    def values_per_step(self, observation: Observation) -> float:
        _, architecture = self._network(observation)
        cycle = observation.period[:1] if architecture.fold else ()
        solver = cp.solver_values_per_step(architecture.rank, cycle)
        return super().values_per_step(observation) + solver

    def _network(self, observation: Observation) -> tuple[Weights, Architecture]:
        periodic = bool(observation.period)
        weights = shipped_weights(periodic) if self.weights is None else as_weights(self.weights)
        if self.rank is None:
            return weights, weights.architecture
        return weights, replace(weights.architecture, rank=self.rank)


def _sizes(inputs: Inputs, state: State) -> Array:
    """Training rewards order alone, and shrinks A freely. So the clear anomalies are refitted."""
    xp, problem = namespace(state.anomalies), inputs.problem
    found = xp.asarray(state.anomalies, order="C")  # The lasso goes step by step.
    squares = found * found
    clear = squares > CLEAR_DEVIATIONS**2 * xp.mean(squares)
    refitted = full_sizes(
        found, clear, problem.loads - state.model, problem.weights, problem.routing
    )
    return inputs.anomalies(replace(state, anomalies=xp.where(clear, refitted, found)))

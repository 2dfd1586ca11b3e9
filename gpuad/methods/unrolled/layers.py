"""The network's forward pass, on NumPy, CuPy or torch. A layer is the classical solver's step."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from gpuad.backend import algebra
from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import to_device
from gpuad.core.folding import Folding
from gpuad.core.observation import Observation
from gpuad.core.statistics import rough_fit
from gpuad.methods.bsca import steps
from gpuad.methods.bsca.outliers import gross_anomalies
from gpuad.methods.bsca.scaling import scale_problem
from gpuad.methods.unrolled import features
from gpuad.methods.unrolled.weights import Architecture, Parameters

# The layers rank anything smaller better than a rough fit does.
GROSS_DEVIATIONS = 14


@dataclass(frozen=True)
class Inputs:
    """An observation as the layers see it: in units of its noise, and padded to whole cycles."""

    problem: steps.Problem
    start: steps.State
    gross: Array | None  # (T, flows): outliers that were taken out of the loads
    flows_on_link: Array
    link_units: Array
    flow_unit: Array
    time_shape: tuple[int, ...]  # (cycles, phases); a matrix is one long cycle
    length: int  # T, without the padding

    def anomalies(self, state: steps.State) -> Array:
        """(T, flows), in units of `flow_unit`."""
        found = state.anomalies if self.gross is None else state.anomalies + self.gross
        return found[: self.length]


class _Constants(NamedTuple):
    """What the features of all layers share, with a value for each slice."""

    counts: Array  # of the observed loads
    load_variances: Array
    flow_sizes: Array  # the number of the flows' cells


def prepare(
    observation: Observation, architecture: Architecture, seed: int, robust_start: bool = True
) -> Inputs:
    """Everything that does not depend on the parameters."""
    folding = Folding(observation.steps, observation.period[:1] if architecture.fold else ())
    rough = rough_fit(observation.values, observation.observed)
    scaled = scale_problem(observation, folding, rough=rough)
    problem, rough = scaled.problem, algebra.by_series(folding.pad(rough / scaled.link_units))
    # Left in, one huge value would set every feature that is a maximum or a variance.
    gross = gross_anomalies(problem, rough, GROSS_DEVIATIONS) if robust_start else None
    if gross is not None:
        cleaned = (problem.loads - problem.routing.to_links(gross)) * problem.weights
        problem = replace(problem, loads=algebra.by_series(cleaned))
        rough = rough_fit(problem.loads, problem.weights > 0).copy("F")
    start = steps.start(problem, scaled.shape, architecture.rank, seed)
    return Inputs(
        problem,
        # The random start would make the first features depend on the order of the links.
        replace(start, normal=rough),
        gross,
        to_device(observation.routing.matrix.sum(axis=1), observation.device),
        scaled.link_units,
        scaled.flow_unit,
        (1, *folding.shape)[-2:],
        observation.steps,
    )


def run_layers(
    inputs: Inputs, architecture: Architecture, parameters: Parameters
) -> Iterator[steps.State]:
    """The state after each layer. Kernels take the ridges and couplings from the host."""
    base, state = inputs.problem, inputs.start
    xp, exp = namespace(base.loads), namespace(parameters.log_ridge).exp
    ridges, couplings = exp(parameters.log_ridge) * base.ridge, exp(parameters.log_coupling)
    counts = features.slice_counts(_fold(base.weights, inputs))
    constants = _Constants(
        counts,
        algebra.slice_variances(_fold(base.loads, inputs), counts),
        features.slice_sizes(_fold(base.curvature, inputs)),
    )
    for layer in range(architecture.layers):
        if architecture.adaptive:
            row = 0 if architecture.coupled else layer
            maps = parameters.weight_maps[row], parameters.threshold_maps[row]
            penalties = _adapt(inputs, state, *maps, constants, first=layer == 0)
        else:
            sparsity = xp.exp(parameters.log_sparsity[layer])
            penalties = base.weights, base.curvature, sparsity * xp.sqrt(base.curvature)
        augments = layer > 0 and architecture.augmented
        terms = ridges[layer], couplings[layer - 1] if augments else base.coupling
        problem = steps.Problem(base.loads, base.routing, *penalties, *terms, base.nonnegative)
        if augments:
            state = steps.augmented_step(state, problem, architecture.update_twice)
        else:
            state = steps.weighted_step(state, problem)
        del problem, penalties  # These arrays would otherwise outlive the making of the next ones.
        yield state


def _adapt(
    inputs: Inputs,
    state: steps.State,
    weight_map: Array,
    threshold_map: Array,
    constants: _Constants,
    first: bool,
) -> tuple[Array, Array, Array]:
    """W^2, its curvature, and then M, computed from the previous layer's X and A."""
    base = inputs.problem
    unexplained = base.loads - state.normal
    error = _fold((unexplained - state.routed) * base.weights, inputs)
    weights = features.data_weights(
        weight_map, error, constants.counts, constants.load_variances, inputs.flows_on_link
    )
    weights = weights * weights * base.weights
    errors, curvature = algebra.flow_errors(unexplained, weights, base.routing)
    thresholds = features.thresholds(
        threshold_map,
        _fold(errors, inputs),
        _fold(curvature, inputs),
        None if first else _fold(state.anomalies, inputs),
        constants.flow_sizes,
    )
    return weights, curvature, thresholds


def _fold(cells: Array, inputs: Inputs) -> Array:
    return cells.reshape(*inputs.time_shape, cells.shape[1])

"""`lr-stss`, `lr-ts`, `lr-ss`, `horpca` and `rpca` as settings of one solver."""

from dataclasses import dataclass
from math import prod
from typing import ClassVar, Literal

import numpy as np

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import to_host
from gpuad.core.errors import InputError, require_count, require_positive
from gpuad.core.estimate import Estimate, Method
from gpuad.core.folding import Folding
from gpuad.core.loop import Run, iterate
from gpuad.core.observation import Observation
from gpuad.core.statistics import in_units, masked_mean, noise_scale, spread
from gpuad.methods.auto.steps import REACH_SHARE
from gpuad.methods.lrstss import admm, graph
from gpuad.methods.power import choose_power, signed_power
from gpuad_kernels.fused.nearby import nearby_mean
from gpuad_kernels.median import masked_median

# The graph's operator is dense, and its eigenvectors take the cube of this.
MAX_GRAPH_SERIES = 2000
MAX_INNER_STEPS = 128
APERIODIC_BLOCK = 64
LIKELIHOOD_WIDTH = 30


@dataclass(frozen=True, eq=False)
class LRSTSS(Method):
    """Split Y into X of low nuclear norms and S that is sparse and smooth. It minimises

        sum_i psi_i ||X_(i)||_* + l1 ||S||_1 + ll ||L S||_1 + lt ||D S||_1,  with X + S = Y.

    L is the graph's normalised Laplacian, and D takes differences within the shortest cycle. Y is
    less each series' median. Mondal et al., "Robust Spatiotemporally Contiguous Anomaly Detection
    Using Tensor Decomposition". The weights below are in units of sum_i psi_i / sqrt(the longer
    side of unfolding i), the usual value of l1 in robust PCA.

    Parameters
    ----------
    sparsity, spatial, temporal : float
        l1, ll and lt. With `spatial=0` this is LR-TS, with `temporal=0` LR-SS, with both HoRPCA.
    fidelity : float, optional
        Replace the constraint by fidelity/2 ||Y - X - S||^2, with Y in units of the noise.
    fold : bool
        If False, Y is a matrix.
    balance : bool
        Divide each series by its own noise, for series in different units.
    stabilise : bool
        Take a square root first if the data behave like counts, as `auto` does.
    score : {"size", "likelihood"}
        |S|, or its negative log likelihood among the series within `hops` on the graph.
    tolerance : float
        Stop when the ADMM's residuals are under this share of the size of Y.
    """

    takes_routing: ClassVar[bool] = False
    takes_graph: ClassVar[bool] = True
    arrays_held: ClassVar[tuple[int, int]] = (12, 44)

    sparsity: float = 1.0
    spatial: float = 0.3
    temporal: float = 0.4
    fidelity: float | None = None
    fold: bool = True
    balance: bool = False
    stabilise: bool = True
    score: Literal["size", "likelihood"] = "size"
    hops: int = 2
    max_iterations: int = 100
    tolerance: float = 2e-2

    def fit(self, observation: Observation, run: Run) -> Estimate:
        self._check(observation)
        observed, xp = observation.observed, namespace(observation.values)
        power = choose_power(observation.values, observed) if self.stabilise else 1.0
        loads = signed_power(observation.values, power)
        noise = noise_scale(loads, observed)
        units = noise if self.balance else xp.median(noise)
        centres = masked_median(loads, observed)
        values = in_units(loads - centres, units) * observed
        neighbours = observation.graph
        if neighbours is None and (self.spatial or self.score == "likelihood"):
            neighbours = graph.nearest_neighbours(to_host(values))
        folding = self._folding(observation)
        problem = self._problem(folding.fold(values), folding.fold(observed), neighbours)
        last = self.max_iterations - 1
        outcome = iterate(
            lambda state, iteration: admm.step(state, problem, iteration, iteration == last),
            admm.start(problem),
            change=lambda _, new: new.error,
            max_iterations=self.max_iterations,
            tolerance=self.tolerance,
            run=run,
        )
        normal, found = folding.unfold(outcome.state.normal), folding.unfold(outcome.state.sparse)
        scores = xp.abs(found)
        if self.score == "likelihood":
            blocks = outcome.state.sparse.reshape(-1, folding.shape[-1], values.shape[1])
            reach = graph.neighbourhood(neighbours, self.hops)
            scores = graph.likelihood_scores(blocks, reach, LIKELIHOOD_WIDTH)
            scores = scores.reshape(-1, values.shape[1])[: len(values)]
        forced = problem.sparsity >= sum(problem.psi)
        notice = (
            f"With sparsity={self.sparsity:g} on a tensor of shape {problem.values.shape}, the "
            "best sparse part is zero whatever the data, so the scores mean nothing. Lower it."
        )
        return Estimate(
            scores,
            observation.values - signed_power(loads - found * units, 1 / power),
            signed_power(normal * units + centres, 1 / power),
            _step_scores((values - normal) * observed, observed, observation.period[:1]),
            info=outcome.info | {"power": power},
            notices=(notice,) if forced else (),
        )

    def search_space(self) -> dict[str, tuple[float, float]]:
        smooth = {name: (0.03, 3.0) for name in ("spatial", "temporal") if getattr(self, name)}
        return {"sparsity": (0.03, 3.0), **smooth, "balance": (False, True)}

    def _folding(self, observation: Observation) -> Folding:
        """A long cycle is split, as a day into hours and minutes, to keep each mode small."""
        period = observation.period if self.fold else ()
        if not period:
            block = min(APERIODIC_BLOCK, observation.steps)
            return Folding(observation.steps, (block,) if self.temporal else ())
        divisors = [size for size in range(8, APERIODIC_BLOCK + 1) if period[0] % size == 0]
        if period[0] > MAX_INNER_STEPS and divisors:
            period = (divisors[-1], period[0] // divisors[-1], *period[1:])
        return Folding(observation.steps, period)

    def _problem(self, values: Array, observed: Array, neighbours: object) -> admm.Problem:
        xp, shape = namespace(values), values.shape
        # A matrix has only one nuclear norm.
        psi = [1 / len(shape)] * len(shape) if len(shape) > 2 else [0.0, 1.0]
        unit = sum(p / max(n, prod(shape) // n) ** 0.5 for p, n in zip(psi, shape, strict=True))
        variations = []
        if self.spatial:
            operator = xp.asarray(graph.laplacian(neighbours), dtype=values.dtype)
            variations.append(admm.Variation(self.spatial * unit, operator, len(shape) - 1))
        if self.temporal and shape[-2] > 1:
            operator = xp.asarray(np.diff(np.eye(shape[-2]), axis=0), dtype=values.dtype)
            variations.append(admm.Variation(self.temporal * unit, operator, len(shape) - 2))
        fidelity = self.fidelity and self.fidelity * unit
        return admm.Problem(values, observed, psi, self.sparsity * unit, variations, fidelity)

    def _check(self, observation: Observation) -> None:
        require_positive("sparsity", self.sparsity)
        for name in ("spatial", "temporal", "tolerance"):
            require_positive(name, getattr(self, name), or_zero=True)
        if self.fidelity is not None:
            require_positive("fidelity", self.fidelity)
        require_count("hops", self.hops, least=0)
        require_count("max_iterations", self.max_iterations)
        if self.score not in ("size", "likelihood"):
            raise InputError(f'score must be "size" or "likelihood", not {self.score!r}.')
        series = observation.routing.flows
        if series > MAX_GRAPH_SERIES and (self.spatial or self.score == "likelihood"):
            raise InputError(
                f"A graph over {series:,} series would need about {40 * series**2 / 1e9:.1f} GB, "
                f"and the limit is {MAX_GRAPH_SERIES:,} series. Use lr-ts, which needs no graph."
            )


def _step_scores(residual: Array, observed: Array, cycle: tuple[int, ...]) -> Array:
    """The root mean square of Y - X over series, each in its own deviations, and nearby steps."""
    xp = namespace(residual)
    deviations = xp.maximum(xp.sqrt(masked_mean(residual**2, observed)), spread(residual, observed))
    distance = xp.sqrt(masked_mean(((residual / deviations) ** 2).T, observed.T))
    reach = int(REACH_SHARE * prod(cycle))
    if reach == 0:
        return distance
    present = xp.any(observed, axis=1).astype(distance.dtype)
    return nearby_mean(distance, present, reach)

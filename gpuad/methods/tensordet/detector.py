"""`tensordet`, `drmf` and `pca` as settings of one solver."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpuad.backend.arrays import Array, namespace
from gpuad.core.errors import InputError, require_count, require_positive, require_share
from gpuad.core.estimate import Estimate, Method
from gpuad.core.folding import Folding
from gpuad.core.loop import Run, iterate, relative_change
from gpuad.core.observation import Observation
from gpuad.core.sliding import without_outliers
from gpuad.core.statistics import in_units
from gpuad.methods import sparse_step
from gpuad.methods.tensordet.truncation import ranks_by_energy, truncate


@dataclass(frozen=True, eq=False)
class TensorDet(Method):
    """Minimise ||Y - E - X|| over X of low multilinear rank and E with few non-zero cells.

    Y is cycle x phase x series, in units of each series' noise, and the score is |Y - X|. Xie et
    al., "Fast Tensor Factorization for Accurate Internet Anomaly Detection".

    Parameters
    ----------
    rank : int or one int a mode, optional
        By default, what holds `energy` of the squares once gross outliers are taken out.
    outlier_share : float
        The share of observed cells in E.
    fold : bool
        If False, Y is a matrix and this is DRMF (Xiong, Chen and Schneider).
    alternate : bool
        If False, fit once after taking the gross outliers out: as a matrix, that is PCA.
    """

    takes_routing: ClassVar[bool] = False

    rank: Any = None
    energy: float = 0.99
    outlier_share: float = 0.1
    fold: bool = True
    alternate: bool = True
    max_iterations: int = 20
    tolerance: float = 1e-3

    def fit(self, observation: Observation, run: Run) -> Estimate:
        require_share("energy", self.energy)
        require_count("max_iterations", self.max_iterations)
        require_positive("tolerance", self.tolerance, or_zero=True)
        observed, xp = observation.observed, namespace(observation.values)
        outliers = sparse_step.count_outliers(self.outlier_share, observed)
        units = sparse_step.series_units(observation.values, observed)
        values = in_units(observation.values, units)
        folding = Folding(observation.steps, observation.period[:1] if self.fold else ())
        first = folding.fold_repeating(without_outliers(values, observed)[0])
        ranks = self._ranks(first)

        def step(model: Array, iteration: int) -> Array:
            if iteration == 0:
                return truncate(first, ranks)
            cleaned = model.reshape(-1, values.shape[1]).copy()
            fitted = cleaned[: len(values)]
            ordinary = sparse_step.ordinary_cells(values - fitted, observed, outliers)
            fitted[:] = xp.where(ordinary, values, fitted)
            return truncate(cleaned.reshape(model.shape), ranks)

        outcome = iterate(
            step,
            first,
            change=lambda old, new: relative_change([old], [new]),
            max_iterations=self.max_iterations if self.alternate else 1,
            tolerance=self.tolerance if self.alternate else np.inf,
            run=run,
        )
        model = folding.unfold(outcome.state)
        residual = (values - model) * observed
        return Estimate(
            xp.abs(residual),
            residual * units,
            model * units,
            None,
            {"rank": list(ranks)},
            outcome.info,
        )

    def search_space(self) -> dict[str, tuple[float, float]]:
        return {"rank": (1, 32), "outlier_share": (1e-3, 0.3)}

    def _ranks(self, tensor: Array) -> tuple[int, ...]:
        if self.rank is None:
            return ranks_by_energy(tensor, self.energy)
        ranks = list(self.rank) if np.ndim(self.rank) else [self.rank] * tensor.ndim
        if len(ranks) != tensor.ndim:
            raise InputError(f"rank must be one number, or one for each mode of {tensor.shape}.")
        for rank in ranks:
            require_count("rank", rank)
        return tuple(map(min, ranks, tensor.shape))

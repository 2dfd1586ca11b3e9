"""Kasai, Kellerer and Kleinsteuber's online Hankel tensor tracker."""

from dataclasses import dataclass
from typing import Any, ClassVar

from gpuad.backend.arrays import Array, namespace
from gpuad.core.errors import InputError, require_count, require_positive, require_share
from gpuad.methods.online.directions import leading_directions, usable_rank
from gpuad.methods.online.engine import MAX_EMPTY_STEPS
from gpuad.methods.online.tracker import Tracker
from gpuad_kernels.tracking import hankel


@dataclass(frozen=True, eq=False)
class Hankel(Tracker):
    """Track a CP model of the link x lag x time tensor of sliding windows.

    With Z_t the latest window, O_t the mask of its observed, normal cells,
    and X_t = A diag(b_t) C', it
    minimises, by recursive least squares in A and C,

        sum_t lambda^(age) (||O_t (Z_t - X_t)||^2 + mu_h ||O_t (shifted X_(t-1) - X_t)||^2
                            + mu_r ||b_t||^2) + mu_r ||A - A_0||^2 + mu_r ||C - C_0||^2.

    The newest column's residual goes to a lasso over the flows. Kasai, Kellerer and Kleinsteuber,
    "Network Volume Anomaly Detection and Identification in Large-scale Networks based on Online
    Time-structured Traffic Tensor Tracking". Their ridge pulls to zero, from where a factor never
    returns after an idle spell. See `Tracker` for the other settings.

    Parameters
    ----------
    rank, window : int
        The rank is cut to a quarter of the links.
    forgetting, ridge, hankel_weight : float
        lambda, mu_r and mu_h.
    """

    Memory: ClassVar[Any] = hankel.Memory
    shared_memory: ClassVar[tuple[str, ...]] = (
        "by_step",
        "by_lag",
        "first_by_lag",
        "lag_grams",
        "lag_sums",
    )

    rank: int = 6
    window: int = 4
    forgetting: float = 0.97
    ridge: float = 1e-2
    hankel_weight: float = 1e-3

    def begin(self, rows: Array) -> hankel.Memory:
        xp, links, rank = namespace(rows), rows.shape[1], usable_rank(self.rank, rows)
        by_link, by_lag = leading_directions(rows, rank), xp.ones((self.window, rank))
        empty = xp.zeros((links, self.window))
        sums = [xp.zeros((n, *[rank] * axes)) for n in (links, self.window) for axes in (2, 1)]
        return hankel.Memory(empty, empty, by_link, xp.zeros(rank), by_lag, by_link, by_lag, *sums)

    def model(self) -> hankel.Settings:
        return hankel.Settings(self.forgetting, self.ridge, self.hankel_weight)

    def check(self) -> None:
        super().check()
        require_count("rank", self.rank)
        require_count("window", self.window)
        if self.window > MAX_EMPTY_STEPS:
            raise InputError(f"window must be at most {MAX_EMPTY_STEPS}, not {self.window}.")
        require_share("forgetting", self.forgetting)
        require_positive("ridge", self.ridge)
        require_positive("hankel_weight", self.hankel_weight, or_zero=True)

    def search_space(self) -> dict[str, tuple[float, float]]:
        return {
            "rank": (1, 12),
            "window": (2, 24),
            "forgetting": (0.6, 0.999),
            "hankel_weight": (1e-3, 1.0),
            "sparsity": (0.3, 4.0),
            "warm_up": (8, 48),
        }

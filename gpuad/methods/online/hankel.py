"""Kasai, Kellerer and Kleinsteuber's online Hankel tensor tracker."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.rows import add_ridge
from gpuad.core.errors import InputError, require_count, require_positive, require_share
from gpuad.methods.online.engine import MAX_EMPTY_STEPS
from gpuad.methods.online.recursion import accumulate, fading_of, leading_directions, usable_rank
from gpuad.methods.online.tracker import Tracker
from gpuad_kernels.spd import invert_spd, solve_spd
from gpuad_kernels.tensor import weighted_grams


class HankelMemory(NamedTuple):
    """The last window, the factors, their first values, and their normal equations."""

    slab: Array  # Z (links, window), oldest first, 0 where missing
    mask: Array
    by_link: Array  # A (links, rank)
    by_step: Array  # b (rank,)
    by_lag: Array  # C (window, rank)
    first_by_link: Array
    first_by_lag: Array
    link_grams: Array
    link_sums: Array
    lag_grams: Array
    lag_sums: Array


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

    Memory: ClassVar[Any] = HankelMemory

    rank: int = 6
    window: int = 4
    forgetting: float = 0.97
    ridge: float = 1e-2
    hankel_weight: float = 1e-3

    def begin(self, rows: Array, cycle: int, seed: int) -> HankelMemory:
        xp, links, rank = namespace(rows), rows.shape[1], usable_rank(self.rank, rows)
        by_link, by_lag = leading_directions(rows, rank), xp.ones((self.window, rank))
        empty = xp.zeros((links, self.window))
        sums = [xp.zeros((n, *[rank] * axes)) for n in (links, self.window) for axes in (2, 1)]
        return HankelMemory(empty, empty, by_link, xp.zeros(rank), by_lag, by_link, by_lag, *sums)

    def expect(self, memory: HankelMemory, row: Array, seen: Array, phase: int) -> Array:
        by_step = self._project(_slide(memory, row, seen))[0]
        by_step = namespace(row).where(seen.any(), by_step, memory.by_step)
        return memory.by_link @ (by_step * memory.by_lag[-1])

    def learn(self, memory: HankelMemory, row: Array, seen: Array, phase: int) -> HankelMemory:
        memory = _slide(memory, row, seen)
        by_step, grams, projections = self._project(memory)
        memory = self._update_lags(memory, by_step, grams, projections)
        return self._update_links(memory, by_step)._replace(by_step=by_step)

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

    def _project(self, memory: HankelMemory) -> tuple[Array, Array, Array]:
        """b, with each lag's A' diag(O) A and A' Z, which the update of C reuses."""
        lags, weight = memory.by_lag, self.hankel_weight
        grams = weighted_grams(memory.mask, [memory.by_link, None], 1)
        projections = memory.slab.T @ memory.by_link
        terms = grams * lags[:, :, None] * lags[:, None, :]
        gram = terms.sum(axis=0) + weight * terms[:-1].sum(axis=0)
        shifted = (grams[:-1] @ (memory.by_step * lags[1:])[:, :, None])[:, :, 0]
        rhs = (lags * projections).sum(axis=0) + weight * (lags[:-1] * shifted).sum(axis=0)
        by_step = solve_spd(add_ridge(gram[None], self.ridge), rhs[None], check=False)[0]
        return by_step, grams, projections

    def _update_lags(
        self, memory: HankelMemory, by_step: Array, grams: Array, projections: Array
    ) -> HankelMemory:
        """Each row of C depends on the next, so they are solved from the last to the first."""
        xp, fading = namespace(by_step), fading_of(memory.mask.sum(axis=0), self.forgetting)
        news = grams * by_step[:, None] * by_step
        news[:-1] *= 1 + self.hankel_weight
        totals = accumulate(memory.lag_grams, news, fading)
        sums = accumulate(memory.lag_sums, by_step * projections, fading)
        inverses = invert_spd(add_ridge(totals.copy(), self.ridge), check=False)
        couplings = self.hankel_weight * by_step[:, None] * grams * memory.by_step
        lags, anchors = xp.empty_like(memory.by_lag), self.ridge * memory.first_by_lag
        for lag in reversed(range(self.window)):
            if lag + 1 < self.window:
                sums[lag] += couplings[lag] @ lags[lag + 1]
            lags[lag] = inverses[lag] @ (sums[lag] + anchors[lag])
        return memory._replace(by_lag=lags, lag_grams=totals, lag_sums=sums)

    def _update_links(self, memory: HankelMemory, by_step: Array) -> HankelMemory:
        fading = fading_of(memory.mask.sum(axis=1), self.forgetting)
        now = by_step * memory.by_lag
        drift = memory.by_step * memory.by_lag[1:] - now[:-1]
        terms = now[:, :, None] * now[:, None, :]
        terms[:-1] += self.hankel_weight * drift[:, :, None] * drift[:, None, :]
        news = (memory.mask @ terms.reshape(self.window, -1)).reshape(memory.link_grams.shape)
        totals = accumulate(memory.link_grams, news, fading)
        sums = accumulate(memory.link_sums, memory.slab @ now, fading)
        rhs = sums + self.ridge * memory.first_by_link
        by_link = solve_spd(add_ridge(totals.copy(), self.ridge), rhs, check=False)
        return memory._replace(by_link=by_link, link_grams=totals, link_sums=sums)


def _slide(memory: HankelMemory, row: Array, seen: Array) -> HankelMemory:
    xp = namespace(row)
    return memory._replace(
        slab=xp.concatenate([memory.slab[:, 1:], (row * seen)[:, None]], axis=1),
        mask=xp.concatenate([memory.mask[:, 1:], seen[:, None]], axis=1),
    )

"""The model of `gpuad.Hankel`, whose docstring has the objective: a window is A diag(b) C'.

The least squares are recursive, and kept as sums so that rounding cannot build up. A row of A or C
with no observation forgets nothing, or a long gap would erase it.
"""

from typing import NamedTuple

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels._team import mine, wait, worker
from gpuad_kernels.tracking.algebra import factorise, substitute
from gpuad_kernels.tracking.step import Step


class Settings(NamedTuple):
    forgetting: float
    ridge: float
    hankel_weight: float


class Memory(NamedTuple):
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


class Scratch(NamedTuple):
    columns: Array  # A' (rank, links), so that sums over the links read memory in order
    grams: Array  # (window, rank, rank): each lag's A' diag(O) A
    projections: Array  # (window, rank): each lag's A' Z
    counts: Array  # (window,): each lag's observed links
    terms: Array  # (window, rank, rank): what a cell at that lag adds to its link's Gram matrix
    gram: Array  # (rank, rank)
    fitted: Array  # (rank,): the new b
    lower: Array  # (workers, rank, rank)


def make_scratch(memory: Memory, workers: int) -> Scratch:
    xp, (window, rank) = namespace(memory.slab), memory.by_lag.shape
    square = rank, rank
    by_lag = (window, *square), (window, rank), window, (window, *square)
    shapes = (rank, len(memory.slab)), *by_lag, square, rank, (workers, *square)
    return Scratch(*(xp.empty(shape, memory.slab.dtype) for shape in shapes))


def fit_row(step: Step, memory: Memory, settings: Settings, scratch: Scratch, refit: bool) -> None:
    newest = len(memory.by_lag) - 1
    for link in mine(len(step.row)):
        if not refit:
            for lag in range(newest):
                memory.slab[link, lag] = memory.slab[link, lag + 1]
                memory.mask[link, lag] = memory.mask[link, lag + 1]
            for i in range(len(scratch.columns)):
                scratch.columns[i, link] = memory.by_link[link, i]
        memory.slab[link, newest] = step.row[link] * step.mask[link]
        memory.mask[link, newest] = step.mask[link]
    _sum_lags(memory.slab, memory.mask, newest if refit else 0, scratch)
    _solve_step(memory, settings, scratch)
    by_step = scratch.fitted if scratch.counts[newest] else memory.by_step
    for link in mine(len(step.row)):
        total = step.row.dtype.type(0)
        for i in range(len(by_step)):
            total += memory.by_link[link, i] * by_step[i] * memory.by_lag[newest, i]
        step.fit[link] = total


def learn(step: Step, memory: Memory, settings: Settings, scratch: Scratch) -> None:
    wait()
    if worker() == 0:
        _update_lags(memory, settings, scratch)
    wait()
    _update_links(memory, settings, scratch)
    for i in mine(len(memory.by_step)):
        memory.by_step[i] = scratch.fitted[i]


def _sum_lags(slab: Array, mask: Array, first: int, scratch: Scratch) -> None:
    """Fill `grams`, `projections` and `counts` for the lags from `first` on."""
    real, columns, (rank, links) = slab.dtype.type, scratch.columns, scratch.columns.shape
    wait()
    for entry in mine((slab.shape[1] - first) * rank):
        lag, i = first + entry // rank, entry % rank
        projection = count = real(0)
        for link in range(links):
            projection += slab[link, lag] * columns[i, link]
            count += mask[link, lag]
        scratch.projections[lag, i] = projection
        if i == 0:
            scratch.counts[lag] = count
        for j in range(i + 1):
            total = real(0)
            for link in range(links):
                total += mask[link, lag] * columns[i, link] * columns[j, link]
            scratch.grams[lag, i, j] = scratch.grams[lag, j, i] = total
    wait()


def _solve_step(memory: Memory, settings: Settings, scratch: Scratch) -> None:
    """Fill `fitted`."""
    real, lags, (window, rank) = memory.slab.dtype.type, memory.by_lag, memory.by_lag.shape
    for i in mine(rank):
        rhs = real(0)
        for lag in range(window):
            rhs += lags[lag, i] * scratch.projections[lag, i]
        for j in range(rank):
            total = real(0)
            for lag in range(window):
                term = lags[lag, i] * scratch.grams[lag, i, j]
                total += term * lags[lag, j]
                if lag + 1 < window:
                    total += settings.hankel_weight * term * lags[lag, j]
                    rhs += settings.hankel_weight * term * memory.by_step[j] * lags[lag + 1, j]
            scratch.gram[i, j] = total
        scratch.fitted[i] = rhs
    wait()
    if worker() == 0:
        factorise(scratch.gram, settings.ridge, scratch.lower[0])
        substitute(scratch.lower[0], scratch.fitted)
    wait()


def _update_lags(memory: Memory, settings: Settings, scratch: Scratch) -> None:
    """Each row of C depends on the next, so they are solved from the last to the first."""
    real, lags, (window, rank) = memory.slab.dtype.type, memory.by_lag, memory.by_lag.shape
    by_step, grams, sums = scratch.fitted, memory.lag_grams, memory.lag_sums
    for lag in range(window - 1, -1, -1):
        fading = settings.forgetting if scratch.counts[lag] > real(0) else real(1)
        for i in range(rank):
            total = fading * sums[lag, i] + by_step[i] * scratch.projections[lag, i]
            for j in range(rank):
                term = by_step[i] * scratch.grams[lag, i, j]
                news = term * by_step[j]
                if lag + 1 < window:
                    news += settings.hankel_weight * news
                    total += settings.hankel_weight * term * memory.by_step[j] * lags[lag + 1, j]
                grams[lag, i, j] = fading * grams[lag, i, j] + news
            sums[lag, i] = total
            lags[lag, i] = total + settings.ridge * memory.first_by_lag[lag, i]
        factorise(grams[lag], settings.ridge, scratch.lower[0])
        substitute(scratch.lower[0], lags[lag])


def _update_links(memory: Memory, settings: Settings, scratch: Scratch) -> None:
    real, lags, (window, rank) = memory.slab.dtype.type, memory.by_lag, memory.by_lag.shape
    by_step, grams, sums = scratch.fitted, memory.link_grams, memory.link_sums
    for entry in mine(window * rank):
        lag, i = entry // rank, entry % rank
        for j in range(rank):
            now_i, now_j = by_step[i] * lags[lag, i], by_step[j] * lags[lag, j]
            term = now_i * now_j
            if lag + 1 < window:
                drift_i = memory.by_step[i] * lags[lag + 1, i] - now_i
                drift_j = memory.by_step[j] * lags[lag + 1, j] - now_j
                term += settings.hankel_weight * drift_i * drift_j
            scratch.terms[lag, i, j] = term
    wait()
    for link in mine(len(grams)):
        fading = real(1)
        for lag in range(window):
            if memory.mask[link, lag] > real(0):
                fading = settings.forgetting
        for i in range(rank):
            total = fading * sums[link, i]
            for lag in range(window):
                total += memory.slab[link, lag] * by_step[i] * lags[lag, i]
            sums[link, i] = total
            memory.by_link[link, i] = total + settings.ridge * memory.first_by_link[link, i]
            for j in range(i + 1):
                total = fading * grams[link, i, j]
                for lag in range(window):
                    total += memory.mask[link, lag] * scratch.terms[lag, i, j]
                grams[link, i, j] = grams[link, j, i] = total
        factorise(grams[link], settings.ridge, scratch.lower[worker()])
        substitute(scratch.lower[worker()], memory.by_link[link])

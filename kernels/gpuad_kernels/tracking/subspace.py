"""The models of `gpuad.Subspace`: each row is U w plus a residual, and U follows the rows."""

import math
from typing import NamedTuple

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels._team import mine, team_sum, wait, worker
from gpuad_kernels.tracking.algebra import clip, factorise, row_times, substitute
from gpuad_kernels.tracking.step import Step

RIDGE = 1e-6
PETRELS_RIDGE = 1.0
ADMM_ROUNDS = 8
# Enough for float64 up to a right angle.
SINE_TERMS = 12


class Settings(NamedTuple):
    rate: float
    robust: bool  # GRASTA's absolute error, not the squared one
    recursive: bool  # PETRELS' least squares for each row of U, not a turn of the whole


class Memory(NamedTuple):
    """The basis U (links, rank), the last coefficients, and PETRELS' normal equations."""

    basis: Array
    coefficients: Array
    first_basis: Array
    grams: Array
    sums: Array


class Scratch(NamedTuple):
    gram: Array  # (rank, rank)
    lower: Array  # (workers, rank, rank)
    fitted: Array  # (rank,): the step's coefficients w
    overlaps: Array  # (rank,)
    target: Array  # (links,): what the last coefficients leave of the row
    aim: Array  # (links,): what a round of the fit projects
    pull: Array  # (links,): the direction in which the loss pulls the fit


def make_scratch(memory: Memory, workers: int) -> Scratch:
    xp, (links, rank) = namespace(memory.basis), memory.basis.shape
    shapes = (rank, rank), (workers, rank, rank), rank, rank, links, links, links
    return Scratch(*(xp.empty(shape, memory.basis.dtype) for shape in shapes))


def fit_row(step: Step, memory: Memory, settings: Settings, scratch: Scratch, refit: bool) -> None:
    _regress(step, memory, settings.robust, scratch)
    for link in mine(len(step.row)):
        step.fit[link] = row_times(memory.basis, link, scratch.fitted)


def learn(step: Step, memory: Memory, settings: Settings, scratch: Scratch) -> None:
    for i in mine(len(scratch.fitted)):
        memory.coefficients[i] = scratch.fitted[i]
    if settings.recursive:
        _solve_rows(step, memory, settings.rate, scratch)
    else:
        _turn(memory.basis, settings.rate, scratch)
        _straighten(memory.basis, scratch)


def _regress(step: Step, memory: Memory, robust: bool, scratch: Scratch) -> None:
    """Fill `fitted` and `pull`."""
    real, basis, (links, rank) = step.row.dtype.type, memory.basis, memory.basis.shape
    target, aim, pull, change = scratch.target, scratch.aim, scratch.pull, scratch.overlaps
    wait()
    for entry in mine(rank * rank):
        i, j, total = entry // rank, entry % rank, real(0)
        for link in range(links if j <= i else 0):
            total += step.mask[link] * basis[link, i] * basis[link, j]
        scratch.gram[i, j] = total
    # Solving for the change keeps the last coefficients where nothing is seen.
    for link in mine(links):
        left = step.row[link] - row_times(basis, link, memory.coefficients)
        target[link] = aim[link] = left * step.mask[link]
    wait()
    if worker() == 0:
        factorise(scratch.gram, real(RIDGE), scratch.lower[0])

    rounds, limit = ADMM_ROUNDS if robust else 0, real(math.inf)
    for done in range(rounds + 1):
        _overlap(basis, aim, change)
        if worker() == 0:
            substitute(scratch.lower[0], change)
            for i in range(rank):
                scratch.fitted[i] = memory.coefficients[i] + change[i]
        wait()
        if robust and done == 0:
            limit = _sparse_limit(step, basis, scratch)
        for link in mine(links):
            error = target[link] - step.mask[link] * row_times(basis, link, change)
            # The last pull is the error alone. Unlike its sign, that fades as the fit improves.
            if 0 < done < rounds:
                error += pull[link]
            pull[link] = clip(error, -limit, limit)
            aim[link] = target[link] - error + real(2) * pull[link]


def _sparse_limit(step: Step, basis: Array, scratch: Scratch) -> float:
    """The ADMM treats errors past about half the mean one as sparse."""
    real = basis.dtype.type
    errors = seen = real(0)
    for link in mine(len(basis)):
        fit = row_times(basis, link, scratch.overlaps)
        errors += step.mask[link] * abs(scratch.target[link] - fit)
        seen += step.mask[link]
    errors, seen = team_sum(errors, step.loads), team_sum(seen, step.loads)
    return real(1) + real(0.5) * errors / max(seen, real(1))


def _overlap(basis: Array, vector: Array, overlaps: Array) -> None:
    """overlaps = U' vector."""
    wait()
    for i in mine(len(overlaps)):
        total = basis.dtype.type(0)
        for link in range(len(vector)):
            total += basis[link, i] * vector[link]
        overlaps[i] = total
    wait()


def _solve_rows(step: Step, memory: Memory, rate: float, scratch: Scratch) -> None:
    """Recursive least squares, kept as sums so that rounding cannot build up."""
    real, fitted, lower = step.row.dtype.type, scratch.fitted, scratch.lower[worker()]
    for link in mine(len(step.row)):
        seen = step.mask[link]
        # A link with no observation forgets nothing, or a long gap would erase it.
        fading = real(1) - rate * seen
        for i in range(len(fitted)):
            for j in range(len(fitted)):
                news = seen * fitted[i] * fitted[j]
                memory.grams[link, i, j] = fading * memory.grams[link, i, j] + news
            memory.sums[link, i] = fading * memory.sums[link, i] + seen * step.row[link] * fitted[i]
            memory.basis[link, i] = memory.sums[link, i] + memory.first_basis[link, i]
        factorise(memory.grams[link], real(PETRELS_RIDGE), lower)
        substitute(lower, memory.basis[link])


def _turn(basis: Array, rate: float, scratch: Scratch) -> None:
    """A step along the Grassmannian's geodesic from the fitted row towards `pull`."""
    real, pull, fitted = basis.dtype.type, scratch.pull, scratch.fitted
    _overlap(basis, pull, scratch.overlaps)
    size = distance = real(0)
    for link in mine(len(basis)):
        pull[link] -= row_times(basis, link, scratch.overlaps)
        distance += pull[link] * pull[link]
    for i in range(len(fitted)):
        size += fitted[i] * fitted[i]
    size, distance = math.sqrt(size), math.sqrt(team_sum(distance, pull))
    if size == real(0) or distance == real(0):
        return
    # By their series, because CUDA's float32 sine and cosine compute partly in float64.
    angle, cosine_less_one, sine = rate * math.atan2(distance, size), real(0), real(0)
    term, power = angle, real(1)
    for _ in range(SINE_TERMS):
        sine += term
        term *= -angle / (power + real(1))
        cosine_less_one += term
        power += real(2)
        term *= angle / power
    for link in mine(len(basis)):
        along = row_times(basis, link, fitted) / size
        move = cosine_less_one * along + sine * (pull[link] / distance)
        for i in range(len(fitted)):
            basis[link, i] += move * (fitted[i] / size)


def _straighten(basis: Array, scratch: Scratch) -> None:
    """A Newton step towards orthonormal columns, which undoes the rounding."""
    real, (links, rank), before = basis.dtype.type, basis.shape, scratch.lower[worker(), 0]
    wait()
    for entry in mine(rank * rank):
        i, j, total = entry // rank, entry % rank, real(0)
        for link in range(links):
            total += basis[link, i] * basis[link, j]
        scratch.gram[i, j] = total
    wait()
    for link in mine(links):
        for i in range(rank):
            before[i] = basis[link, i]
        for i in range(rank):
            basis[link, i] = real(1.5) * before[i] - real(0.5) * row_times(scratch.gram, i, before)

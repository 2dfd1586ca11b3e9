"""GROUSE, GRASTA and PETRELS: tracking a subspace of the link loads, with missing data."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.backend.rows import add_ridge
from gpuad.core.errors import InputError, require_count, require_share
from gpuad.methods.online.recursion import accumulate, fading_of, leading_directions, usable_rank
from gpuad.methods.online.tracker import Tracker
from gpuad_kernels.spd import invert_spd, solve_spd

ALGORITHMS = ("grouse", "grasta", "petrels")
RIDGE = 1e-6
ADMM_ROUNDS = 8


class SubspaceMemory(NamedTuple):
    """The basis U (links, rank), the last coefficients, and PETRELS' normal equations."""

    basis: Array
    coefficients: Array
    first_basis: Array
    grams: Array
    sums: Array


@dataclass(frozen=True, eq=False)
class Subspace(Tracker):
    """Each row is U w plus a residual, and U follows the rows.

    GROUSE (Balzano, Nowak and Recht) fits w by least squares and turns U along a geodesic towards
    the residual. GRASTA (He, Balzano and Szlam) does so for the absolute error. PETRELS (Chi, Eldar
    and Calderbank) fits each row of U by recursive least squares. See `Tracker` for other settings.

    Parameters
    ----------
    rank : int
        Cut to a quarter of the links.
    rate : float
        The share of the residual's angle that U turns, or 1 less PETRELS' forgetting factor.
    """

    Memory: ClassVar[Any] = SubspaceMemory

    algorithm: Literal["grouse", "grasta", "petrels"] = "grouse"
    rank: int = 2
    rate: float = 0.1

    def begin(self, rows: Array, cycle: int, seed: int) -> SubspaceMemory:
        xp, basis = namespace(rows), leading_directions(rows, usable_rank(self.rank, rows))
        links, rank = basis.shape
        grams = xp.zeros((links, rank, rank))
        return SubspaceMemory(basis, rows[0] @ basis, basis, grams, 0 * basis)

    def expect(self, memory: SubspaceMemory, row: Array, seen: Array, phase: int) -> Array:
        return memory.basis @ self._fit(memory, row, seen)[0]

    def learn(self, memory: SubspaceMemory, row: Array, seen: Array, phase: int) -> SubspaceMemory:
        coefficients, pull = self._fit(memory, row, seen)
        memory = memory._replace(coefficients=coefficients)
        if self.algorithm != "petrels":
            return memory._replace(basis=_turn(memory.basis, coefficients, pull, self.rate))
        fading = fading_of(seen, 1 - self.rate)
        news = seen[:, None, None] * coefficients[:, None] * coefficients
        grams = accumulate(memory.grams, news, fading)
        sums = accumulate(memory.sums, (seen * row)[:, None] * coefficients, fading)
        basis = solve_spd(add_ridge(grams.copy(), 1.0), sums + memory.first_basis, check=False)
        return memory._replace(basis=basis, grams=grams, sums=sums)

    def check(self) -> None:
        super().check()
        if self.algorithm not in ALGORITHMS:
            raise InputError(f"algorithm must be one of {ALGORITHMS}, not {self.algorithm!r}.")
        require_count("rank", self.rank)
        require_share("rate", self.rate)

    def search_space(self) -> dict[str, tuple[float, float]]:
        return {"rank": (1, 12), "rate": (0.003, 0.9), "sparsity": (0.3, 4.0)}

    def _fit(self, memory: SubspaceMemory, row: Array, seen: Array) -> tuple[Array, Array]:
        """The coefficients w, and the direction (links,) in which the loss pulls the fit."""
        xp, visible = namespace(row), memory.basis * seen[:, None]
        inverse = invert_spd(add_ridge((visible.T @ visible)[None], RIDGE), check=False)[0]
        projector = inverse @ visible.T
        # Solving for the change keeps the last coefficients where nothing is seen.
        target = (row - memory.basis @ memory.coefficients) * seen
        change = projector @ target
        pull = target - visible @ change
        if self.algorithm == "grasta":
            # The ADMM treats errors past about half the mean one as sparse.
            limit = 1 + 0.5 * divide_or_zero(xp.sum(xp.abs(pull)), xp.sum(seen))
            pull = xp.zeros_like(row)
            for _ in range(ADMM_ROUNDS):
                error = target - visible @ change + pull
                pull = xp.clip(error, -limit, limit)
                change = projector @ (target - error + 2 * pull)
            # Unlike the sign of the error, this fades as the fit improves.
            pull = xp.clip(target - visible @ change, -limit, limit)
        return memory.coefficients + change, pull


def _turn(basis: Array, coefficients: Array, pull: Array, rate: float) -> Array:
    """A step along the Grassmannian's geodesic from the fitted row towards `pull`."""
    xp = namespace(basis)
    pull = pull - basis @ (pull @ basis)
    size, distance = xp.linalg.norm(coefficients), xp.linalg.norm(pull)
    angle, along = rate * xp.arctan2(distance, size), divide_or_zero(coefficients, size)
    move = (xp.cos(angle) - 1) * (basis @ along) + xp.sin(angle) * divide_or_zero(pull, distance)
    basis = basis + move[:, None] * along
    # A Newton step towards orthonormal columns undoes the rounding.
    return 1.5 * basis - 0.5 * basis @ (basis.T @ basis)

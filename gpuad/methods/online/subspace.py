"""GROUSE, GRASTA and PETRELS: tracking a subspace of the link loads, with missing data."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from gpuad.backend.arrays import Array, namespace
from gpuad.core.errors import InputError, require_count, require_share
from gpuad.methods.online.directions import leading_directions, usable_rank
from gpuad.methods.online.tracker import Tracker
from gpuad_kernels.tracking import subspace

ALGORITHMS = ("grouse", "grasta", "petrels")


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

    Memory: ClassVar[Any] = subspace.Memory
    shared_memory: ClassVar[tuple[str, ...]] = ("coefficients",)

    algorithm: Literal["grouse", "grasta", "petrels"] = "grouse"
    rank: int = 2
    rate: float = 0.1

    def begin(self, rows: Array) -> subspace.Memory:
        xp, basis = namespace(rows), leading_directions(rows, usable_rank(self.rank, rows))
        links, rank = basis.shape
        grams = xp.zeros((links, rank, rank))
        return subspace.Memory(basis, rows[0] @ basis, basis, grams, 0 * basis)

    def model(self) -> subspace.Settings:
        robust, recursive = self.algorithm == "grasta", self.algorithm == "petrels"
        return subspace.Settings(self.rate, robust, recursive)

    def check(self) -> None:
        super().check()
        if self.algorithm not in ALGORITHMS:
            raise InputError(f"algorithm must be one of {ALGORITHMS}, not {self.algorithm!r}.")
        require_count("rank", self.rank)
        require_share("rate", self.rate)

    def search_space(self) -> dict[str, tuple[float, float]]:
        return {"rank": (1, 12), "rate": (0.003, 0.9), "sparsity": (0.3, 4.0)}

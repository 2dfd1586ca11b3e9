"""The one solver loop: stopping, history, progress and callbacks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any, Generic, TypeVar

import numpy as np

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.backend.devices import to_host

State = TypeVar("State")

# Reading a number back stalls a GPU, so convergence is tested only this often.
CHECK_EVERY = 5


def _ignore(done: int, total: int) -> None:
    pass


@dataclass(frozen=True)
class Run:
    """What the caller controls about a fit, apart from the method's settings."""

    seed: int = 0
    on_progress: Callable[[int, int], None] = _ignore


@dataclass(frozen=True)
class Outcome(Generic[State]):
    """The last state of a solver and how it got there."""

    state: State
    iterations: int
    converged: bool
    history: list[float]

    @property
    def info(self) -> dict[str, Any]:
        return {"iterations": self.iterations, "converged": self.converged, "history": self.history}


def relative_change(before: Sequence[Array], after: Sequence[Array]) -> Array:
    """The largest of ||after - before|| / max(||before||, ||after||) over the pairs."""
    squares = namespace(after[0]).empty((len(after), 3), after[0].dtype)
    for pair, (old, new) in enumerate(zip(before, after, strict=True)):
        order = "F" if new.flags.f_contiguous else "C"
        old, new = old.ravel(order), new.ravel(order)
        for part, cells in enumerate((new - old, old, new)):
            cells.dot(cells, out=squares[pair, part, ...])
    # The caller waits for the number anyway, and the rest would be launches on six numbers.
    gaps, *sizes = np.sqrt(to_host(squares)).T
    return np.max(divide_or_zero(gaps, np.maximum(*sizes)))


def iterate(
    step: Callable[[State, int], State],
    state: State,
    *,
    change: Callable[[State, State], Array],
    max_iterations: int,
    tolerance: float,
    run: Run,
) -> Outcome[State]:
    """Apply `step(state, iteration)` until one step's `change` is at most `tolerance`."""
    history: list[float] = []
    for done in range(1, max_iterations + 1):
        previous, state = state, step(state, done - 1)
        run.on_progress(done, max_iterations)
        if done % CHECK_EVERY == 0 or done == max_iterations:
            history.append(float(change(previous, state)))
            if not isfinite(history[-1]):
                raise FloatingPointError(
                    f"The solver broke down by iteration {done}: a factorisation failed or a "
                    "value overflowed. Use float64 input, more regularisation or a lower rank."
                )
            if history[-1] <= tolerance:
                return Outcome(state, done, True, history)
    return Outcome(state, max_iterations, False, history)

"""The one solver loop: stopping, history, progress and callbacks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any, Generic, TypeVar

import numpy as np

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.backend.devices import to_host
from gpuad_kernels.series.distances import squared_norms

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
    squares = [squared_norms(*pair) for pair in zip(before, after, strict=True)]
    # The caller waits for the number anyway, and the rest would be launches on six numbers.
    gaps, *sizes = np.sqrt(to_host(namespace(after[0]).concatenate(squares))).reshape(-1, 3).T
    return divide_or_zero(gaps, np.maximum(*sizes)).max()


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
        previous = state  # Assigned first, so that the state before it is freed for the step.
        state = step(previous, done - 1)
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

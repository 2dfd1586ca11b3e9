"""The arrays that pass between the parts of a step, and what a model must do with them.

A model is a module with these functions, a `Memory`, its `Settings`, and `make_scratch`.
"""

from typing import Any, NamedTuple

from gpuad_kernels._arrays import Array


class Step(NamedTuple):
    """Arrays (links,). Masks are 1 or 0."""

    loads: Array
    seen: Array
    usable: Array  # seen, and not settling
    row: Array  # the loads as the model sees them
    mask: Array  # where the model may use the row
    fit: Array  # the model's answer
    residual: Array
    weights: Array


def fit_row(step: Step, memory: Any, settings: Any, scratch: Any, refit: bool) -> None:
    """Fill `step.fit` with the normal values of `step.row`. A `refit` is of the same step."""
    raise NotImplementedError


def learn(step: Step, memory: Any, settings: Any, scratch: Any) -> None:
    """Update `memory` from the row that was last fitted."""
    raise NotImplementedError

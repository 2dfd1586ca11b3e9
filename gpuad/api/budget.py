"""Holding a job to the memory that it may use."""

import re
from math import inf, prod
from numbers import Real
from typing import Any

from gpuad.backend.memory import device_bytes
from gpuad.core.errors import InputError
from gpuad.core.estimate import Method
from gpuad.core.observation import Observation

UNITS = {"b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12}
UNITS |= {"kib": 2**10, "mib": 2**20, "gib": 2**30, "tib": 2**40}
SIZE = re.compile(r"(\d+\.?\d*|\.\d+) *([a-z]+)")
APERIODIC_CYCLE = 128
MIN_WINDOW_CYCLES = 4


def as_bytes(memory: Any) -> float | None:
    """A user's budget, such as 4e9 or "4 GB", as a number."""
    if memory is None:
        return None
    parts = isinstance(memory, str) and SIZE.fullmatch(memory.strip().lower())
    count = float(parts[1]) * UNITS.get(parts[2], 0) if parts else memory
    if isinstance(count, bool) or not isinstance(count, Real) or not float(count) > 0:
        raise InputError(f'memory must be a size such as "4 GB" or "500 MiB", not {memory!r}.')
    return float(count)


def cycle_of(observation: Observation) -> int:
    """The steps by which windows overlap on each side."""
    return observation.period[0] if observation.period else APERIODIC_CYCLE


def needed_bytes(method: Method, observation: Observation, steps: int) -> float:
    """About the most that fitting this many steps holds at once, the result included."""
    return steps * observation.values.itemsize * method.values_per_step(observation)


def result_bytes(observation: Observation, steps: int) -> float:
    routing = observation.routing
    return steps * observation.values.itemsize * (3 * routing.flows + 2 * routing.links)


def fitting_window(
    method: Method, observation: Observation, device: str, memory: float | None
) -> int | None:
    """None if all steps fit at once, else the longest `chunk` that does. Refuses if none does."""
    steps, cycle = observation.steps, cycle_of(observation)
    allowed = min(memory or inf, device_bytes(device))
    whole = needed_bytes(method, observation, steps)
    if whole <= allowed:
        return None
    result = result_bytes(observation, steps) if device == "cpu" else 0
    affordable = (allowed - result) / needed_bytes(method, observation, 1)
    # The last window may be half as long again as the others.
    length = int((affordable - 2 * cycle) / 1.5) // cycle * cycle
    least = max(MIN_WINDOW_CYCLES * cycle, 2 * prod(observation.period))
    if length < least:
        windowed = result + needed_bytes(method, observation, int(1.5 * least) + 2 * cycle)
        raise _too_large("This", min(whole, windowed), allowed, device)
    return length


def require_room_for_result(observation: Observation, steps: int, memory: float | None) -> None:
    """Refuse windows whose joined result the host cannot hold."""
    needed, allowed = result_bytes(observation, steps), min(memory or inf, device_bytes("cpu"))
    if needed > allowed:
        raise _too_large("The result alone", needed, allowed, "cpu")


def _too_large(what: str, needed: float, allowed: float, device: str) -> InputError:
    return InputError(
        f"{what} would need about {needed / 1e9:.3g} GB, and {allowed / 1e9:.3g} GB may be used on "
        f'"{device}". Use float32, fewer steps or flows, or more memory.'
    )

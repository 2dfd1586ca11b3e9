"""The peers of the `bench` extra. A benchmark that needs one is n/a where it is not installed."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def peer_library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise NotImplementedError(f'{name} is missing: pip install ".[bench]".') from error


def in_jax(function: Callable[..., Any], *arrays: Any) -> Callable[[], Any]:
    """A call of the jitted `function` on the CPU, with the arrays already JAX's own."""
    jax = peer_library("jax")
    jax.config.update("jax_enable_x64", True)  # Or it would work in float32 on float64 input.
    jitted, moved = jax.jit(function), jax.device_put(arrays, jax.devices("cpu")[0])
    return lambda: jax.block_until_ready(jitted(*moved))

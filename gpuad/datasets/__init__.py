"""Generated traffic, public traces, and anomalies planted in them."""

import numpy as np

from gpuad.core.errors import InputError
from gpuad.datasets.scenario import Scenario

__all__ = ["Scenario", "draw_scenario"]


def draw_scenario(name: str, rng: np.random.Generator) -> Scenario:
    """Link loads with planted anomalies, from a generator such as "s1", "s2" or "mixed".

    Its `labels` (T, flows) are in the layout of a result's scores and of a `Network`'s output.
    """
    from gpuad.datasets.generators import GENERATORS  # scipy.signal is slow to import.

    if name not in GENERATORS:
        raise InputError(f"generator {name!r} is unknown. Give one of {', '.join(GENERATORS)}.")
    return GENERATORS[name](rng)

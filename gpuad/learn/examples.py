"""Where training scenarios come from. The same number always gives the same one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuad.backend.devices import to_host
from gpuad.core.containers import as_numbers
from gpuad.core.errors import InputError
from gpuad.core.observation import Observation
from gpuad.core.statistics import noise_scale
from gpuad.datasets.injection import draw_spikes
from gpuad.datasets.scenario import Scenario

VALIDATION_SCENARIOS = 10
WINDOW_CYCLES = 14
APERIODIC_CYCLE = 24
VALIDATION_SHARE = 0.25
MIN_VALIDATION_CYCLES = 3
# Keeps these draws apart from the evaluation's, whose seeds have two parts.
TRAINING, VALIDATING = 1, 2

Generator = Callable[[np.random.Generator], Scenario]


@dataclass(frozen=True)
class Examples:
    """Numbered scenarios to train on, and others to validate on."""

    draw: Callable[[int], Scenario]
    validation: Sequence[Scenario] = ()
    notices: tuple[str, ...] = ()


def from_generator(generate: Generator, seed: int, validate: Generator | None = None) -> Examples:
    """A fresh scenario every time."""
    rngs = (np.random.default_rng([seed, n, VALIDATING]) for n in range(VALIDATION_SCENARIOS))
    return Examples(
        lambda number: generate(np.random.default_rng([seed, number, TRAINING])),
        [(validate or generate)(rng) for rng in rngs],
    )


def from_scenarios(scenarios: Sequence[Scenario], seed: int) -> Examples:
    """The given ones, shuffled anew on each pass."""

    def draw(number: int) -> Scenario:
        epoch, place = divmod(number, len(scenarios))
        order = np.random.default_rng([seed, epoch, TRAINING]).permutation(len(scenarios))
        return scenarios[order[place]]

    return Examples(draw)


def from_history(observation: Observation, labels: Any, seed: int) -> Examples:
    """Windows of a user's data, with its last quarter kept for validation.

    With no labels, each window gets fresh anomalies, and its own few count as normal.
    """
    loads = observation.with_gaps()
    matrix, period = observation.routing.matrix, observation.period[:1]
    routing = None if observation.routing.direct else matrix
    cycle = period[0] if period else APERIODIC_CYCLE
    noise = noise_scale(observation.values, observation.observed)
    truth = None if labels is None else _read_labels(labels, observation)

    def windows(first: int, stop: int) -> Generator:
        def generate(rng: np.random.Generator) -> Scenario:
            length = min(stop - first, WINDOW_CYCLES * cycle)
            start = first + int(rng.integers(stop - first - length + 1))
            during = slice(start, start + length)
            if truth is not None:
                return Scenario(loads[during], routing, period, truth[during])
            spikes = draw_spikes(length, matrix, noise, rng).astype(loads.dtype)
            return Scenario(loads[during] + (matrix @ spikes.T).T, routing, period, spikes)

        return generate

    steps = observation.steps
    kept = max(int(VALIDATION_SHARE * steps), MIN_VALIDATION_CYCLES * cycle)
    if steps >= 2 * kept:
        return from_generator(windows(0, steps - kept), seed, windows(steps - kept, steps))
    notice = f"There is no validation: that takes {2 * kept} steps, and data has {steps}."
    return Examples(from_generator(windows(0, steps), seed).draw, (), (notice,))


def _read_labels(labels: Any, observation: Observation) -> np.ndarray:
    names = observation.labels
    if hasattr(labels, "columns") and observation.container.kind == "pandas":
        for axis, known, what in (
            (labels.columns, names.flows, "flow"),
            (labels.index, names.times, "time"),
        ):
            for stray in axis.difference(known)[:1]:
                raise InputError(
                    f"labels names the {what} {stray!r}, which the data does not have."
                )
        labels = labels.reindex(index=names.times, columns=names.flows, fill_value=0)
    cells = to_host(as_numbers(labels, "labels"))
    if cells.shape != (observation.steps, *names.flow_shape):
        raise InputError(
            f"labels has shape {cells.shape}. It must be like the scores, "
            f"{(observation.steps, *names.flow_shape)}, and non-zero in anomalous cells."
        )
    cells = np.nan_to_num(cells).reshape(observation.steps, -1) != 0
    if not cells.any():
        raise InputError("labels marks no anomaly. Leave it out to train on injected ones.")
    return cells

"""The units of work: which there are, in what order, and how one is computed."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import gpuad
from gpuad.api.registry import resolve_method
from gpuad.core.errors import Notice
from gpuad.datasets.scenario import Scenario
from gpuad.evaluation.protocols import PROTOCOLS, Figures
from gpuad.evaluation.runner import fit_on, splits
from gpuad.evaluation.tuning import score_scenario

from .checkpoints import Outcome
from .columns import KEPT_BACK, MATRICES, filled_cells
from .entrants import BASELINE, ENTRANTS, FITTED, STEPWISE
from .peers import PEERS

SEED = 0
LARGE_PROTOCOLS = ("s2-32", "kasai", "kasai-50", *MATRICES, "smd", "nyc")
SLOW_ENTRANTS = (*STEPWISE, "rtcae", "lightcae", "pyod-iforest", "tensorly-robust-pca")


@dataclass(frozen=True)
class Job:
    """Score an entrant on some scenarios, after fitting it on those in `training`, if any."""

    entrant: str
    protocol: str
    scored: tuple[int, ...]
    training: tuple[int, ...] = ()


def untuned_jobs() -> list[Job]:
    """A job for each scenario, the cheap ones first."""
    tabled = [
        Job(entrant, column.protocol, (number,))
        for entrant, column in filled_cells()
        for number in column.numbers
    ]
    return list(dict.fromkeys(sorted(tabled, key=_dearness)))


def fitted_jobs() -> list[Job]:
    """A job for each split of a protocol into scenarios to fit on and scenarios to score."""
    return [
        Job(name, protocol, tuple(scored), tuple(training))
        for name, entrant in FITTED.items()
        for protocol in entrant.fitting
        for training, scored in splits(PROTOCOLS[protocol], PROTOCOLS[protocol].count)
    ]


def _dearness(job: Job) -> tuple[bool, bool]:
    return job.protocol in LARGE_PROTOCOLS, job.entrant in SLOW_ENTRANTS


def compute(job: Job) -> list[Outcome]:
    """An outcome for each scored scenario. An error becomes their outcome."""
    try:
        with warnings.catch_warnings(action="ignore", category=Notice):
            scorer = _scorer(job)
            return [Outcome(_figures(scorer, job.protocol, number)) for number in job.scored]
    except Exception as error:
        return [outcome_of(error)] * len(job.scored)


def outcome_of(error: BaseException) -> Outcome:
    """Bad input is a refusal, and anything else a failure."""
    cause = " ".join(str(error).split())
    # The cause goes on a public page.
    if folder := os.environ.get("GPUAD_DATA"):
        cause = cause.replace(folder, "$GPUAD_DATA")
    if isinstance(error, gpuad.InputError):
        return Outcome(problem="refused", cause=cause)
    return Outcome(problem="failed", cause=f"{type(error).__name__}: {cause}")


def _scorer(job: Job) -> Callable[[Scenario], np.ndarray]:
    if job.entrant == BASELINE:
        return PROTOCOLS[job.protocol].baseline
    if job.entrant in PEERS:
        return PEERS[job.entrant]
    entrant = ENTRANTS[job.entrant]
    _, method = resolve_method(entrant.method, entrant.settings)
    effort = entrant.fitting.get(job.protocol, 0)
    trials, steps = (0, effort) if entrant.method == "unrolled" else (effort, 0)
    return partial(score_scenario, fit_on(job.protocol, method, job.training, trials, steps, SEED))


def _figures(scorer: Callable[[Scenario], np.ndarray], protocol: str, number: int) -> Figures:
    plan = PROTOCOLS[protocol]
    scenario = plan.scenario(number, SEED)
    scores = scorer(scenario)
    if np.isnan(scores).all():
        raise FloatingPointError("nothing was scored")
    figures = plan.measure(scores, scenario)
    if protocol == "nyc":
        even_events = np.where(scenario.anomalies % 2, 0, scenario.anomalies)
        kept_back = plan.measure(scores, replace(scenario, anomalies=even_events))
        figures[f"sum {KEPT_BACK}"] = kept_back["sum"]
    return figures

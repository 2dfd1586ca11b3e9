"""Running a method, and the plain baseline, through a suite."""

import warnings
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from gpuad.api.batch import detect
from gpuad.api.progress import progress_bar
from gpuad.api.registry import DEFAULT_METHOD, require_support, resolve_method
from gpuad.api.stream import Stream
from gpuad.core.errors import InputError, Notice, require_count
from gpuad.core.estimate import Method
from gpuad.datasets.measured import MeasuredBackbone
from gpuad.evaluation.protocols import Figures
from gpuad.evaluation.suites import stream_habits
from gpuad.evaluation.suites.calm import score_calm, score_calm_after
from gpuad.evaluation.suites.causal import FORMS, Causal, after_last_week, score_steps
from gpuad.evaluation.suites.faults import score_faults, with_topology
from gpuad.evaluation.suites.habits import Detect, score_habits
from gpuad.evaluation.suites.labelled import score_labelled
from gpuad.evaluation.suites.matching import Detector
from gpuad.evaluation.suites.nab import score_nab
from gpuad.evaluation.suites.plain import plain_events, top_steps
from gpuad.evaluation.suites.planted import score_planted
from gpuad.evaluation.suites.surges import score_surges

FAULT_SUITES = ("faults", "faults-topology", "faults-access")
ROUTED_SUITES = ("surges", "planted", *FAULT_SUITES)
WEEKLY_SUITES = (*ROUTED_SUITES, "surges-direct", "surges-geant")
SUITES = (*WEEKLY_SUITES, "calm", "labelled", "habits", "nab")
# The suites that each detector other than the batch has.
CAUSAL_SUITES = {
    "stream": tuple(suite for suite in SUITES if suite not in ("labelled", "faults-topology")),
    "model": (*(suite for suite in WEEKLY_SUITES if suite != "faults-topology"), "calm"),
}
WEEKS = {"even": 0, "odd": 1}
FILES = {"all": slice(None), "even": slice(0, None, 2), "odd": slice(1, None, 2)}
BASELINE = "plain"


def evaluate_suite(
    suite: str,
    method: str | Method = DEFAULT_METHOD,
    *,
    detector: str | None = None,
    weeks: str | None = None,
    files: str | None = None,
    seed: int = 0,
    device: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Judge a method's events on a suite. docs/evaluation.md defines the figures.

    Parameters
    ----------
    suite : str
        One of `SUITES`.
    method : str or settings object
        As for `gpuad.detect`, as are `device` and `progress`.
    detector : {"batch", "stream", "model"}, optional
        By default `detect`, and a stream on `nab`. The other two first see the week before.
    weeks : {"odd", "even"}, optional
        For the suites on Abilene and GEANT; by default the odd weeks. Design on the even.
    files : {"all", "even", "odd"}, optional
        For `labelled` and `nab`, by position in each set's sorted listing; by default all.
    seed : int
        Draws what is generated or planted. The method keeps its default seed.

    Returns
    -------
    DataFrame
        A column for each figure. A row for the method and, for the batch but on `habits`, one for
        `plain`.
    """
    if suite not in SUITES:
        raise InputError(f"suite {suite!r} is unknown. Give one of {', '.join(SUITES)}.")
    _require_choice("weeks", weeks, WEEKS, suite, WEEKLY_SUITES)
    _require_choice("files", files, FILES, suite, ["labelled", "nab"])
    detector = detector or ("stream" if suite == "nab" else "batch")
    takers = CAUSAL_SUITES.get(detector, SUITES[:-1])
    if detector not in ("batch", *CAUSAL_SUITES):
        raise InputError(f"detector must be batch, stream or model, not {detector!r}.")
    if suite not in takers:
        raise InputError(f"{suite} has no {detector} form. These have: {', '.join(takers)}.")
    require_count("seed", seed, least=0)
    name, chosen = resolve_method(method, {})
    if suite in ROUTED_SUITES:
        try:
            require_support(name, chosen, routing=True, graph=None)
        except InputError as error:
            raise InputError(f"{suite} is on link loads, but {error}") from None

    options: dict[str, Any] = {"method": chosen, "device": device}
    choices = WEEKS[weeks or "odd"], FILES[files or "all"], seed
    if detector == "batch":
        jobs = _jobs(suite, partial(detect, **options), *choices)
    else:
        jobs = _causal_jobs(suite, partial(FORMS[detector], **options), options, *choices)
    rows = []
    with progress_bar(f"{name} on {suite}", progress) as advance, warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        for job in jobs:
            rows.append(job())
            advance(len(rows), len(jobs))
    return pd.DataFrame(rows, pd.Index([name, BASELINE][: len(rows)], name="method"), dtype=float)


def _jobs(
    suite: str, detector: Detect, parity: int, positions: slice, seed: int
) -> list[Callable[[], Figures]]:
    """What computes the method's figures, then what computes the baseline's."""

    def events(loads: pd.DataFrame, routing: pd.DataFrame | None = None) -> pd.DataFrame:
        return detector(loads, routing=routing).events()

    if suite == "habits":
        return [partial(score_habits, detector, seed)]
    if suite == "labelled":
        return [partial(score_labelled, each, positions) for each in (events, top_steps)]
    score = partial(score_calm, seed=seed) if suite == "calm" else _on_weeks(suite, parity, seed)
    judged: Detector = events
    if suite == "faults-topology":
        judged = with_topology(detector, MeasuredBackbone.load("abilene").graph)
    return [partial(score, each) for each in (judged, plain_events)]


def _causal_jobs(
    suite: str, causal: Causal, options: dict[str, Any], parity: int, positions: slice, seed: int
) -> list[Callable[[], Figures]]:
    if suite == "habits":
        return [partial(score_habits, partial(Stream, **options), seed, stream_habits.CASES)]
    if suite == "nab":
        return [partial(score_nab, partial(score_steps, **options), positions)]
    if suite == "calm":
        return [partial(score_calm_after, causal, seed)]
    score = _on_weeks(suite, parity, seed, needs_history=True)
    return [partial(score, after_last_week(causal, _backbone_of(suite)))]


def _backbone_of(suite: str) -> MeasuredBackbone:
    return MeasuredBackbone.load("geant" if suite == "surges-geant" else "abilene")


def _on_weeks(
    suite: str, parity: int, seed: int, needs_history: bool = False
) -> Callable[[Detector], Figures]:
    whole = (backbone := _backbone_of(suite)).weeks()
    numbers = [n for n in whole if n % 2 == parity and (n - 1 in whole or not needs_history)]
    if suite == "planted":
        return lambda detector: score_planted(detector, backbone, numbers, seed)
    if suite in FAULT_SUITES:
        backbone = replace(backbone, access=suite == "faults-access")
        return lambda detector: score_faults(detector, backbone, numbers, seed)
    return lambda detector: score_surges(detector, backbone, numbers, suite in ROUTED_SUITES)


def _require_choice(
    name: str, value: str | None, choices: Collection[str], suite: str, takers: Collection[str]
) -> None:
    if value is not None and suite not in takers:
        raise InputError(f"{name} does not apply to {suite}, only to {', '.join(takers)}.")
    if value is not None and value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")

"""Choosing a method's settings on labelled scenarios, with Optuna."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpuad.api.batch import detect
from gpuad.api.registry import resolve_method
from gpuad.cluster.spread import run_all
from gpuad.core.errors import InputError, import_extra, require_count
from gpuad.core.estimate import Method
from gpuad.datasets.scenario import Scenario
from gpuad.evaluation.protocols import Figures, ranking_figures

Measure = Callable[[np.ndarray, Scenario], Figures]

# Trials proposed before any is judged. It is fixed, so that the search is the same on any cluster.
TRIALS_IN_A_ROUND = 4


def score_scenario(method: Method, scenario: Scenario, device: str | None = None) -> np.ndarray:
    """A method's scores per cell or per step, like the labels, which it does not see."""
    result = detect(
        scenario.data,
        routing=scenario.routing,
        period=scenario.period,
        graph=scenario.graph if method.takes_graph else None,
        unit=scenario.unit,
        method=method,
        device=device,
    )
    return result.scores if scenario.anomalies.shape == result.scores.shape else result.step_scores


def tune(
    method: str | Method,
    scenarios: Sequence[Scenario],
    *,
    trials: int = 60,
    measure: Measure = ranking_figures,
    seed: int = 0,
    device: str | None = None,
    client: Any = None,
) -> Method:
    """Return the settings object with the best mean AUC, or first figure of `measure`.

    The search covers the method's `search_space` and starts from its given settings. Judge the
    result on other scenarios than these. With a Dask `client`, each trial on each scenario is a
    task, on its worker's GPU if it has one. The result does not depend on the workers.
    """
    name, start = resolve_method(method, {})
    require_count("trials", trials)
    if not start.search_space():
        raise InputError(f"{name} has no settings to tune on labels. Run it as it is.")
    if not scenarios:
        raise InputError("scenarios is empty. Tuning needs at least one labelled scenario.")
    optuna = import_extra("optuna", "train")
    device = device or ("auto" if client else None)

    def qualities(candidates: list[Method]) -> list[float]:
        jobs = [(each, scenario, measure, device) for each in candidates for scenario in scenarios]
        figures = np.reshape(list(run_all(_quality, jobs, client)), (len(candidates), -1))
        return figures.mean(axis=1).tolist()

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        # The liar keeps a round's trials apart.
        sampler = optuna.samplers.TPESampler(seed=seed, constant_liar=True)
        study = optuna.create_study(direction="maximize", sampler=sampler)
        for done in range(0, trials, TRIALS_IN_A_ROUND):
            asked = [study.ask() for _ in range(min(TRIALS_IN_A_ROUND, trials - done))]
            candidates = [_propose(trial, start) for trial in asked]
            for trial, quality in zip(asked, qualities(candidates), strict=True):
                study.tell(trial, quality)
    finally:
        optuna.logging.set_verbosity(verbosity)
    improved = study.best_value > qualities([start])[0]
    return replace(start, **study.best_params) if improved else start


def _quality(method: Method, scenario: Scenario, measure: Measure, device: str | None) -> float:
    """The first of the figures. Settings that diverge lose to all others."""
    try:
        return next(iter(measure(score_scenario(method, scenario, device), scenario).values()))
    except FloatingPointError:
        return -np.inf


def _propose(trial: Any, start: Method) -> Method:
    space = start.search_space()
    return replace(start, **{key: _suggest(trial, key, *bounds) for key, bounds in space.items()})


def _suggest(trial: Any, name: str, low: float, high: float) -> Any:
    if isinstance(low, bool):
        return trial.suggest_categorical(name, [low, high])
    if isinstance(low, int):
        return trial.suggest_int(name, low, high, log=True)
    return trial.suggest_float(name, low, high, log=True)

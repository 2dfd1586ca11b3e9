"""Choosing a method's settings on labelled scenarios, with Optuna."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpuad.api.batch import detect
from gpuad.api.registry import resolve_method
from gpuad.core.errors import InputError, import_extra, require_count
from gpuad.core.estimate import Method
from gpuad.datasets.scenario import Scenario
from gpuad.evaluation.protocols import Figures, ranking_figures


def score_scenario(method: Method, scenario: Scenario, device: str | None = None) -> np.ndarray:
    """A method's scores per cell or per step, like the labels, which it does not see."""
    result = detect(
        scenario.data,
        routing=scenario.routing,
        period=scenario.period,
        graph=scenario.graph if method.takes_graph else None,
        method=method,
        device=device,
    )
    return result.scores if scenario.anomalies.shape == result.scores.shape else result.step_scores


def tune(
    method: str | Method,
    scenarios: Sequence[Scenario],
    *,
    trials: int = 60,
    measure: Callable[[np.ndarray, Scenario], Figures] = ranking_figures,
    seed: int = 0,
    device: str | None = None,
) -> Method:
    """Return the settings object with the best mean AUC, or first figure of `measure`.

    The search covers the method's `search_space` and starts from its given settings. Judge the
    result on other scenarios than these.
    """
    name, start = resolve_method(method, {})
    require_count("trials", trials)
    if not start.search_space():
        raise InputError(f"{name} has no settings to tune on labels. Run it as it is.")
    if not scenarios:
        raise InputError("scenarios is empty. Tuning needs at least one labelled scenario.")
    optuna = import_extra("optuna", "train")

    def quality(candidate: Method) -> float:
        figures = [measure(score_scenario(candidate, s, device), s) for s in scenarios]
        return float(np.mean([next(iter(figure.values())) for figure in figures]))

    def objective(trial: Any) -> float:
        space = start.search_space()
        settings = {key: _suggest(trial, key, *bounds) for key, bounds in space.items()}
        try:
            return quality(replace(start, **settings))
        except FloatingPointError:
            return -np.inf

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        study = optuna.create_study(
            direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed)
        )
        study.optimize(objective, n_trials=trials)
    finally:
        optuna.logging.set_verbosity(verbosity)
    return replace(start, **study.best_params) if study.best_value > quality(start) else start


def _suggest(trial: Any, name: str, low: float, high: float) -> Any:
    if isinstance(low, bool):
        return trial.suggest_categorical(name, [low, high])
    if isinstance(low, int):
        return trial.suggest_int(name, low, high, log=True)
    return trial.suggest_float(name, low, high, log=True)

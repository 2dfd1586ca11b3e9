"""Running a method, and the trivial baseline, through a protocol."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from gpuad.api.progress import progress_bar
from gpuad.api.registry import DEFAULT_METHOD, resolve_method
from gpuad.api.training import train
from gpuad.cluster.spread import run_all
from gpuad.core.errors import InputError, require_count
from gpuad.core.estimate import Method
from gpuad.evaluation.protocols import Figures, Protocol, find_protocol
from gpuad.evaluation.tuning import score_scenario, tune
from gpuad.methods.unrolled import Unrolled, Weights


def evaluate(
    protocol: str,
    method: str | Method = DEFAULT_METHOD,
    *,
    tuning_trials: int = 0,
    training_steps: int = 0,
    scenarios: int | None = None,
    seed: int = 0,
    device: str | None = None,
    progress: bool = False,
    client: Any = None,
) -> pd.DataFrame:
    """Score a method on a protocol: a row for it and one for the trivial baseline.

    Each figure is a mean over scenarios, with its standard error. With `tuning_trials`, settings
    are tuned on scenarios other than those that they are scored on. With `training_steps`, so
    are the weights of `unrolled`, from the start. `scenarios` scores only the first few.

    With a Dask `client`, scenarios, tuning trials and training are tasks, each on its worker's GPU
    if it has one, and the figures are the same. Workers read real traces from their `GPUAD_DATA`.
    """
    plan = find_protocol(protocol)
    name, settings = resolve_method(method, {})
    require_count("tuning_trials", tuning_trials, least=0)
    require_count("training_steps", training_steps, least=0)
    if training_steps and not isinstance(settings, Unrolled):
        raise InputError(f"{name} has no weights to train. Only unrolled has.")
    require_count("seed", seed, least=0)
    count = plan.count if scenarios is None else scenarios
    require_count("scenarios", count)
    if count > plan.count and not plan.generated:
        raise InputError(f"scenarios is {count}, but {protocol} has only {plan.count}.")

    verb = "trained" if training_steps else "tuned" if tuning_trials else None
    how = f"{verb} on other scenarios" if verb else "untuned"
    device = device or ("auto" if client else None)
    rows = []
    with progress_bar(f"{name} on {protocol}", progress) as advance:
        for training, scored in splits(plan, count) if verb else [(range(0), range(count))]:
            fitted = fit_on(
                protocol, settings, training, tuning_trials, training_steps, seed, device, client
            )
            jobs = [(protocol, fitted, number, seed, device) for number in scored]
            for own, trivial in run_all(_figures_on, jobs, client):
                rows.append({"method": name, "settings": how, **own})
                rows.append({"method": plan.baseline.__name__, "settings": "trivial", **trivial})
                advance(len(rows) // 2, count)
    figures = pd.DataFrame(rows).groupby(["method", "settings"], sort=False)
    return figures.agg(["mean", "sem"])


def fit_on(
    protocol: str,
    method: Method,
    numbers: Sequence[int],
    tuning_trials: int = 0,
    training_steps: int = 0,
    seed: int = 0,
    device: str | None = None,
    client: Any = None,
) -> Method:
    """The method trained, or else tuned, on these scenarios; as it is, if neither is asked for."""
    if training_steps:
        [weights] = run_all(_train_on, [(protocol, numbers, training_steps, seed, device)], client)
        return resolve_method(method, {"weights": weights})[1]
    if not tuning_trials:
        return method
    plan = find_protocol(protocol)
    examples = [plan.scenario(number, seed) for number in numbers]
    return tune(
        method, examples, trials=tuning_trials, measure=plan.measure, device=device, client=client
    )


def _figures_on(
    protocol: str, method: Method, number: int, seed: int, device: str | None
) -> tuple[Figures, Figures]:
    """The method's and the baseline's. The scenario is drawn where it is scored, not sent."""
    plan = find_protocol(protocol)
    scenario = plan.scenario(number, seed)
    own = plan.measure(score_scenario(method, scenario, device), scenario)
    return own, plan.measure(plan.baseline(scenario), scenario)


def _train_on(
    protocol: str, numbers: Sequence[int], steps: int, seed: int, device: str | None
) -> Weights:
    """Generated scenarios are used as they are. Real traffic gets fresh anomalies each time."""
    plan = find_protocol(protocol)
    data: Any = (
        [plan.scenario(number, seed) for number in numbers]
        if plan.generated
        else lambda rng: plan.draw(rng.choice(numbers), rng)
    )
    weights = train(data, validation=(), steps=steps, seed=seed, device=device or "cpu")
    assert isinstance(weights, Weights)
    return weights


def splits(plan: Protocol, count: int) -> Iterator[tuple[range, range]]:
    """Scenario numbers to tune on, and those then scored. The two never overlap."""
    if plan.generated:
        yield range(count, count + plan.tuning_count), range(count)
    elif plan.count < 2:
        raise InputError("This protocol has one scenario, so there is nothing else to tune on.")
    else:
        for parity in range(min(2, count)):
            yield range(1 - parity, plan.count, 2), range(parity, count, 2)

"""`gpuad.detect_many`."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from gpuad.api import budget
from gpuad.api.batch import announce
from gpuad.api.detection import Detection
from gpuad.api.job import Job
from gpuad.api.progress import progress_bar
from gpuad.api.registry import DEFAULT_METHOD, require_support, resolve_method
from gpuad.api.windows import History
from gpuad.backend.threads import MIN_CELLS_FOR_THREADED_BLAS, cores_allowed, side_by_side
from gpuad.cluster.spread import run_all
from gpuad.core.errors import InputError, require_count
from gpuad.core.estimate import Method
from gpuad.core.loop import Run
from gpuad.core.observation import choose_device, observe


def detect_many(
    datasets: Iterable[Any],
    *,
    routing: Any = None,
    period: int | tuple[int, ...] | None = None,
    graph: Any = None,
    unit: str | None = None,
    method: str | Method = DEFAULT_METHOD,
    device: str | None = None,
    seed: int = 0,
    progress: bool = False,
    client: Any = None,
    **settings: Any,
) -> list[Detection]:
    """`detect` on each of many data sets, with the same answers as separate calls.

    All are checked before any is fitted. Small ones then get a core each, which one alone cannot
    keep busy. With `client`, they go to a Dask cluster's workers.

    Parameters
    ----------
    datasets : iterable of (T, ...)
        Each as `detect` takes it, with NaN for missing values. Their sizes may differ.
    routing : (links, flows), or a list of them
        One for all data sets, or one for each, where None means measured directly.

    The other arguments are as in `detect`, and hold for every data set. There is no `mask`,
    `chunk` or `memory`.

    Examples
    --------
    >>> import numpy as np
    >>> sites = np.random.default_rng(0).normal(10, 1, (3, 96, 4))
    >>> sites[1, 50, 2] += 20
    >>> results = detect_many(sites, period=24)
    >>> int(np.argmax([result.scores.max() for result in results]))
    1
    """
    for argument in sorted(settings.keys() & {"mask", "chunk", "memory"}):
        raise InputError(f"detect_many takes no {argument}. Call detect on each data set.")
    name, chosen = resolve_method(method, settings)
    require_count("seed", seed, least=0)
    if not isinstance(datasets, Iterable) or isinstance(datasets, pd.DataFrame | Mapping | str):
        raise InputError(f"datasets must be a list of data sets, not a {type(datasets).__name__}.")
    if getattr(datasets, "ndim", 3) < 3:
        raise InputError("datasets is one data set, whose rows are steps. Put it in a list.")
    datasets = list(datasets)
    routings = _one_each(routing, len(datasets))
    observations = []
    for index, (data, matrix) in enumerate(zip(datasets, routings, strict=True)):
        try:
            require_support(name, chosen, matrix, graph)
            observation = observe(data, routing=matrix, period=period, graph=graph, unit=unit)
            if client is None:
                place = choose_device(device, observation.values, observation.cells)
                budget.fitting_window(chosen, observation, place, None)
        except InputError as error:
            raise InputError(f"datasets[{index}]: {error}") from error
        observations.append(observation)

    if client is not None:
        parts = ((History(each.to("cpu"), each.labels.times), seed) for each in observations)
        answers: Any = run_all(Job(name, chosen, device or "auto").run_for_the_host, parts, client)
    else:
        small = all(
            each.cells < MIN_CELLS_FOR_THREADED_BLAS
            and choose_device(device, each.values, each.cells) == "cpu"
            for each in observations
        )
        answers = side_by_side(
            lambda each: Job(name, chosen, device).run(each, Run(seed)),
            observations,
            cores_allowed() if small and not chosen.has_own_threads else 1,
        )
    results = []
    with progress_bar(name, progress) as advance:
        for result, data, matrix in zip(answers, datasets, routings, strict=True):
            results.append(announce(result, data, matrix))
            advance(len(results), len(datasets))
    return results


def _one_each(routing: Any, count: int) -> list[Any]:
    """A list of rows is one matrix, and a list of matrices is one for each data set."""
    if not isinstance(routing, list | tuple) or not all(map(_is_whole_matrix, routing)):
        return [routing] * count
    if len(routing) != count:
        raise InputError(f"routing lists {len(routing)} matrices for {count} data sets.")
    return list(routing)


def _is_whole_matrix(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return bool(item) and isinstance(item[0], Iterable)
    return item is None or getattr(item, "ndim", 0) == 2

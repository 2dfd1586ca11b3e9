"""`gpuad.detect`."""

import warnings
from typing import Any

from gpuad.api.detection import Detection
from gpuad.api.progress import progress_bar
from gpuad.api.registry import DEFAULT_METHOD, describe_settings, require_support, resolve_method
from gpuad.api.windows import detect_in_windows
from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import using
from gpuad.backend.memory import host_bytes
from gpuad.backend.threads import share_cores
from gpuad.core import localtime
from gpuad.core.errors import InputError, Notice, require_count
from gpuad.core.estimate import Estimate, Method
from gpuad.core.loop import Run
from gpuad.core.observation import Observation, observe

# About how many arrays of steps x flows a method holds at once.
ARRAYS_AT_THE_PEAK = 20


def detect(
    data: Any,
    *,
    routing: Any = None,
    period: int | tuple[int, ...] | None = None,
    mask: Any = None,
    graph: Any = None,
    method: str | Method = DEFAULT_METHOD,
    device: str | None = None,
    seed: int = 0,
    progress: bool = False,
    chunk: int | None = None,
    client: Any = None,
    **settings: Any,
) -> Detection:
    """Find which flow misbehaved, when, and by how much.

    Parameters
    ----------
    data : (T, links) with routing, else (T, ...)
        Link loads, or series measured directly: NumPy, CuPy, torch, pandas or xarray.
        Time is the first axis. NaN and masked entries are missing.
    routing : (links, flows), optional
        The share of each flow on each link: dense, SciPy or CuPy sparse, or a DataFrame, which
        is matched to a DataFrame of loads by name.
    period : int or tuple of int, optional
        Steps in a cycle, or nested cycles from the shortest, such as `(24, 7)`. By default it
        comes from the timestamps, or is estimated.
    mask : booleans like `data`, optional
        True where a value was observed.
    graph : (series, series), optional
        The neighbours for the `lr-stss` family: an adjacency matrix or a networkx graph.
    method : str or settings object
        One of `gpuad.methods()`. `**settings` are passed on to it.
    device : {None, "cpu", "cuda", "cuda:N", "auto"}
        Where to compute. None means where the data lives.
    seed : int
        The same seed gives the same answer.
    progress : bool
        Show a bar on standard error.
    chunk : int, optional
        Fit windows of this many steps, with a cycle of overlap on each side.
        `data` may then be a Dask array or the path of a Parquet file.
    client : dask.distributed.Client, optional
        Run the windows on its workers, each on its own GPU if it has one. See docs/scaling.md.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> routing = np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1], [1, 1, 1]])
    >>> flows = 10 + np.sin(np.arange(240) * np.pi / 12)[:, None] + rng.normal(0, 0.1, (240, 3))
    >>> flows[100, 2] += 5
    >>> worst = detect(flows @ routing.T, routing=routing, period=24).events().iloc[0]
    >>> int(worst["start"]), worst["series"], round(worst["size"])
    (100, [2], 5)
    """
    name, chosen = resolve_method(method, settings)
    require_count("seed", seed, least=0)
    require_support(name, chosen, routing, graph)
    if client is not None or chunk is not None:
        call = {"routing": routing, "period": period, "mask": mask, "graph": graph, "seed": seed}
        call |= {"method": chosen, "device": device or ("auto" if client else None)}
        with progress_bar(name, progress) as advance:
            result = detect_in_windows(detect, data, call, client, chunk, advance)
        result.info["notices"][:0] = [*_reader_notices(data), *_reader_notices(routing)]
        result.info["notices"] = list(dict.fromkeys(result.info["notices"]))
        return result
    observation = observe(
        data, routing=routing, period=period, mask=mask, graph=graph, device=device
    )
    cells = observation.steps * max(observation.routing.flows, observation.routing.links)
    _require_memory(cells * observation.values.itemsize)
    with using(observation.device), share_cores(cells), progress_bar(name, progress) as advance:
        places, run = localtime.local_places(observation), Run(seed, advance)
        if places is None:
            estimate = chosen.fit(observation, run)
        else:
            estimate = localtime.gather(
                chosen.fit(localtime.spread_out(observation, places), run), places
            )
        arrays = result_arrays(estimate, observation)

    notices = [*observation.notices, *estimate.notices]
    for notice in notices:
        warnings.warn(notice, Notice, stacklevel=2)
    info = {
        "method": name,
        "settings": describe_settings(chosen) | estimate.chosen,
        "period": list(observation.period),
        **estimate.info,
        "device": observation.device,
        "seed": seed,
        # Readers have warned of theirs already.
        "notices": [*_reader_notices(data), *_reader_notices(routing), *notices],
    }
    return Detection(arrays, info, observation.routing, observation.labels, observation.container)


def _require_memory(array_bytes: int) -> None:
    needed, available = ARRAYS_AT_THE_PEAK * array_bytes, host_bytes()
    if available and needed > available:
        raise InputError(
            f"This would need about {needed / 1e9:.0f} GB, and the machine has "
            f"{available / 1e9:.0f} GB. Use float32, or fit shorter windows with chunk (--chunk)."
        )


def _reader_notices(table: Any) -> list[str]:
    return list(getattr(table, "attrs", {}).get("notices", ()))


def result_arrays(estimate: Estimate, observation: Observation) -> dict[str, Array]:
    """The estimate's arrays, with NaN wherever there was nothing to judge by."""
    xp = namespace(estimate.scores)
    visible = observation.routing.visible(observation.observed)
    step_scores = estimate.step_scores
    if step_scores is None:
        step_scores = xp.sum(xp.where(visible, estimate.scores, 0), axis=1)
    return {
        "scores": xp.where(visible, estimate.scores, xp.nan),
        "anomalies": xp.where(visible, estimate.anomalies, xp.nan),
        "step_scores": xp.where(xp.any(observation.observed, axis=1), step_scores, xp.nan),
        "expected": estimate.expected,
        "observed": xp.where(observation.observed, observation.values, xp.nan),
    }

"""`gpuad.detect`."""

import warnings
from typing import Any

from gpuad.api import budget
from gpuad.api.detection import Detection
from gpuad.api.job import Job
from gpuad.api.progress import progress_bar
from gpuad.api.registry import DEFAULT_METHOD, require_support, resolve_method
from gpuad.api.topologies import as_topology, describe_drawing
from gpuad.api.windows import open_history
from gpuad.core.containers import Data
from gpuad.core.errors import Notice, require_count
from gpuad.core.estimate import Method
from gpuad.core.loop import Run
from gpuad.core.observation import observe
from gpuad.events.judging import describe_shortage


def detect(
    data: Data,
    *,
    routing: Any = None,
    topology: Any = None,
    period: int | tuple[int, ...] | None = None,
    mask: Any = None,
    graph: Any = None,
    unit: str | None = None,
    method: str | Method = DEFAULT_METHOD,
    device: str | None = None,
    seed: int = 0,
    progress: bool = False,
    chunk: int | None = None,
    client: Any = None,
    memory: float | str | None = None,
    **settings: Any,
) -> Detection[Data]:
    """Find which flow misbehaved, when, and by how much.

    Parameters
    ----------
    data : (T, links) with routing, else (T, ...)
        Link loads, or series measured directly: NumPy, CuPy, torch, pandas or xarray; or
        polars or Arrow, with a column of times. Time is the first axis.
        NaN and masked entries are missing.
    routing : (links, flows), optional
        The share of each flow on each link: dense, SciPy or CuPy sparse, or a DataFrame, which
        is matched to a DataFrame of loads by name.
    topology : networkx graph, or the path of a topology file, optional
        In place of `routing`, which it builds by shortest paths. It also gives the paths after a
        failure. The loads are matched to its links by name. See docs/topology.md.
    period : int or tuple of int, optional
        Steps in a cycle, or nested cycles from the shortest, such as `(24, 7)`. By default it
        comes from the timestamps, or is estimated.
    mask : booleans like `data`, optional
        True where a value was observed.
    graph : (series, series), optional
        The neighbours for the `lr-stss` family: an adjacency matrix or a networkx graph.
    unit : str, optional
        What all series measure, such as "bit/s". Larger changes then matter more. Routed flows,
        a matrix and pairs such as "A>B" share a unit anyway.
    method : str or settings object
        One of `gpuad.methods()`. `**settings` are passed on to it.
    device : {None, "cpu", "cuda", "cuda:N", "auto"}
        Where to compute. None means where the data lives.
    seed : int
        The same seed gives the same answer.
    progress : bool
        Show a bar on standard error.
    chunk : int, optional
        Fit windows of this many steps, two periods or more, with a cycle of overlap on each side.
        `data` may then be a Dask array or the path of a Parquet file.
    client : dask.distributed.Client, optional
        Run the windows on its workers, each on its own GPU if it has one. See docs/scaling.md.
    memory : bytes, or a size such as "4 GB", optional
        What the job's arrays may take on its device; by default, what the device has. A larger job
        runs in windows, with a notice, or is refused at once if even those cannot fit.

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
    network = as_topology(topology, routing)
    require_support(name, chosen, network or routing, graph)
    job = Job(name, chosen, device or ("auto" if client else None), budget.as_bytes(memory))
    given = {"routing": routing, "period": period, "mask": mask, "graph": graph, "unit": unit}
    given["topology"] = network
    with progress_bar(name, progress) as advance:
        run = Run(seed, advance)
        if client is None and chunk is None:
            result = job.run(observe(data, **given, order=chosen.order), run)
        else:
            result = job.run_in_windows(open_history(data, given), chunk, run, client)
    if network is not None:
        result.info["topology"] = describe_drawing(network, result._labels.links)
    return announce(result, data, routing)


def announce(result: Detection, *tables: Any) -> Detection:
    """Raise the result's notices, and put before them those that the tables' readers raised."""
    if shortage := describe_shortage(result._arrays["scores"]):
        result.info["notices"].append(shortage)
    for notice in result.info["notices"]:
        warnings.warn(notice, Notice, stacklevel=3)
    read = [note for table in tables for note in getattr(table, "attrs", {}).get("notices", ())]
    result.info["notices"] = list(dict.fromkeys([*read, *result.info["notices"]]))
    return result

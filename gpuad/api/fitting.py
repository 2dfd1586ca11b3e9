"""From one checked observation to its result."""

from typing import Any

import numpy as np

from gpuad.api.detection import Detection
from gpuad.api.registry import describe_settings
from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import using
from gpuad.backend.fusion import fuse
from gpuad.backend.threads import share_cores
from gpuad.core import localtime
from gpuad.core.estimate import Estimate, Method
from gpuad.core.loop import Run
from gpuad.core.observation import Observation
from gpuad_kernels._arrays import by_columns, on_gpu


def fit_observation(name: str, method: Method, observation: Observation, run: Run) -> Detection:
    """Run the method where the observation lives. Its notices are in `info`, and not yet raised."""
    shared = 0 if method.splits_products else observation.cells
    with using(observation.device), share_cores(shared):
        places = localtime.local_places(observation)
        if places is None:
            estimate = method.fit(observation, run)
        else:
            spread = localtime.spread_out(observation, places)
            estimate = localtime.gather(method.fit(spread, run), places)
        arrays = result_arrays(estimate, observation)
        arrays["expected"] = _blanked(arrays["expected"], _never(observation.observed))
    info: dict[str, Any] = {
        "method": name,
        "settings": describe_settings(method) | estimate.chosen,
        "period": list(observation.period),
        "unit": observation.unit,
        **estimate.info,
        "device": observation.device,
        "seed": run.seed,
        "notices": [*observation.notices, *estimate.notices],
    }
    return Detection(arrays, info, observation.routing, observation.labels, observation.container)


def result_arrays(estimate: Estimate, observation: Observation) -> dict[str, Array]:
    """The estimate's arrays, with NaN written wherever there was nothing to judge by."""
    xp = namespace(estimate.scores)
    order = "F" if by_columns(estimate.scores) else "C"
    observed = xp.asarray(observation.observed, order=order)
    unseen = ~observation.routing.visible(observed)
    step_scores = estimate.step_scores
    if step_scores is None:
        step_scores = xp.sum(xp.where(unseen, 0, estimate.scores), axis=1)
    arrays = {
        "scores": _blanked(estimate.scores, unseen),
        "anomalies": _blanked(estimate.anomalies, unseen),
        "step_scores": _where_any(step_scores, observation.observed),
        "expected": estimate.expected,
        "observed": observation.with_gaps(),
    }
    if estimate.significance is not None:
        arrays["significance"] = _blanked(estimate.significance, unseen)
        arrays["crowd_significance"] = estimate.crowd_significance
    if estimate.faults is not None:
        arrays["faults"] = estimate.faults
    return arrays


def _blanked(cells: Array, unseen: Array) -> Array:
    """With NaN where `unseen`: in place, unless they cannot be written."""
    if not getattr(cells.flags, "writeable", True) or 0 in cells.strides:
        cells = cells.copy()
    if on_gpu(unseen) or unseen.any():  # A GPU would lose more by waiting for the answer.
        namespace(cells).copyto(cells, float("nan"), where=unseen)
    return cells


@fuse
def _never(observed: Array) -> Array:
    return ~observed.any(axis=0)


@fuse
def _where_any(step_scores: Array, observed: Array) -> Array:
    return np.where(observed.any(axis=1), step_scores, np.nan)

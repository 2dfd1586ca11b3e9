"""Running a method within its memory: at once, or in windows here or on a Dask cluster."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from gpuad.api import budget
from gpuad.api.detection import Detection
from gpuad.api.fitting import fit_observation
from gpuad.api.windows import History, plan_windows
from gpuad.cluster.spread import run_all
from gpuad.core.errors import InputError, require_count
from gpuad.core.estimate import Method
from gpuad.core.loop import Run
from gpuad.core.observation import Observation, choose_device

WINDOW_CYCLES = 14
WINDOW_PERIODS = 4


@dataclass(frozen=True)
class Job:
    """A method, and where it may run. A worker resolves `device` for itself."""

    name: str
    method: Method
    device: str | None
    memory: float | None = None

    def run(self, observation: Observation, run: Run) -> Detection:
        """All steps at once if they fit, else in the longest windows that do."""
        device = choose_device(self.device, observation.values, observation.cells)
        length = budget.fitting_window(self.method, observation, device, self.memory)
        if length is None:
            return fit_observation(self.name, self.method, observation.to(device), run)
        needed = budget.needed_bytes(self.method, observation, observation.steps)
        notice = (
            f"All steps at once would need about {needed / 1e9:.3g} GB, which is more than may be "
            f"used, so they were fitted in windows of {length} steps."
        )
        whole = replace(observation.to("cpu"), notices=(*observation.notices, notice))
        job = replace(self, device=device)
        return job.run_in_windows(History(whole, whole.labels.times), length, run, None)

    def run_for_the_host(self, history: History, seed: int) -> Detection | None:
        """A result that holds nothing of a GPU, which its receiver may lack; None for no data."""
        observation = history.read()
        if observation is None:
            return None
        result, routing = self.run(observation, Run(seed)), replace(observation.routing)
        labels, container = observation.labels, observation.container
        return Detection(result._host, result.info, routing, labels, container)

    def run_in_windows(
        self, history: History, length: int | None, run: Run, client: Any
    ) -> Detection:
        """Fit each window alone. Flags and events then come from the joined scores."""
        sample, steps = history.sample, len(history.times)
        cycle, period = budget.cycle_of(sample), prod(sample.period)
        if length is None:
            length = max(WINDOW_CYCLES * cycle, WINDOW_PERIODS * period)
        require_count("chunk", length)
        if length < 2 * period:
            raise InputError(
                f"chunk is {length}, but it must hold two periods, which is {2 * period} steps. "
                "Lengthen it, or give a shorter period."
            )
        cells = length * sample.cells / sample.steps
        shares_the_host = client is None and choose_device(self.device, None, cells) == "cpu"
        budget.require_room_for_result(sample, steps, self.memory if shares_the_host else None)
        windows = plan_windows(steps, length, cycle)
        parts = ((history.part(window.fitted), run.seed) for window in windows)
        results = run_all(self.run_for_the_host, parts, client)

        arrays: dict[str, np.ndarray] = {}
        infos = []
        for done, (window, result) in enumerate(zip(windows, results, strict=True), start=1):
            if result is not None:
                first = window.kept.start - window.fitted.start
                kept = slice(first, first + window.kept.stop - window.kept.start)
                for name, part in result._arrays.items():
                    if name not in arrays:
                        blank = np.nan if part.dtype.kind == "f" else 0
                        arrays[name] = np.full((steps, *part.shape[1:]), blank, part.dtype)
                    arrays[name][window.kept] = part[kept]
                infos.append(result.info)
            run.on_progress(done, len(windows))
        if not infos:
            raise InputError("data has no observed value: every entry is missing.")
        notices = [*sample.notices, *(notice for info in infos for notice in info["notices"])]
        info = infos[0] | {
            "windows": len(windows) + sum(info.get("windows", 1) - 1 for info in infos),
            "converged": all(info["converged"] for info in infos),
            "notices": list(dict.fromkeys(notices)),
        }
        if "routing_fits" in info:
            info["routing_fits"] = all(each["routing_fits"] for each in infos)
        labels = replace(sample.labels, times=history.times)
        return Detection(arrays, info, sample.routing, labels, sample.container)

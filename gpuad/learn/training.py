"""The training loop, with checkpoints from which it resumes to the same result."""

import hashlib
import warnings
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

import gpuad_kernels
from gpuad.core.errors import InputError, Notice
from gpuad.datasets.scenario import Scenario
from gpuad.learn.examples import Examples
from gpuad.learn.loss import soft_auc_loss
from gpuad.learn.network import Network
from gpuad.learn.schedule import ADAM_BETAS, Schedule
from gpuad.methods.unrolled import Weights
from gpuad.storage.archive import read_archive, write_archive

CHECKPOINT_EVERY = 10
VALIDATIONS = 6
# With small batches, one steep scenario would otherwise undo many steps.
MAX_GRADIENT_NORM = 0.5
# A cell thresholded to zero passes no gradient, so a network that zeroes nearly all cannot recover.
MIN_LIVE_SHARE = 0.05

SKIPS = {
    "unlabelled": "A scenario with no anomalies, or with nothing else, was skipped.",
    "non_finite": "A scenario whose gradient was not finite was skipped.",
    "all_zero": "A scenario with nearly all scores zero was skipped, and thresholds were lowered.",
}


class Trainer:
    """A network, its optimiser and the record of the run so far."""

    def __init__(self, network: Network, examples: Examples, schedule: Schedule) -> None:
        self.network, self.examples, self.schedule = network, examples, schedule
        self.optimizer = torch.optim.AdamW(network.parameters(), betas=ADAM_BETAS)
        self.info: dict[str, Any] = {
            "schedule": asdict(schedule),
            "fingerprint": self._fingerprint(),
            "loss": [],
            "validation": [],
            "skipped": dict.fromkeys(SKIPS, 0),
        }

    def run(self, checkpoint: Path | None, on_progress: Callable[[int, int], None]) -> Weights:
        """Train to the end of the schedule, from `checkpoint` if it exists."""
        steps = self.schedule.steps
        if checkpoint and checkpoint.exists():
            self._resume(checkpoint)
        validation = [(self._prepare(s), s.labels) for s in self.examples.validation if _usable(s)]
        for done in range(len(self.info["loss"]), steps + 1):
            if checkpoint and (done % CHECKPOINT_EVERY == 0 or done == steps):
                self._save(checkpoint)
            if validation and (done % -(-steps // VALIDATIONS) == 0 or done == steps):
                self.info["validation"].append([done, self._validate(validation)])
            on_progress(done, steps)
            if done < steps:
                self.info["loss"].append(self._step(done))
        if all(loss is None for loss in self.info["loss"]):
            raise InputError(
                f"Nothing was learned: every scenario was skipped ({self.info['skipped']})."
            )
        return replace(self.network.to_weights(), info=self.info)

    def _step(self, step: int) -> float | None:
        """Update the parameters from one batch. Return its mean loss, if any of it was usable."""
        schedule = self.schedule
        numbers = range(step * schedule.batch_size, (step + 1) * schedule.batch_size)
        found = [self._gradients(number, schedule.beta(step)) for number in numbers]
        usable = [result for result in found if result is not None]
        if not usable:
            return None
        for index, parameter in enumerate(self.network.parameters()):
            parameter.grad = sum(gradients[index] for _, gradients in usable) / len(usable)
        self.optimizer.param_groups[0].update(
            lr=schedule.rate(step), weight_decay=schedule.weight_decay(step)
        )
        self.optimizer.step()
        return float(np.mean([loss for loss, _ in usable]))

    def _gradients(self, number: int, beta: float) -> tuple[float, list[Tensor]] | None:
        scenario = self.examples.draw(number)
        if not _usable(scenario):
            self._skip("unlabelled")
            return None
        anomalies = self.network.run(self._prepare(scenario, seed=number))
        if anomalies.count_nonzero() < MIN_LIVE_SHARE * anomalies.numel():
            self._lower_thresholds()
            self._skip("all_zero")
            return None
        if anomalies.isfinite().all():
            labels = torch.as_tensor(scenario.labels, device=anomalies.device)
            labels = labels.reshape(len(labels), -1)
            loss = soft_auc_loss(
                anomalies,
                labels,
                beta,
                partitions=self.schedule.partitions,
                compress=self.schedule.compress,
            )
            gradients = torch.autograd.grad(loss, list(self.network.parameters()))
            norm = float(torch.cat([gradient.ravel() for gradient in gradients]).norm())
            if np.isfinite(norm):
                return loss.item(), [g / max(1, norm / MAX_GRADIENT_NORM) for g in gradients]
        self._skip("non_finite")
        return None

    @torch.no_grad()
    def _lower_thresholds(self) -> None:
        self.network.log_sparsity -= 0.3
        self.network.threshold_maps[:, -1] -= 0.3

    def _skip(self, cause: str) -> None:
        self.info["skipped"][cause] += 1
        if self.info["skipped"][cause] == 1:
            warnings.warn(f'{SKIPS[cause]} info["skipped"] counts them.', Notice, stacklevel=2)

    def _prepare(self, scenario: Scenario, seed: int = 0) -> Any:
        return self.network.prepare(scenario.data, scenario.routing, scenario.period, seed)

    def _validate(self, validation: list[tuple[Any, np.ndarray]]) -> float:
        aucs = []
        with torch.no_grad():
            for inputs, labels in validation:
                scores = self.network.run(inputs).abs().nan_to_num().cpu().numpy()
                aucs.append(gpuad_kernels.auc(scores.ravel(), labels.ravel()))
        return float(np.mean(aucs))

    def _fingerprint(self) -> str:
        """Tells this run's settings, start and data from another's."""
        start = self.network.to_weights()
        digest = hashlib.sha256(repr((start.architecture, self.schedule)).encode())
        scenarios = [self.examples.draw(0), *self.examples.validation]
        for array in (*start.parameters, *(a for s in scenarios for a in (s.data, s.labels))):
            digest.update(np.asarray(array, dtype=np.float32).tobytes())
        return digest.hexdigest()[:16]

    def _save(self, path: Path) -> None:
        """A checkpoint is a weights file that also holds the optimiser's moments."""
        archive = replace(self.network.to_weights(), info=self.info).as_archive()
        for index, state in self.optimizer.state_dict()["state"].items():
            archive.arrays.update({f"adam.{index}.{k}": v.cpu().numpy() for k, v in state.items()})
        write_archive(path, archive)

    def _resume(self, path: Path) -> None:
        archive = read_archive(path)
        info = archive.header.get("info", {})
        moments = {name: a for name, a in archive.arrays.items() if name.startswith("adam.")}
        learned = any(loss is not None for loss in info.get("loss", ()))
        if info.get("fingerprint") != self.info["fingerprint"] or learned != bool(moments):
            raise InputError(
                f"{path} is not a checkpoint of a run with these settings and this data. "
                "Delete it, or choose another name."
            )
        self.info = info
        saved = Network.from_weights(Weights.from_archive(archive))
        self.network.load_state_dict(saved.state_dict())
        state = self.optimizer.state_dict()
        for name, array in moments.items():
            _, index, key = name.split(".")
            state["state"].setdefault(int(index), {})[key] = torch.tensor(array)
        self.optimizer.load_state_dict(state)


def _usable(scenario: Scenario) -> bool:
    return 0 < scenario.labels.sum() < scenario.labels.size and not np.isnan(scenario.data).all()

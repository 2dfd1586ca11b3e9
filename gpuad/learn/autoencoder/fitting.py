"""Alternating between the autoencoder and the sparse step."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from gpuad.backend.arrays import Array
from gpuad.backend.devices import device_of, to_device, to_host
from gpuad.backend.dlpack import from_torch, to_torch, torch_stream
from gpuad.learn.autoencoder.modules import Autoencoder
from gpuad.learn.autoencoder.weights import AutoencoderWeights

ROUNDS = 4
DAYS_IN_A_BATCH = 32


def reaches(array: Array) -> bool:
    """Whether this build of torch can compute where `array` lives."""
    return device_of(array) == "cpu" or torch.cuda.is_available()


def build(
    slots: int, width: int, rank: int | None, start: AutoencoderWeights | None, seed: int
) -> Autoencoder:
    """A fresh model, a trained one, or a trained full one compressed to `rank`."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        model = Autoencoder(slots, width, rank).float()
        trained = model if start is None or start.rank == rank else Autoencoder(slots, width, None)
    if start is not None:
        trained.load_state_dict({name: torch.tensor(a) for name, a in start.parameters.items()})
    if trained is not model:
        model.approximate(trained, np.random.default_rng(seed))
    return model


def alternate(
    model: Autoencoder,
    cleaned: Array,
    ordinary: Array,
    sparse_step: Callable[[Array], tuple[Array, Array]],
    steps: int,
    learning_rate: float,
    fresh: bool,
    on_progress: Callable[[int, int], None],
) -> Array:
    """The reconstruction of the days `cleaned`, after `steps` of Adam spread over the rounds.

    Only `ordinary` cells are in the loss and only they are shown to the model, so that it has no
    way to memorise an outlier. `sparse_step` renews both arrays from a reconstruction.
    """
    like = cleaned
    days = _tensor(cleaned)
    model.to(days.device)
    if fresh:
        last = model.decoder[-1]
        (last[-1] if isinstance(last, torch.nn.Sequential) else last).bias.data = days.mean(
            (0, 2, 3)
        )
    optimizer = torch.optim.Adam(model.parameters(), learning_rate, fused=True)
    with torch_stream(days), _repeatable_convolutions():
        for done in range(ROUNDS):
            days, mask = _tensor(cleaned), _tensor(ordinary)
            batches = list(
                zip(days.split(DAYS_IN_A_BATCH), mask.split(DAYS_IN_A_BATCH), strict=True)
            )
            for step in range(done * steps // ROUNDS, (done + 1) * steps // ROUNDS):
                batch, counted = batches[step % len(batches)]
                optimizer.zero_grad()
                with torch.enable_grad():
                    ((model(batch) - batch).square() * counted).mean().backward()
                optimizer.step()
            with torch.no_grad():
                rebuilt = torch.cat([model(batch) for batch, _ in batches])
            answer = to_device(from_torch(rebuilt), device_of(like)).astype(like.dtype)
            cleaned, ordinary = sparse_step(answer)
            on_progress(done + 1, ROUNDS)
    return answer


def parameters_of(model: Autoencoder) -> dict[str, np.ndarray]:
    return {name: tensor.cpu().numpy() for name, tensor in model.state_dict().items()}


@contextmanager
def _repeatable_convolutions() -> Iterator[None]:
    """By default cuDNN may choose algorithms that add in another order on every run."""
    cudnn = torch.backends.cudnn
    before = cudnn.deterministic, cudnn.benchmark
    cudnn.deterministic, cudnn.benchmark = True, False
    try:
        yield
    finally:
        cudnn.deterministic, cudnn.benchmark = before


def _tensor(array: Array) -> Tensor:
    return to_torch(array if reaches(array) else to_host(array)).float()

"""`gpuad.train`."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpuad.api.progress import progress_bar
from gpuad.api.registry import require_support, resolve_method
from gpuad.backend.devices import DeviceError, using
from gpuad.backend.threads import share_cores
from gpuad.core.errors import InputError, Notice, import_extra, require_count
from gpuad.core.loop import Run
from gpuad.core.observation import choose_device, observe
from gpuad.datasets.scenario import Scenario
from gpuad.learn.autoencoder import AutoencoderWeights
from gpuad.learn.autoencoder.detector import DEFAULT_STEPS, Autoencoder
from gpuad.learn.schedule import Schedule
from gpuad.methods.unrolled import Weights
from gpuad.methods.unrolled.weights import as_weights, shipped_weights

if TYPE_CHECKING:
    from gpuad.learn.examples import Examples
    from gpuad.learn.network import Network


def train(
    data: Any,
    *,
    method: str = "unrolled",
    routing: Any = None,
    period: int | tuple[int, ...] | None = None,
    labels: Any = None,
    validation: Sequence[Scenario] | None = None,
    start: Any = None,
    steps: int | None = None,
    batch_size: int = 1,
    learning_rate: float | None = None,
    partitions: int = 1,
    compress: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    device: str = "cpu",
    seed: int = 0,
    progress: bool = False,
    **architecture: Any,
) -> Weights | AutoencoderWeights:
    """Train an unrolled network by the soft AUC, or an autoencoder. This needs torch.

    Parameters
    ----------
    data
        Your own loads (T, links), as in `gpuad.detect` with `routing` and `period`; the name of a
        generator, such as "s2"; a list of `Scenario`s; or a function that draws a `Scenario` from
        a NumPy generator.
    method : {"unrolled", "rtcae", "lightcae"}
        The autoencoders learn from your own series with no labels, and take `period`, `start`,
        `steps`, `learning_rate` and their own settings. "lightcae" compresses an "rtcae" `start`.
    labels : (T, flows), optional
        Non-zero in the anomalous cells of your loads. Without it, anomalies are injected.
    validation : list of Scenario, optional
        By default, further generated scenarios, or the last quarter of your loads.
    start : "classical", "shipped", weights or their path, optional
        "classical" is `tbsca-aug`'s defaults. By default, your own loads start from the shipped
        weights unless `architecture` is given, and everything else from "classical".
    steps, batch_size, learning_rate
        Of AdamW; by default 300 steps at 0.05. The paper's schedule is stretched over `steps`.
    partitions, compress
        Of `gpuad.learn.soft_auc_loss`. The paper has 16 and False.
    checkpoint : path, optional
        Written every 10 steps. If it exists, training resumes from it, to the same result.
    plot : path, optional
        Where to draw the loss and the validation AUC, as `.png`, `.svg` or `.pdf`.
    **architecture
        `layers`, `rank`, `adaptive`, `fold`, `augmented`, `update_twice` and `coupled`.

    Returns
    -------
    Weights to `save`, or to pass to `gpuad.detect(..., method="unrolled", weights=...)`.
    """
    require_count("seed", seed, least=0)
    if method != "unrolled":
        _refuse_unused(
            method, labels=labels, validation=validation, checkpoint=checkpoint, plot=plot
        )
        given = {"weights": start, "steps": steps, "learning_rate": learning_rate}
        model = _autoencoder(method, architecture, given, routing)
        observation = observe(data, period=period, device=device)
        _announce(observation.notices)
        with using(observation.device), progress_bar("training", progress) as advance:
            estimate, weights = model.train(observation, Run(seed, advance))
        _announce(estimate.notices)
        return weights

    import_extra("torch", "train")
    from gpuad.report.training import plot_training, require_picture_path

    steps = 300 if steps is None else steps
    learning_rate = 0.05 if learning_rate is None else learning_rate
    schedule = Schedule(steps, batch_size, learning_rate, partitions, compress, seed)
    if plot:
        require_picture_path(plot)
    if _is_scenarios(data):
        if any(given is not None for given in (routing, period, labels)):
            raise InputError("routing, period and labels go with your own loads, not scenarios.")
        source, periodic = _scenario_examples(data, seed)
    else:
        source, periodic = _history_examples(data, routing, period, labels, seed)
        start = "shipped" if start is None and not architecture else start
    if validation is not None:
        source = replace(source, validation=validation)
    _announce(source.notices)
    network = _first_network(start, architecture, periodic)
    trained = _run_trainer(network, source, schedule, checkpoint, device, progress)
    if plot:
        plot_training(trained.info, plot)
    return trained


def _refuse_unused(method: str, **arguments: Any) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise InputError(f"{name} is for training unrolled, not {method}.")


def _announce(notices: Sequence[str]) -> None:
    for notice in notices:
        warnings.warn(notice, Notice, stacklevel=3)


def _autoencoder(
    method: str, settings: dict[str, Any], optional: dict[str, Any], routing: Any
) -> Autoencoder:
    given = {name: value for name, value in optional.items() if value is not None}
    _, model = resolve_method(method, settings | given)
    if not isinstance(model, Autoencoder):
        raise InputError(f"{method} has no weights. Train unrolled, rtcae or lightcae.")
    require_support(method, model, routing, None)
    return replace(model, steps=DEFAULT_STEPS) if model.steps is None else model


def _is_scenarios(data: Any) -> bool:
    listed = isinstance(data, list | tuple) and bool(data) and isinstance(data[0], Scenario)
    return listed or isinstance(data, str) or callable(data)


def _scenario_examples(data: Any, seed: int) -> tuple["Examples", bool]:
    """The examples, and whether they are periodic."""
    from gpuad.learn import examples

    if isinstance(data, list | tuple):
        source = examples.from_scenarios(data, seed)
    else:
        source = examples.from_generator(_generator(data), seed)
    return source, bool(source.draw(0).period)


def _history_examples(
    loads: Any, routing: Any, period: Any, labels: Any, seed: int
) -> tuple["Examples", bool]:
    """The examples, and whether they are periodic."""
    from gpuad.learn import examples

    observation = observe(loads, routing=routing, period=period, device="cpu")
    source = examples.from_history(observation, labels, seed)
    return replace(source, notices=observation.notices + source.notices), bool(observation.period)


def _first_network(start: Any, architecture: dict[str, Any], periodic: bool) -> "Network":
    from gpuad.learn import Network

    if start in (None, "classical"):
        return Network(**{"fold": periodic, **architecture})
    if architecture:
        raise InputError(f"start fixes the architecture. Leave out {', '.join(architecture)}.")
    weights = shipped_weights(periodic) if start == "shipped" else as_weights(start, "start")
    return Network.from_weights(weights)


def _run_trainer(
    network: "Network",
    source: "Examples",
    schedule: Schedule,
    checkpoint: str | os.PathLike[str] | None,
    device: str,
    progress: bool,
) -> Any:
    from gpuad.learn.training import Trainer

    device = _training_device(device)
    with share_cores(0), progress_bar("training", progress) as advance:
        trainer = Trainer(network.float().to(device), source, schedule)
        return trainer.run(Path(checkpoint) if checkpoint else None, advance)


def _training_device(requested: str) -> str:
    """Training is always a large job, but it needs torch to reach the GPU as well as CuPy."""
    import torch

    if requested == "auto" and not torch.cuda.is_available():
        return "cpu"
    device = choose_device(requested, None, inf)
    if device != "cpu" and not torch.cuda.is_available():
        raise DeviceError(
            f'Cannot train on "{requested}": torch {torch.__version__} cannot use a GPU. Install '
            'a CUDA build of torch, or train on "cpu".'
        )
    return device


def _generator(given: Any) -> Any:
    from gpuad.datasets.generators import GENERATORS

    if callable(given):
        return given
    if given not in GENERATORS:
        raise InputError(f"generator {given!r} is unknown. Give one of {', '.join(GENERATORS)}.")
    return GENERATORS[given]

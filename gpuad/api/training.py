"""`gpuad.train`."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpuad.api.progress import progress_bar
from gpuad.backend.devices import resolve_device
from gpuad.backend.threads import share_cores
from gpuad.core.errors import InputError, Notice, require_count
from gpuad.core.observation import observe
from gpuad.datasets.generators import GENERATORS
from gpuad.datasets.scenario import Scenario
from gpuad.methods.unrolled import Weights
from gpuad.methods.unrolled.weights import as_weights, shipped_weights


def train(
    data: Any,
    *,
    routing: Any = None,
    period: int | tuple[int, ...] | None = None,
    labels: Any = None,
    validation: Sequence[Scenario] | None = None,
    start: Any = None,
    steps: int = 300,
    batch_size: int = 1,
    learning_rate: float = 0.05,
    partitions: int = 1,
    compress: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    device: str = "cpu",
    seed: int = 0,
    progress: bool = False,
    **architecture: Any,
) -> Weights:
    """Train an unrolled network by the soft AUC. This needs torch; using the result does not.

    Parameters
    ----------
    data
        Your own loads (T, links), as in `gpuad.detect` with `routing` and `period`; the name of a
        generator, such as "s2"; a list of `Scenario`s; or a function that draws a `Scenario` from
        a NumPy generator.
    labels : (T, flows), optional
        Non-zero in the anomalous cells of your loads. Without it, anomalies are injected.
    validation : list of Scenario, optional
        By default, further generated scenarios, or the last quarter of your loads.
    start : "classical", "shipped", weights or their path, optional
        "classical" is `tbsca-aug`'s defaults. By default, your own loads start from the shipped
        weights unless `architecture` is given, and everything else from "classical".
    steps, batch_size, learning_rate
        Of AdamW. The paper's schedule is stretched over `steps`.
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
    from gpuad.learn import Network, examples
    from gpuad.learn.schedule import Schedule
    from gpuad.learn.training import Trainer
    from gpuad.report.training import plot_training, require_picture_path

    require_count("seed", seed, least=0)
    schedule = Schedule(steps, batch_size, learning_rate, partitions, compress, seed)
    if plot:
        require_picture_path(plot)
    listed = isinstance(data, list | tuple) and bool(data) and isinstance(data[0], Scenario)
    if listed or isinstance(data, str) or callable(data):
        if any(given is not None for given in (routing, period, labels)):
            raise InputError("routing, period and labels go with your own loads, not scenarios.")
        source = (
            examples.from_scenarios(data, seed)
            if listed
            else examples.from_generator(_generator(data), seed)
        )
        periodic = bool(source.draw(0).period)
    else:
        observation = observe(data, routing=routing, period=period, device="cpu")
        source = examples.from_history(observation, labels, seed)
        source = replace(source, notices=observation.notices + source.notices)
        periodic = bool(observation.period)
        start = "shipped" if start is None and not architecture else start
    if validation is not None:
        source = replace(source, validation=validation)
    for notice in source.notices:
        warnings.warn(notice, Notice, stacklevel=2)

    if start in (None, "classical"):
        network = Network(**{"fold": periodic, **architecture})
    elif architecture:
        raise InputError(f"start fixes the architecture. Leave out {', '.join(architecture)}.")
    else:
        weights = shipped_weights(periodic) if start == "shipped" else as_weights(start, "start")
        network = Network.from_weights(weights)
    try:
        device = resolve_device(device, None)
    except ValueError as error:
        raise InputError(str(error)) from error
    with share_cores(0), progress_bar("training", progress) as advance:
        trainer = Trainer(network.float().to(device), source, schedule)
        weights = trainer.run(Path(checkpoint) if checkpoint else None, advance)
    if plot:
        plot_training(weights.info, plot)
    return weights


def _generator(given: Any) -> Any:
    if callable(given):
        return given
    if given not in GENERATORS:
        raise InputError(f"generator {given!r} is unknown. Give one of {', '.join(GENERATORS)}.")
    return GENERATORS[given]

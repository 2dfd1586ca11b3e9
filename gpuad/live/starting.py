"""What a watcher starts from: its state, a model, a history, or nothing."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from gpuad.api.model import Model, TooShort, fit
from gpuad.api.stream import Stream
from gpuad.api.stream_files import restore_stream
from gpuad.core.errors import InputError
from gpuad.core.observation import choose_device
from gpuad.live.clock import Clock
from gpuad.live.sources.batch import Batch
from gpuad.live.sources.polling import Poller
from gpuad.live.watcher import Watcher
from gpuad.storage.archive import read_archive


def open_saved(watcher: Watcher, path: Path, device: str, must_match: bool) -> None:
    """Give the watcher the model or the stream in a file, and its own state if that is the file."""
    archive, place, asked = read_archive(path), choose_device(device, None), watcher.stream
    if archive.kind not in ("model", "stream"):
        raise InputError(f"{path} holds a {archive.kind}, not a model or a stream.")
    is_model = archive.kind == "model"
    watcher.stream = Model(archive, place).stream() if is_model else restore_stream(archive, place)
    if must_match:
        _require_alike(watcher.stream, asked, path)
    watcher.resume(archive.header.get("watch") if path == watcher.state else None)


def follow_server(
    watcher: Watcher, poller: Poller, asked: dict[str, Any], span: tuple[int, int | None, int]
) -> Iterator[Batch]:
    """Learn from the server if nothing is known yet, and go on from the last step.

    `span` holds the step at which a first start begins, the last step if any, and the length of
    the history. `asked` are the arguments of `fit`.
    """
    (first, end, history), server, step = span, poller.server, poller.server.step
    if (own := watcher.known.step) not in (None, step):
        raise InputError(
            f"--step must be the {(own or 0) / 1e9:g} s that the state or the model has."
        )
    server.template = server.template or watcher.source.get("template")
    server.options = replace(server.options, unit=server.options.unit or watcher.known.unit)
    if watcher.clock.last is not None:
        # After a very long stop, the server's retention is the limit anyway.
        first = max(
            (watcher.clock.last + step // 2) // step * step + step,
            min(first, poller.newest()) - 4 * history,
        )
    elif watcher.stream._labels is None:
        past = poller.read(first - history, first - step)
        if past.empty:
            raise InputError("The query matches no series in the server's history. Check --query.")
        watcher.source["template"] = server.template
        yield Batch(notices=server.take_notices())
        yield from _learn(watcher, past.loc[past.first_valid_index() :], asked)
    routed = asked["routing"] is not None or asked["topology"] is not None
    routed |= watcher.stream._routing is not None and not watcher.stream._routing.direct
    for batch in poller.follow(first, end, watcher.known, routed):
        watcher.source["template"] = server.template
        yield batch


def _learn(watcher: Watcher, past: pd.DataFrame, asked: dict[str, Any]) -> Iterator[Batch]:
    try:
        stream = fit(watcher.announcer.policy.masked(past), **asked).stream()
    except TooShort:
        yield Batch(
            past, notices=[f"The server has only {len(past):,} steps, so there is a warm-up."]
        )
        return
    watcher.begin_with(
        stream, Clock(past.index[-1].value, round((stream._step_seconds or 0) * 1e9) or None)
    )
    yield Batch(notices=[f"Learned from {len(past):,} steps of {past.shape[1]:,} series."])


def _require_alike(saved: Stream, asked: Stream, path: Path) -> None:
    found, wanted = saved._describe(), asked._describe()
    for name, value in wanted.items():
        if value not in (None, found[name]):
            raise InputError(
                f"{path} was saved with {name} {found[name]}. Give the same, or choose another "
                "--state."
            )

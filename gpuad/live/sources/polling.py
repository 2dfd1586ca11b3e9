"""Following a server: catching up, waiting for each step, and outlasting its failures."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import pandas as pd

from gpuad.core.errors import InputError, listing
from gpuad.live.backoff import Backoff
from gpuad.live.http import Unavailable
from gpuad.live.sources.batch import Batch, Known
from gpuad.live.sources.prometheus import Server

Answer = TypeVar("Answer")

WAKE_SECONDS = 1.0
MAX_WAIT_SECONDS = 30
# Statuses that waiting will not mend, unless the server has answered before.
_OUR_FAULT = (301, 302, 307, 308, 400, 401, 403, 404, 405, 422)


@dataclass
class Poller:
    """`delay` is in nanoseconds. It keeps trying for `patience` seconds, or else for ever."""

    server: Server
    delay: int
    notify: Callable[[str], None]
    patience: float | None = None
    failures: int = 0

    def newest(self) -> int:
        """The last step whose samples have had time to arrive."""
        return (time.time_ns() - self.delay) // self.server.step * self.server.step

    def read(self, first: int, last: int) -> pd.DataFrame:
        return self._insist(lambda: self.server.read(first, last))

    def follow(self, first: int, end: int | None, known: Known, routed: bool) -> Iterator[Batch]:
        """Every step from `first` on, up to `end` if there is one."""
        names, step, strangers = pd.Index(known.names), self.server.step, set[str]()
        while end is None or first <= end:
            last = min(self.newest(), self.newest() if end is None else end)
            if last < first:
                yield Batch()
                time.sleep(
                    min(
                        WAKE_SECONDS, (first + self.delay - time.time_ns()) / 1e9 + 0.01, step / 1e9
                    )
                )
                continue
            rows = self._insist(lambda: self.server.read_some(first, last))  # noqa: B023
            first, notices = first + len(rows) * step, self.server.take_notices()
            new = rows.columns[names.get_indexer(rows.columns) < 0]
            if not (routed and len(names)):
                names = names.append(new) if len(new) else names
            elif fresh := [name for name in new if name not in strangers]:
                strangers.update(fresh)
                notices.append(
                    f"These series are no link of the routing, and are left out: {listing(fresh)}."
                )
            if len(names):
                yield Batch(rows.reindex(columns=names), notices=notices)
            else:
                yield Batch(notices=["The query matches no series yet."])

    def _insist(self, ask: Callable[[], Answer]) -> Answer:
        backoff, began = Backoff(MAX_WAIT_SECONDS), time.monotonic()
        while True:
            try:
                answer = ask()
            except Unavailable as error:
                self.failures += 1
                is_ours = error.status in _OUR_FAULT or "CERTIFICATE" in str(error)
                is_late = self.patience is not None and time.monotonic() - began >= self.patience
                if is_late or (is_ours and not self.server.has_answered):
                    raise InputError(f"{error}.") from None
                if not backoff.failures:
                    self.notify(f"notice: {error}. Trying again.")
                time.sleep(min(backoff.fail(), self.patience or MAX_WAIT_SECONDS))
                continue
            if backoff.failures:
                self.notify(f"notice: {self.server.endpoint.name} answers again.")
            return answer

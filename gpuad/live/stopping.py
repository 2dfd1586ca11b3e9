"""Stopping on a signal, but never in the middle of a step."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Stopper:
    def __init__(self) -> None:
        self._depth, self._asked = 0, False

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Inside the block, SIGTERM and Ctrl-C raise SystemExit(0)."""
        is_main = threading.current_thread() is threading.main_thread()
        stops = (signal.SIGTERM, signal.SIGINT) if is_main else ()
        before = {stop: signal.signal(stop, self._ask) for stop in stops}
        try:
            yield
        finally:
            for stop, handler in before.items():
                signal.signal(stop, handler)

    @contextmanager
    def whole(self) -> Iterator[None]:
        """A signal waits for the end of the block."""
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1
        if self._asked and not self._depth:
            self._asked = False
            sys.exit(0)

    def _ask(self, *_: object) -> None:
        if not self._depth:
            sys.exit(0)
        self._asked = True

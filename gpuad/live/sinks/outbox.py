"""Delivering events in order and at least once, without ever making the watcher wait."""

import threading
import time
from collections.abc import Callable
from typing import Any

from gpuad.live.backoff import Backoff
from gpuad.live.http import Unavailable

Message = dict[str, Any]
"""An event's line, with `first`: its cause, series and links as they were announced.

An "update" has those that it replaces as `former`.
"""

MAX_WAITING = 10_000
MAX_WAIT_SECONDS = 60
RENEW_SECONDS, WAKE_SECONDS = 60.0, 0.5


class Sink:
    """A call raises `Unavailable` if it fails."""

    def send(self, message: Message) -> None:
        raise NotImplementedError

    def due(self, message: Message) -> float:
        """The `time.monotonic()` before which it must not be sent."""
        return 0

    def renew(self, open_now: list[Message]) -> None:
        """Say that these are still open, if the receiver wants to know."""


class Outbox:
    """One sink's messages, and the thread that sends them. Of the sink, only `name` is saved."""

    def __init__(self, name: str, sink: Sink, notify: Callable[[str], None]) -> None:
        self.name, self._sink, self._notify = name, sink, notify
        self.failures = self.delivered = self.dropped = 0
        self.last_failure = ""
        self._waiting: list[Message] = []
        self._open: list[Message] = []
        self._changed = threading.Condition()
        self._renew_at, self._closed = 0.0, False
        threading.Thread(target=self._deliver, name=name, daemon=True).start()

    def add(self, messages: list[Message], open_now: list[Message]) -> None:
        """Queue these, and keep renewing the incidents that are open."""
        with self._changed:
            self._waiting += messages
            self._open = open_now
            if (excess := len(self._waiting) - MAX_WAITING) > 0:
                del self._waiting[:excess]
                self.dropped += excess
                self._notify(
                    f"notice: {self.name} is {MAX_WAITING:,} events behind. The oldest go."
                )
            self._changed.notify_all()

    def waiting(self) -> list[Message]:
        with self._changed:
            return list(self._waiting)

    def drain(self, deadline: float) -> bool:
        """Wait until all is delivered, or until this `time.monotonic()`. Return which it was."""
        with self._changed:
            return self._changed.wait_for(self._is_done, max(deadline - time.monotonic(), 0))

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _is_done(self) -> bool:
        return not self._waiting and not self._must_renew()

    def _must_renew(self) -> bool:
        return bool(self._open) and time.monotonic() >= self._renew_at

    def _next(self) -> Message | None:
        now = time.monotonic()
        return next((message for message in self._waiting if self._sink.due(message) <= now), None)

    def _deliver(self) -> None:
        backoff = Backoff(MAX_WAIT_SECONDS)
        while True:
            with self._changed:
                while not (self._closed or (message := self._next()) or self._must_renew()):
                    self._changed.wait(min(RENEW_SECONDS, WAKE_SECONDS))
                if self._closed:
                    return
                open_now = self._open
            try:
                self._sink.send(message) if message else self._sink.renew(open_now)
            except Exception as error:  # The thread must outlive whatever a library raises.
                self._note_failure(error, message, is_first=not backoff.failures)
                time.sleep(backoff.fail())
                continue
            if backoff.failures:
                self._notify(f"notice: {self.name} takes events again.")
            backoff.failures = 0
            with self._changed:
                self._waiting = [other for other in self._waiting if other is not message]
                self.delivered += bool(message)
                self._renew_at = self._renew_at if message else time.monotonic() + RENEW_SECONDS
                self._changed.notify_all()

    def _note_failure(self, error: Exception, message: Message | None, is_first: bool) -> None:
        # Other errors may quote a URL, which may be a secret.
        self.last_failure = str(error) if isinstance(error, Unavailable) else type(error).__name__
        self.failures += 1
        if is_first:
            self._notify(f"notice: {self.name} failed: {self.last_failure}. Trying again.")
        if message and getattr(error, "status", None) in (400, 413, 422):
            with self._changed:  # One event that is refused must not hold up the others.
                self._waiting.sort(key=lambda other: other["id"] == message["id"])

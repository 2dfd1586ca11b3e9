"""Chat and mail, through apprise."""

import logging
import re

from gpuad.core.errors import InputError, import_extra
from gpuad.core.text import shortened
from gpuad.live.http import Unavailable
from gpuad.live.sinks.outbox import Message, Sink

# Chats read mentions and links in these. A zero-width space after each keeps a name text.
_MARKUP = re.compile(r"[@<\]]|:(?=//)")


class Chat(Sink):
    def __init__(self, url: str) -> None:
        self._apprise = import_extra("apprise", "live")
        logging.getLogger("apprise").disabled = True  # Its lines may hold the URL.
        self._service = self._apprise.Apprise()
        if not self._service.add(url):
            raise InputError(
                "--notify needs a URL that apprise knows, such as slack://... or mailto://..."
            )

    def send(self, message: Message) -> None:
        state = {"open": "Opened", "update": "Now a", "close": "Closed"}[message["event"]]
        if not self._service.notify(
            title=f"gpuad: {state} {message['cause']} incident {message['id']}",
            body=_MARKUP.sub("\\g<0>\u200b", shortened(message["summary"], 1500)),
            notify_type="success" if message["event"] == "close" else "warning",
            body_format="text",
        ):
            raise Unavailable("the service did not take the message")

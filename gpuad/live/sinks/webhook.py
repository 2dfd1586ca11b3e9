"""Each event as JSON, to any URL."""

from gpuad.live.http import Endpoint
from gpuad.live.sinks.outbox import Message, Sink


class Webhook(Sink):
    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint

    def send(self, message: Message) -> None:
        self._endpoint.post(
            json={name: value for name, value in message.items() if name not in ("first", "former")}
        )

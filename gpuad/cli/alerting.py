"""The flags that say which events of `gpuad watch` go where."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from gpuad.cli.inputs import with_flags
from gpuad.cli.options import MIN_SIZE, parse_windows
from gpuad.cli.output import print_message
from gpuad.live.http import Access, Endpoint
from gpuad.live.rules import CAUSES, Rule
from gpuad.live.sinks.alertmanager import Alertmanager
from gpuad.live.sinks.chat import Chat
from gpuad.live.sinks.metrics import DEFAULT_SERIES
from gpuad.live.sinks.outbox import Outbox, Sink
from gpuad.live.sinks.webhook import Webhook

DELIVERY_SECONDS = 10


def _flag(kind: Any, panel: str, help_text: str, **more: Any) -> Any:
    return Annotated[kind | None, typer.Option(help=help_text, rich_help_panel=panel, **more)]


_RULE = {
    "min_size": Annotated[float | None, typer.Option(rich_help_panel="Rules", **MIN_SIZE)],
    "direction": _flag(str, "Rules", "up, down or both."),
    "min_duration": _flag(str, "Rules", "Wait until an event has lasted so long, such as 15min."),
    "cause": _flag(list[str], "Rules", f"Only these: {', '.join(CAUSES)}. Repeatable."),
    "ignore": _flag(
        list[str], "Rules", "Report and learn nothing then. Repeatable.", metavar="START..END"
    ),
}
_SINKS = {
    "alertmanager": _flag(list[str], "Sinks", "Its URL. Repeat it for each of a cluster."),
    "webhook": _flag(list[str], "Sinks", "Post each event as JSON to this URL. Repeatable."),
    "notify": _flag(list[str], "Sinks", "An apprise URL, for chat or mail. Repeatable."),
    "metrics": _flag(str, "Sinks", "Serve metrics on this PORT of loopback, or on HOST:PORT."),
    "metrics_series": _flag(int, "Sinks", f"The most to show. By default {DEFAULT_SERIES}.", min=0),
}


@dataclass(frozen=True)
class Sinks:
    alertmanager: list[str] | None = None
    webhook: list[str] | None = None
    notify: list[str] | None = None
    metrics: str | None = None
    metrics_series: int | None = None

    def outboxes(self, access: dict[str, Access]) -> list[Outbox]:
        """Each is named by its kind and its place, so that a corrected URL keeps its queue."""

        def endpoint(kind: str, url: str) -> Endpoint:
            return Endpoint(kind, url, access.get(kind), DELIVERY_SECONDS)

        makers: dict[str, Callable[[str], Sink]] = {
            "alertmanager": lambda url: Alertmanager(endpoint("alertmanager", url)),
            "webhook": lambda url: Webhook(endpoint("webhook", url)),
            "notify": Chat,
        }
        sinks = {
            f"{kind}-{number}": make(url)
            for kind, make in makers.items()
            for number, url in enumerate(
                getattr(self, kind) or os.environ.get(f"GPUAD_{kind.upper()}", "").split(), 1
            )
        }
        return [Outbox(name, sink, print_message) for name, sink in sinks.items()]


def make_rule(**given: Any) -> Rule:
    """From flags, or from a table of the config file."""
    causes = given.get("cause")
    causes = None if causes is None else [part for text in causes for part in text.split(",")]
    given |= {"cause": causes, "ignore": parse_windows(given.get("ignore"))}
    return Rule(**given)


def alerts(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these flags, which reach it as the arguments `rule` and `sinks`."""
    return with_flags(with_flags(command, "rule", _RULE, make_rule), "sinks", _SINKS, Sinks)

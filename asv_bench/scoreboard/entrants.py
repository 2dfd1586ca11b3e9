"""What has a row on the page: gpuad's methods, their peers and the trivial baseline."""

from dataclasses import dataclass, field
from typing import Any

from gpuad.api.registry import METHODS

from .peers import PEERS

BASELINE = "baseline"
STEPWISE = ("auto-causal", "hankel", "grouse", "grasta", "petrels", "ewma")


@dataclass(frozen=True)
class Entrant:
    """A method as it is run. With `fitting`, it is first fitted on other scenarios' labels."""

    method: str
    title: str
    settings: dict[str, Any] = field(default_factory=dict)
    # For each protocol, the trials of tuning, or for `unrolled` the steps of training.
    fitting: dict[str, int] = field(default_factory=dict)

    @property
    def takes_routing(self) -> bool:
        return self.method not in METHODS or METHODS[self.method].takes_routing


def _tuned(method: str, trials: dict[str, int]) -> dict[str, Entrant]:
    return {f"{method}-tuned": Entrant(method, f"`{method}`, tuned", fitting=trials)}


def _peer_title(name: str) -> str:
    library, method = name.split("-", 1)
    return f"{ {'pyod': 'PyOD', 'tensorly': 'TensorLy'}[library] } `{method.replace('-', '_')}`"


_NAMED = {name: Entrant(name, f"`{name}`") for name in METHODS}

UNTUNED = {
    "auto": _NAMED["auto"],
    "auto-causal": Entrant("auto", "`auto`, causal", {"causal": True}),
    **_NAMED,
    **{name: Entrant(name, _peer_title(name)) for name in PEERS},
    BASELINE: Entrant(BASELINE, "Trivial baseline"),
}

# The second tier, cheapest first.
FITTED = {
    **_tuned("horpca", {"contiguous": 8}),
    **_tuned("lr-ss", {"contiguous": 8}),
    **_tuned("lr-stss", {"contiguous": 8}),
    "unrolled-trained": Entrant("unrolled", "`unrolled`, trained", fitting={"abilene": 60}),
    **_tuned("lr-ts", {"contiguous": 8, "smd": 8}),
    **_tuned("hankel", {"s2": 8, "abilene": 8}),
    **_tuned("tbsca-aug", {"abilene-events": 25, "s2": 60, "abilene": 50}),
}

ENTRANTS = UNTUNED | FITTED

"""The links' residuals in units of their noise, with what silent links lost taken out."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.backend.devices import to_host
from gpuad.core.observation import Observation
from gpuad.core.routing import Routing
from gpuad.core.statistics import column_median
from gpuad.events import tails
from gpuad.events.usual import flows_at
from gpuad.methods.auto.baseline import Baseline
from gpuad_kernels.median import masked_median

MIN_RELATIVE_LOAD = 0.05
# A link is silent below this share of its expected load, unless noise dwarfs that load.
SILENT_SHARE = 0.05
MIN_SILENT_DEVIATIONS = 0.5  # fitted
# Beside an absurd value, this many roundings are the larger noise.
ROUNDINGS = 1e3
MIN_ROUNDING = 1e-12


class Silence(NamedTuple):
    """Flows cannot be negative, so a link that carries nothing silences all of its flows."""

    steps: Array  # (n,): those with a silent link
    depths: Array  # (n, flows): how many deviations the flow's silent links fell, or 0
    losses: Array  # (n, flows): what the flow would have carried


@dataclass(frozen=True)
class Links:
    """Loads are in units of each link's noise, and flows in `flow_unit`."""

    routing: Routing
    flow_unit: Array
    link_units: Array  # (links,): in `flow_unit`
    residual: Array  # (T, links), over `scale`
    observed: Array  # without the silent ones
    noise: Array  # (T, links), over `scale`
    scale: Array  # (T, 1): how noisy each step is
    relative_load: Array  # (T, 1): each step's traffic over the usual
    link_levels: Array
    flow_levels: Array
    never_negative: bool
    silence: Silence

    def at(self, steps: slice) -> "Links":
        """The same at these steps, but for `silence`."""
        names = "residual", "observed", "noise", "scale", "relative_load"
        return replace(self, **{name: getattr(self, name)[steps] for name in names})

    def outside(self, spans: Iterable[slice]) -> "Links":
        """The same with nothing observed in these spans."""
        residual, observed = self.residual.copy(), self.observed.copy()
        for span in spans:
            residual[span], observed[span] = 0, False
        return replace(self, residual=residual, observed=observed)


def prepare_links(
    baseline: Baseline, observation: Observation, find_silence: Array | bool
) -> Links:
    """From the baseline of routed loads. `find_silence` says where a link can silence flows."""
    xp, observed = namespace(baseline.values), observation.observed
    link_noise = column_median(baseline.noise)
    routing, flow_unit = observation.routing.in_units(link_noise * baseline.typical)
    expected = baseline.expected / link_noise
    residual = (observation.values / baseline.typical / link_noise - expected) * observed
    link_levels = xp.maximum(column_median(expected), 0)
    # On the host, since a GPU would need hundreds of launches for one step.
    usual = to_host(xp.where(xp.any(observed, axis=0), link_levels, xp.nan))[None]
    (flow_levels,) = map(xp.asarray, flows_at(usual, [0], replace(routing, device="cpu")))
    shares, busy = divide_or_zero(expected, link_levels).T, link_levels[:, None] > 0
    relative_load = masked_median(shares, xp.broadcast_to(busy, shares.shape))[:, None]
    relative_load = xp.maximum(relative_load, MIN_RELATIVE_LOAD)

    depths = silent_depths(baseline, observed) * find_silence
    steps = xp.flatnonzero(xp.any(depths > 0, axis=1))
    observed, depths = observed & (depths == 0), depths[steps]
    crossings = routing.pattern.to_flows((depths > 0).astype(depths.dtype))
    losses = (crossings > 0) * relative_load[steps] * flow_levels
    residual[steps] = (residual[steps] + routing.to_links(losses)) * observed[steps]
    silence = Silence(steps, divide_or_zero(routing.pattern.to_flows(depths), crossings), losses)

    noise = baseline.noise / link_noise
    rounding = ROUNDINGS * max(float(np.finfo(residual.dtype).eps), MIN_ROUNDING)
    scale = xp.maximum(column_median(noise.T), rounding * xp.max(xp.abs(residual), axis=1))
    return Links(
        routing=routing,
        flow_unit=flow_unit,
        link_units=link_noise * baseline.typical / flow_unit,
        residual=residual / scale[:, None],
        observed=observed,
        noise=noise / scale[:, None],
        scale=scale[:, None],
        relative_load=relative_load,
        link_levels=link_levels,
        flow_levels=flow_levels,
        never_negative=bool(xp.min(baseline.values) >= 0),
        silence=silence,
    )


def silent_depths(baseline: Baseline, observed: Array) -> Array:
    """(T, links): how far each silent link fell, unless it is silent now and then anyway."""
    xp, expected = namespace(observed), baseline.expected
    silent = observed & (xp.abs(baseline.values) < SILENT_SHARE * expected)
    if xp is np and not silent.any():  # A GPU would lose more by waiting for the answer.
        return np.zeros_like(expected)
    depths = expected / baseline.noise
    silent &= depths > MIN_SILENT_DEVIATIONS
    # A usual peak is 0 unless half of the blocks have a silent step.
    often = tails.fit_tails(silent.astype(depths.dtype), xp.ones_like(silent), (1,)).peaks[0, 0] > 0
    depths *= silent & ~often
    # Between square roots, zero lies twice as many deviations away.
    return xp.add(depths, depths, out=depths)

"""The links' residuals in units of their noise, with what silent links lost taken out."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import to_host
from gpuad.backend.fusion import fuse
from gpuad.core.observation import Observation
from gpuad.core.routing import Routing
from gpuad.core.statistics import shares_of
from gpuad.events import tails
from gpuad.events.usual import estimate_flows
from gpuad.methods.auto.baseline import Baseline
from gpuad_kernels.median import masked_median
from gpuad_kernels.series.silence import Silence, restore_losses

MIN_RELATIVE_LOAD = 0.05
# A link is silent below this share of its expected load, unless noise dwarfs that load.
SILENT_SHARE = 0.05
MIN_SILENT_DEVIATIONS = 0.5  # fitted
# Beside an absurd value, this many roundings are the larger noise.
ROUNDINGS = 1e3
MIN_ROUNDING = 1e-12


@dataclass(frozen=True)
class Links:
    """Loads are in units of each link's noise, and flows in `flow_unit`."""

    routing: Routing
    flow_unit: Array
    link_units: Array  # (links,): in `flow_unit`
    residual: Array  # (T, links), over `scale`, and 0 where not observed
    observed: Array  # without the silent ones
    noise: Array  # (T, links), over `scale`
    scale: Array  # (T, 1): how noisy each step is
    relative_load: Array  # (T, 1): each step's traffic over the usual
    link_levels: Array
    flow_levels: Array
    never_negative: bool
    silence: Silence | None

    def at(self, steps: slice) -> "Links":
        """The same at these steps, but for `silence`."""
        names = "residual", "noise", "scale", "relative_load"
        cut = {name: getattr(self, name)[steps] for name in names}
        # The pursuit and a download would each copy it into C's order.
        return replace(self, observed=self.observed[steps].copy(), **cut)

    def outside(self, spans: Iterable[slice]) -> "Links":
        """The same with nothing observed in these spans."""
        residual, observed = self.residual.copy(), self.observed.copy()
        for span in spans:
            residual[span], observed[span] = 0, False
        return replace(self, residual=residual, observed=observed)


def prepare_links(baseline: Baseline, observation: Observation, depths: Array | None) -> Links:
    """From the baseline of routed loads, and the `silent_depths` of links that silence flows."""
    xp, observed = namespace(baseline.values), observation.observed
    link_noise = masked_median(baseline.noise)
    units = link_noise * baseline.typical
    routing, flow_unit = observation.routing.in_units(units)
    cells = observation.values, observed, baseline.expected, baseline.noise
    residual, expected, noise = _in_noise(*cells, baseline.typical, link_noise)
    link_levels = masked_median(expected, least=0)
    flow_levels = estimate_flows(link_levels[None], xp.any(observed, axis=0)[None], routing)[0]
    shares, busy = shares_of(expected, xp.ones_like(observed), link_levels)
    relative_load = masked_median(shares.T, busy.T, least=MIN_RELATIVE_LOAD)[:, None]

    silence = None
    if depths is not None:
        observed, silent = _without_silent(depths, observed)
        steps = xp.asarray(np.flatnonzero(to_host(silent)))
        usual, paths = (relative_load[:, 0], flow_levels), (routing.paths, routing.crossings)
        residual, silence = restore_losses(residual, observed, depths, steps, usual, *paths)

    residual, noise, scale = _by_step(residual, noise, masked_median(noise.T)[:, None])
    return Links(
        routing=routing,
        flow_unit=flow_unit,
        link_units=units / flow_unit,
        residual=residual,
        observed=observed,
        noise=noise,
        scale=scale,
        relative_load=relative_load,
        link_levels=link_levels,
        flow_levels=flow_levels,
        never_negative=baseline.never_negative,
        silence=silence,
    )


@fuse
def _in_noise(
    loads: Array, observed: Array, expected: Array, noise: Array, typical: Array, usual: Array
) -> tuple[Array, Array, Array]:
    """The residual, the baseline and the noise, in units of each link's `usual` noise."""
    expected = expected / usual
    return (loads / typical / usual - expected) * observed, expected, noise / usual


@fuse
def _without_silent(depths: Array, observed: Array) -> tuple[Array, Array]:
    """The other `observed` cells, and the steps that have a silent one."""
    return observed & (depths == 0), (depths > 0).any(axis=1)


@fuse
def _by_step(residual: Array, noise: Array, usual: Array) -> tuple[Array, Array, Array]:
    """The first two over each step's scale, which is its `usual` noise (T, 1); and that scale."""
    rounding = ROUNDINGS * max(float(np.finfo(residual.dtype).eps), MIN_ROUNDING)
    scale = np.maximum(usual, rounding * np.abs(residual).max(axis=1, keepdims=True))
    return residual / scale, noise / scale, scale


def silent_depths(baseline: Baseline, observed: Array) -> Array | None:
    """(T, links): how far each silent link fell, unless it is silent now and then anyway.

    None if no link is ever silent.
    """
    xp, cells = namespace(observed), (baseline.values, baseline.expected, observed)
    if not to_host(_ever_silent(*cells)).any():
        return None
    depths, marks = _measure_silence(*cells, baseline.noise)
    # A usual peak is 0 unless half of the blocks have a silent step.
    peaks = tails.fit_tails(marks, xp.ones_like(observed), (1,)).peaks[0, 0]
    return _if_unusual(depths, peaks)


def _is_silent(values: Array, expected: Array, observed: Array) -> Array:
    return observed & (np.abs(values) < SILENT_SHARE * expected)


@fuse
def _ever_silent(values: Array, expected: Array, observed: Array) -> Array:
    return _is_silent(values, expected, observed).any(axis=0)


@fuse
def _measure_silence(
    values: Array, expected: Array, observed: Array, noise: Array
) -> tuple[Array, Array]:
    depths = expected / noise
    silent = _is_silent(values, expected, observed) & (depths > MIN_SILENT_DEVIATIONS)
    depths *= silent
    return depths, silent.astype(depths.dtype)


@fuse
def _if_unusual(depths: Array, usual_peaks: Array) -> Array:
    # Between square roots, zero lies twice as many deviations away.
    depths *= 2 * (usual_peaks <= 0).astype(depths.dtype)
    return depths

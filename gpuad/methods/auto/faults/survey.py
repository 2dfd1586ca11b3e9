"""Routed loads against one baseline, as the flows and the faults each need them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gpuad.backend.arrays import Array
from gpuad.backend.devices import to_device, to_host
from gpuad.core.observation import Observation
from gpuad.events.causes import Cause
from gpuad.methods.auto.baseline import Baseline
from gpuad.methods.auto.covariance import Covariance, choose_whitening, learn_covariance
from gpuad.methods.auto.faults.diagnosis import Diagnosis
from gpuad.methods.auto.faults.fault import Fault, mark, unmarked
from gpuad.methods.auto.faults.network import Network
from gpuad.methods.auto.faults.readings import find_dead
from gpuad.methods.auto.faults.record import Record
from gpuad.methods.auto.faults.repair import Segment, find_segments, find_spoiled
from gpuad.methods.auto.links import Links, prepare_links, silent_depths


@dataclass(frozen=True)
class Survey:
    """With the `faults` that are known so far taken into account."""

    baseline: Baseline
    observation: Observation
    find_silence: bool
    faults: Sequence[Fault] = ()

    @cached_property
    def links(self) -> Links:
        """Without the readings that say nothing of any flow."""
        depths = self._depths if self.find_silence else None
        if depths is not None and (kept := [fault for fault in self.faults if not fault.lost]):
            # A link that its traffic has left silences no flow.
            depths = depths * unmarked(kept, self.observation, shifted=True)
        return prepare_links(self.baseline, self._sound, depths)

    @cached_property
    def as_routed(self) -> Links:
        """`links` at the steps in which the given routing holds."""
        spans = [fault.during for fault in self.faults if fault.change is not None]
        return self.links.outside(spans) if spans else self.links

    @cached_property
    def noise(self) -> Covariance:
        """Of drift and noise together."""
        links, form = (
            self.as_routed,
            choose_whitening(self.links.routing, self.observation.observed),
        )
        return learn_covariance(
            links.residual, links.observed, links.link_levels, links.routing, form
        )

    def find_faults(self) -> list[Fault]:
        """None in loads that can be negative, which are no link's."""
        if not self.links.never_negative:
            return []
        dead = find_dead(self.baseline, self._sound.observed, self._depths)
        return Diagnosis(self._record, self._network).find(*dead)

    def segments(self) -> Iterator[Segment]:
        """The steps in which the given routing does not hold."""
        if self.faults:
            wrong = [fault for fault in self.faults if fault.cause == Cause.COUNTER]
            record = self._record.without(mark(wrong, self.observation.values.shape))
            yield from find_segments(self.faults, record, self._network, self.links, self.noise)

    @cached_property
    def has_graph(self) -> bool:
        return self._network.graph is not None

    @cached_property
    def _sound(self) -> Observation:
        observation = self.observation
        if not self.faults:
            return observation
        kept = to_device(~find_spoiled(self.faults, *self._loads), observation.device)
        return replace(observation, observed=observation.observed & kept)

    @cached_property
    def _depths(self) -> Array | None:
        return silent_depths(self.baseline, self._sound.observed)

    @cached_property
    def _loads(self) -> tuple[np.ndarray, np.ndarray]:
        """Observed and expected, in the input's units."""
        loads = _on_host(self.observation.with_gaps())
        return loads, _on_host(self.baseline.expected) * _on_host(self.baseline.typical)

    @cached_property
    def _record(self) -> Record:
        unit = float(self.links.flow_unit)
        loads, expected = (part / unit for part in self._loads)
        return Record(loads, expected, _on_host(self.links.scale[:, 0]), self._network.noise)

    @cached_property
    def _network(self) -> Network:
        units, observation = _on_host(self.links.link_units), self.observation
        return Network(
            matrix=sparse.csc_array(observation.routing.matrix, dtype=float),
            levels=_on_host(self.links.flow_levels),
            variances=_on_host(self.noise.variances),
            own=_on_host(self.noise.own) * units**2,
            common=_on_host(self.noise.common) * units,
            labels=observation.labels,
            topology=observation.topology,
        )


def _on_host(array: Array) -> np.ndarray:
    return to_host(array).astype(float, copy=False)

"""What follows from a reader alone, worked out once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import to_host
from gpuad.core.labels import Labels
from gpuad.core.linkgraph import LinkGraph
from gpuad.core.routing import Routing
from gpuad.events.incidents import find_thresholds
from gpuad.methods.auto.causal import flows
from gpuad.methods.auto.causal.reading import Forecast
from gpuad.methods.auto.causal.repairs import Move
from gpuad.methods.auto.faults.network import Network
from gpuad.methods.auto.faults.repair import reroute

# A wide stream works through a lot in blocks of this many cells.
BLOCK_CELLS = 2**20


@dataclass
class ReaderCache:
    """Arrays are on the host and in the input's units, unless they go to the reader."""

    reader: Any
    routing: Routing
    labels: Labels
    topology: LinkGraph | None
    budget: float
    week: float
    _block: Any = None
    _rerouted: Any = None

    def prepare(self, baseline: Array, done: int) -> None:
        """Work it all out now, for the lot of this `baseline`."""
        self.reader.prepare()
        self.ahead(baseline, done, 0)
        _ = self.knows_all, self.units, self.noise, self.total, self.thresholds
        if not self.routing.direct:
            _ = self.network

    @cached_property
    def known(self) -> np.ndarray:
        return to_host(self.reader.known)

    @cached_property
    def knows_all(self) -> bool:
        return bool(self.known.all())

    @cached_property
    def units(self) -> Array:
        """(links,), for the reader: the typical sizes, and NaN for a link that is not known yet."""
        xp = namespace(self.reader.known)
        return xp.where(self.reader.known, self.reader.scales.typical, xp.nan)

    @cached_property
    def noise(self) -> np.ndarray:
        """(links,): the usual standard deviations."""
        return to_host(self.reader.usual_noise * self.reader.scales.typical)

    @cached_property
    def total(self) -> float:
        return float(self.reader.total)

    @cached_property
    def thresholds(self) -> tuple[float, float]:
        """Of a flow's significance, and of the crowd's."""
        judged = int(self.routing.on_host.visible(self.known[None]).sum())
        return find_thresholds(self.budget, self.week, max(judged, 1))

    @cached_property
    def network(self) -> Network:
        unit = float(self.reader.flow_unit)
        variances, own, common = map(to_host, self.reader.lasting)
        matrix = sparse.csc_array(self.routing.matrix, dtype=float)
        noise = variances * unit**2, own * self.noise**2, common * self.noise
        levels = to_host(self.reader.flow_levels) * unit
        return Network(matrix, levels, *noise, self.labels, self.topology)

    def usual_flows(self, expected: np.ndarray) -> np.ndarray:
        """(flows,): what they carry when the links carry the `expected` loads (links,)."""
        return expected if self.routing.direct else self._flow_shares * expected.sum()

    def ahead(self, baseline: Array, done: int, steps: int) -> tuple[Forecast, Forecast]:
        """For the reader and for the host: up to so many `steps` of a lot, after those `done`."""
        length = max(BLOCK_CELLS // self.routing.flows, 1)
        number, first = divmod(done, length)
        if self._block is None or self._block[0] is not baseline or self._block[1] != number:
            own = self.reader.look_ahead(baseline[1 + number * length :][:length].copy())
            typical = self.reader.scales.typical
            host = own.baseline * typical, own.spread * typical, own.scale, own.relative_load
            self._block = baseline, number, own, Forecast(*map(to_host, host))
        own, host = self._block[2:]
        return own.rows(slice(first, first + steps)), host.rows(slice(first, first + steps))

    def rerouted(self, move: Move) -> flows.Network:
        """What the reader needs while the traffic takes other paths."""
        if self._rerouted is None or self._rerouted[0] is not move:
            reader = self.reader
            units = self.noise / float(reader.flow_unit)
            shift = move.shift * (to_host(reader.link_levels) * units)[move.links].sum()
            noises = (
                reroute(each, move.change, shift, units, self.known) for each in reader.noises
            )
            self._rerouted = move, reader.network_of(flows.Noises(*noises))
        return self._rerouted[1]

    @cached_property
    def _flow_shares(self) -> np.ndarray:
        return self.network.levels / ((self.network.matrix @ self.network.levels).sum() or 1)

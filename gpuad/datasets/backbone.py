"""A made-up backbone with daily traffic, for the demo and for tests."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from gpuad.datasets.networks import all_pairs, shortest_path_routing

CITIES = ["AMS", "BER", "CPH", "LON", "MAD", "MIL", "PAR", "PRG", "VIE", "ZRH"]
FIBRES = (
    "AMS-BER AMS-CPH AMS-LON AMS-PAR AMS-ZRH BER-CPH BER-PRG LON-MAD LON-PAR MAD-MIL MAD-PAR "
    "MIL-VIE MIL-ZRH PAR-ZRH PRG-VIE PRG-ZRH"
)
# IGP weights are 10, and 11 on these, which leaves each flow one shortest path.
LONGER_FIBRES = ("AMS-BER", "AMS-LON", "MAD-MIL", "MIL-VIE")
STEPS_PER_DAY = 96


@dataclass(frozen=True)
class Backbone:
    """Flows in Mbit/s every 15 minutes, and the routing that carries them."""

    flows: pd.DataFrame  # (T, flows)
    routing: pd.DataFrame  # (links, flows)

    @classmethod
    def draw(cls, rng: np.random.Generator, days: int = 14) -> "Backbone":
        """Gravity-model flows with a daily cycle, quiet weekends, slow drift and noise."""
        pairs = all_pairs(len(CITIES))
        times = pd.date_range("2026-03-02", periods=days * STEPS_PER_DAY, freq="15min", name="time")
        shape = (len(times), len(pairs))

        size = rng.lognormal(0, 0.35, len(CITIES))
        peak = rng.normal(0.65, 0.04, len(CITIES))[pairs[:, 0]]
        day = np.arange(len(times))[:, None] / STEPS_PER_DAY
        daily = 1 + 0.5 * np.cos(2 * np.pi * (day - peak))
        weekly = np.where(times.day_of_week >= 5, 0.8, 1.0)[:, None]
        drift = lfilter([0.004], [1, -0.97], rng.normal(size=shape), axis=0)
        noise = rng.normal(0, 0.03, shape)
        flows = 200 * size[pairs].prod(axis=1) * daily * weekly * np.exp(drift + noise)

        return cls(pd.DataFrame(flows, index=times, columns=_names(pairs, ">")), _route())

    def routing_without(self, fibre: str) -> pd.DataFrame:
        """The routing while a fibre such as "AMS-BER" is cut."""
        return _route(fibre).reindex(self.routing.index, fill_value=0.0)

    @property
    def links(self) -> pd.DataFrame:
        """The topology that gives this routing: each link's source, target and weight."""
        ends = [name.split("-") for name in self.routing.index]
        return pd.DataFrame(ends, columns=["source", "target"]).assign(
            weight=[10 + ("-".join(sorted(pair)) in LONGER_FIBRES) for pair in ends]
        )

    @property
    def loads(self) -> pd.DataFrame:
        """(T, links)."""
        return self.flows @ self.routing.T


def _route(cut: str | None = None) -> pd.DataFrame:
    fibres = [fibre.split("-") for fibre in FIBRES.split() if fibre != cut]
    edges = np.array([[CITIES.index(end) for end in fibre] for fibre in fibres])
    links, pairs = np.concatenate([edges, edges[:, ::-1]]), all_pairs(len(CITIES))
    shares = shortest_path_routing(links, pairs).toarray()
    return pd.DataFrame(shares, _names(links, "-").rename("link"), _names(pairs, ">"))


def _names(pairs: np.ndarray, joint: str) -> pd.Index:
    return pd.Index([f"{CITIES[source]}{joint}{CITIES[target]}" for source, target in pairs])

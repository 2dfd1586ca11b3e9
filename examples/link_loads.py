"""Find a hidden flow's surge from link loads, first in a batch and then as a stream."""

import numpy as np

import gpuad
from gpuad.datasets.backbone import Backbone

backbone = Backbone.draw(np.random.default_rng(0), days=4)
backbone.flows.loc["2026-03-05 12:00":"2026-03-05 12:30", "LON>PRG"] *= 4
loads, columns = backbone.loads, ["start", "end", "series", "size"]

print(gpuad.detect(loads, routing=backbone.routing).events()[columns].head(1))

stream = gpuad.Stream(routing=backbone.routing)
stream.update(loads.loc[:"2026-03-04"])
print(stream.update(loads.loc["2026-03-05"]).events()[columns].head(1))

"""Merging flagged cells into events."""

import numpy as np
import pandas as pd
from scipy import ndimage

from gpuad.core.labels import Labels
from gpuad.core.routing import Routing

COLUMNS = ["start", "end", "series", "size", "score", "links", "alternatives"]


def find_events(
    flags: np.ndarray, scores: np.ndarray, anomalies: np.ndarray, routing: Routing, labels: Labels
) -> pd.DataFrame:
    """One event for each run of flagged steps in a flow, worst first."""
    paths = routing.matrix.T.tocsr()
    routes = [tuple(paths[[flow]].indices) for flow in range(routing.flows)]
    runs, _ = ndimage.label(flags, structure=[[0, 1, 0]] * 3)
    rows = []
    for steps, flows in ndimage.find_objects(runs):
        flow = flows.start
        peak = steps.start + int(np.argmax(scores[steps, flow]))
        twins = [other for other, route in enumerate(routes) if route == routes[flow]]
        rows.append(
            (
                labels.times[steps.start],
                labels.times[steps.stop - 1],
                labels.flows[[flow]].tolist(),
                float(anomalies[peak, flow]),
                float(scores[peak, flow]),
                [] if routing.direct else labels.links[list(routes[flow])].tolist(),
                labels.flows[[other for other in twins if other != flow]].tolist(),
            )
        )
    events = pd.DataFrame(rows, columns=COLUMNS)
    return events.sort_values("score", ascending=False, ignore_index=True)

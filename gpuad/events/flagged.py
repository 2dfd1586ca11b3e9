"""The cells that are flagged at a rate, merged into incidents."""

import numpy as np

from gpuad.events.cells import Cells
from gpuad.events.grouping import Grouper
from gpuad.events.runs import find_runs
from gpuad.events.table import Incident

# A large anomaly spills a little onto flows that share its links. They are not worth naming.
SPILL_SHARE = 0.1


def merge_flags(flags: np.ndarray, cells: Cells) -> list[Incident]:
    """Every flag (T, flows) lies in one incident, which scores their root sum of squares."""
    runs, incidents = find_runs(flags, cells.scores), []
    for members in Grouper(cells.routing, cells.labels).group(runs, len(flags)):
        during = slice(runs.first[members].min(), runs.last[members].max() + 1)
        strengths = runs.peak_score[members]
        named = cells.routing.direct | (strengths >= SPILL_SHARE * strengths[0])
        flows = list(dict.fromkeys(runs.flow[members][named].tolist()))
        flagged = flags[during, flows]
        sizes = np.where(flagged, cells.anomalies[during, flows], 0).sum(axis=1)
        score = float(np.linalg.norm(cells.scores[during, flows][flagged].astype(float)))
        incidents.append(Incident(during.start, flows, sizes, score))
    return incidents

"""What is known about each flow's change once the baseline is taken out."""

from typing import NamedTuple

from gpuad.backend.arrays import Array


class Changes(NamedTuple):
    """Arrays (T, flows), which are 0 where a flow is not visible."""

    sizes: Array  # in the input's units
    significance: Array  # signed
    sudden: Array  # log likelihood ratio of a change against drift and noise
    lasting: Array  # deviations from the baseline, drift included
    drift_coefficients: Array
    least_share: float  # of its lasting deviation, which a cell scores at least
    weight: Array | None = None  # of a cell's score: a larger unit of noise matters more
    shown: Array | None = None  # a hidden flow's deviations, as if it alone had changed

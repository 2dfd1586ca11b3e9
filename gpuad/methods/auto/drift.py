"""Drift: the part of the noise that lasts, and that neighbouring steps therefore predict."""

from typing import NamedTuple

from gpuad.backend.arrays import Array, namespace
from gpuad_kernels.series.drift import REACHES, drift_equations, predict_drift
from gpuad_kernels.spd import solve_spd

# Drift of z deviations is this much likelier than an incident, as 1 to (z / this)^2.
DRIFT_DEVIATIONS = 2.0  # fitted
MAX_REGRESSION_CELLS = 2**16


class Drift(NamedTuple):
    """The prediction (T, n), and the coefficients that all series share."""

    fit: Array
    coefficients: Array


def fit_drift(deviations: Array, observed: Array, cycle: int) -> Drift:
    """Regress each cell on the means of nearby steps and of its cycle, which leave it out.

    So the data decides how much of its noise lasts. `deviations` has its incidents taken out.
    """
    xp = namespace(deviations)
    deviations, observed = xp.asfortranarray(deviations), xp.asfortranarray(observed)
    stride = deviations.size // MAX_REGRESSION_CELLS + 1
    gram, pulls = drift_equations(deviations, observed, cycle, stride)
    coefficients = solve_spd(gram[None], pulls[None], check=False)[0]
    return Drift(predict_drift(deviations, observed, cycle, coefficients), coefficients)


def describe(coefficients: Array) -> dict[str, float]:
    """The coefficients of `fit_drift`, by name."""
    names = [*(f"within {reach}" for reach in REACHES), "same cycle"]
    pairs = zip(names, coefficients.tolist(), strict=False)
    return {name: round(value, 3) for name, value in pairs}

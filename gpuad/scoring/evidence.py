"""Learning the noise and explaining away, in turn, until each cell has its own evidence."""

from dataclasses import dataclass

from gpuad.backend.arrays import Array, namespace
from gpuad.core.folding import Folding
from gpuad.core.routing import Routing
from gpuad.core.statistics import spread
from gpuad.scoring.likelihood import weigh
from gpuad.scoring.noise import Noise, learn_flows, learn_steps
from gpuad.scoring.whitening import Reading, read_flows, whitens_exactly

# More rounds harden the choice between flows that share links, and rank no better.
ROUTED_ROUNDS = 8
DIRECT_ROUNDS = 4
ROUGH_ROUNDS = 3
# All flows move at once, and would take turns explaining each other away at a full step.
EXPLAINING_RATE = 0.4
MAX_SIGN_PREFERENCE = 0.8


@dataclass(frozen=True)
class Residual:
    """Link loads less their expectation, at one duration."""

    values: Array  # (T, links), 0 where not observed
    observed: Array
    reach: int  # steps on each side that were merged into each value
    doubt: Array | float  # (T, links): variance of the expectation, where it is far from usual


@dataclass(frozen=True)
class Backdrop:
    """What is known about the traffic before any residual is weighed."""

    routing: Routing
    folding: Folding
    busyness: Array  # (T, 1): the noise's rise and fall with the traffic, as a deviation
    levels: Array  # (links,): mean loads, along which all flows may move together
    floor: Array  # (links,): the variance that is there however small the residuals look
    max_drop: Array | None = None  # (T, flows): hidden flows cannot fall below zero


@dataclass(frozen=True)
class Evidence:
    """Arrays (T, flows), 0 where a flow was not visible."""

    log_ratio: Array
    size: Array


def gather_evidence(residual: Residual, backdrop: Backdrop, explain_away: bool = True) -> Evidence:
    """Test every flow at every step.

    A cell that looks anomalous gets a larger variance, so that in the next round it no longer
    lights up the flows that share its links. Its own reading does not depend on that variance.
    """
    xp, routing = namespace(residual.values), backdrop.routing
    visible = routing.visible(residual.observed)
    link_spread = spread(residual.values / backdrop.busyness, residual.observed)
    noise = Noise.guess(link_spread, backdrop.busyness**2, routing)
    together = backdrop.levels / xp.maximum(xp.median(backdrop.levels / link_spread), 1e-9)

    def read(variances: Array) -> Reading:
        by_link = noise.by_link * noise.by_step + backdrop.floor + residual.doubt
        common = backdrop.busyness * together
        reading = read_flows(
            residual.values, residual.observed, routing, variances, by_link, common
        )
        if backdrop.max_drop is None:
            return reading
        return Reading(xp.maximum(reading.deviation, -backdrop.max_drop), reading.interference)

    inflation: Array = 1.0
    for remaining in reversed(range(1, count_rounds(routing))):
        variances = noise.by_cell
        verdict = weigh(read(variances * inflation), variances)
        if explain_away and not routing.direct:
            inflation = inflate(inflation, verdict.variance / variances)
        moments = verdict.seen_noise * visible, verdict.expected_noise * visible
        del verdict  # Otherwise two rounds' arrays are alive at once.
        if remaining > 1 or routing.direct:
            noise = learn_flows(noise, *moments, residual.reach)
            if residual.reach == 0 and backdrop.folding.period:
                noise = learn_steps(noise, *moments, backdrop.folding)
        del moments

    variances = noise.by_cell
    reading = read(variances * inflation)
    log_ratio, size = weigh(reading, variances)[:2]
    deviations = reading.deviation / xp.sqrt(reading.interference + variances)
    found = Evidence(log_ratio + sign_evidence(deviations, visible & (log_ratio > 2)), size)
    if not routing.direct:
        found = credit_shared_blame(found, reading, read(variances), variances, inflation)
    return Evidence(found.log_ratio * visible, found.size * visible)


def count_rounds(routing: Routing) -> int:
    if routing.direct:
        return DIRECT_ROUNDS
    return ROUTED_ROUNDS if whitens_exactly(routing) else ROUGH_ROUNDS


def inflate(inflation: Array, wanted: Array) -> Array:
    """One round of explaining away: move each cell's factor on its variance towards `wanted`."""
    return inflation * (wanted / inflation) ** EXPLAINING_RATE


def sign_evidence(deviations: Array, suspect: Array) -> Array:
    """Favour rises or falls as far as the clear anomalies do. The others lose log 5 at most."""
    xp = namespace(deviations)
    balance = xp.sum(xp.sign(deviations) * suspect) / (
        xp.sum(suspect).astype(deviations.dtype) + 20
    )
    preference = xp.clip(balance, -MAX_SIGN_PREFERENCE, MAX_SIGN_PREFERENCE)
    # tanh(0.85 z) is close to 2 Phi(z) - 1.
    return xp.log1p(preference * xp.tanh(0.85 * deviations))


def credit_shared_blame(
    found: Evidence, reading: Reading, calm: Reading, variances: Array, inflation: Array
) -> Evidence:
    """Score a flow at least by its part of an anomaly, in the `calm` reading of no inflation.

    Flows that look alike explain each other away, however large the anomaly that they share.
    """
    xp = namespace(variances)
    claimed = variances * (inflation - 1)
    part = reading.deviation * claimed / (reading.interference + variances + claimed)
    part = xp.where(xp.abs(part) > xp.abs(found.size), part, found.size)
    square = part**2 / (calm.interference + variances)
    credited = (square > 9) & (square / 4 - 2 > found.log_ratio)
    return Evidence(
        xp.where(credited, square / 4 - 2, found.log_ratio), xp.where(credited, part, found.size)
    )

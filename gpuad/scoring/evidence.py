"""Learning the noise and explaining away, in turn, until each cell has its own evidence."""

from dataclasses import dataclass
from typing import NamedTuple

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.blocks import for_blocks
from gpuad.core.routing import Routing
from gpuad.core.statistics import spread
from gpuad.scoring.likelihood import weigh
from gpuad.scoring.noise import Noise, learn_flows, learn_steps
from gpuad.scoring.reader import Backdrop, Reader, Residual
from gpuad.scoring.whitening import Reading, choose_whitening

# More rounds harden the choice between flows that share links, and rank no better.
ROUTED_ROUNDS = {"exact": 8, "typical": 4, "diagonal": 3}
DIRECT_ROUNDS = 4
# Over this log ratio, a cell is likely enough to be an anomaly to be treated as one.
SUSPECT_LOG_RATIO = 2
# All flows move at once, and would take turns explaining each other away at a full step.
EXPLAINING_RATE = 0.4
MAX_SIGN_PREFERENCE = 0.8


@dataclass(frozen=True)
class Evidence:
    """Arrays (T, flows), 0 where a flow was not visible."""

    log_ratio: Array
    size: Array


def gather_evidence(residual: Residual, backdrop: Backdrop, explain_away: bool = True) -> Evidence:
    """Test every flow at every step.

    A cell that looks anomalous gets a larger variance, so that in the next round it no longer
    lights up the flows that share its links. Its own reading does not depend on that variance.
    The steps are taken in blocks, so only two arrays of all cells are ever held.
    """
    xp, routing = namespace(residual.values), backdrop.routing
    link_spread = spread(residual.values / backdrop.busyness, residual.observed)
    noise = Noise.guess(link_spread, backdrop.busyness**2, routing)
    together = backdrop.levels / xp.maximum(xp.median(backdrop.levels / link_spread), 1e-9)
    inflation = xp.ones(backdrop.visible.shape, dtype=residual.values.dtype)

    for remaining in reversed(range(1, count_rounds(routing))):
        reader = Reader(residual, backdrop, noise, together)
        tally = _weigh_round(reader, inflation, explain_away and not routing.direct)
        if remaining > 1 or routing.direct:
            noise = learn_flows(noise, tally.by_flow, residual.reach)
            if residual.reach == 0 and backdrop.folding.period:
                noise = learn_steps(noise, tally.by_step, backdrop.folding)

    if routing.direct:
        reader = Reader(residual, backdrop, noise, together)
    return _judge(reader, inflation, _sign_preference(*tally.signs))


def count_rounds(routing: Routing) -> int:
    return DIRECT_ROUNDS if routing.direct else ROUTED_ROUNDS[choose_whitening(routing)]


class _Tally(NamedTuple):
    by_step: Array  # (2, T): sums of the verdicts' seen and expected noise
    by_flow: Array  # (2, flows): the same
    signs: Array  # (2,): how many suspect cells rise, and how many fall


def _weigh_round(reader: Reader, inflation: Array, explain_away: bool) -> _Tally:
    """Weigh every cell, and update `inflation` in place."""
    xp = namespace(inflation)

    def tally(steps: slice) -> _Tally:
        variances, visible = reader.variances(steps), reader.backdrop.visible[steps]
        verdict = weigh(reader.read(steps, variances, inflation[steps]), variances)
        if explain_away:
            inflation[steps] = inflate(inflation[steps], verdict.variance / variances)
        moments = verdict.seen_noise * visible, verdict.expected_noise * visible
        suspect = visible & (verdict.log_ratio > SUSPECT_LOG_RATIO)
        rises = xp.count_nonzero(suspect & (verdict.size > 0))
        return _Tally(
            xp.stack([moment.sum(axis=1) for moment in moments]),
            xp.stack([moment.sum(axis=0) for moment in moments]),
            xp.stack([rises, xp.count_nonzero(suspect) - rises]).astype(inflation.dtype),
        )

    by_step, by_flow, signs = zip(*for_blocks(tally, inflation), strict=True)
    return _Tally(xp.concatenate(by_step, axis=1), sum(by_flow), sum(signs))


def _sign_preference(rises: Array, falls: Array) -> Array:
    """How far the clear anomalies favour rises. The other sign then loses log 5 at most."""
    balance = (rises - falls) / (rises + falls + 20)
    return namespace(balance).clip(balance, -MAX_SIGN_PREFERENCE, MAX_SIGN_PREFERENCE)


def _judge(reader: Reader, inflation: Array, sign_preference: Array) -> Evidence:
    """The last reading's evidence. The sizes take the place of `inflation`."""
    xp = namespace(inflation)
    evidence = Evidence(xp.empty_like(inflation), inflation)

    def judge(steps: slice) -> None:
        variances, visible = reader.variances(steps), reader.backdrop.visible[steps]
        reading = reader.read(steps, variances, inflation[steps])
        log_ratio, size = weigh(reading, variances)[:2]
        # tanh(0.85 z) is close to 2 Phi(z) - 1.
        sign = xp.tanh(0.85 * reading.deviation / xp.sqrt(reading.interference + variances))
        found = Evidence(log_ratio + xp.log(1 + sign_preference * sign), size)
        if not reader.backdrop.routing.direct:
            # The typical form's interference is the calm one already.
            calm = reading if reader.typical else reader.read(steps, variances, 1.0)
            found = credit_shared_blame(found, reading, calm, variances, inflation[steps])
        evidence.log_ratio[steps] = found.log_ratio * visible
        evidence.size[steps] = found.size * visible

    for_blocks(judge, inflation)
    return evidence


def inflate(inflation: Array, wanted: Array) -> Array:
    """One round of explaining away: move each cell's factor on its variance towards `wanted`."""
    xp = namespace(wanted)  # A power takes several times as long as these two.
    return inflation * xp.exp(EXPLAINING_RATE * xp.log(wanted / inflation))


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

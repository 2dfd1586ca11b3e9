"""The loop over steps, for any model: for each a score, and only then the learning."""

import math
from typing import Any, NamedTuple

from gpuad_kernels._arrays import Array
from gpuad_kernels._team import mine, team_max, team_sum
from gpuad_kernels.tracking import blame
from gpuad_kernels.tracking.algebra import clip
from gpuad_kernels.tracking.blame import Network, blame_step
from gpuad_kernels.tracking.links import MIN_NOISE, OUTLYING_DEVIATIONS, Links, watch_links
from gpuad_kernels.tracking.step import Step, fit_row, learn

MAX_FITS = 4
# A refit leaves out the links that are off by this share of the worst.
WORST_SHARE = 0.6
# The noise of a step is pulled towards the usual, as if by this many links.
NOISE_PRIOR_LINKS = 12
MAX_NOISE_FACTOR = 2
# When most links are off, those that have been so for more steps than this are learned from.
LOST_STEPS = 3


class Rows(NamedTuple):
    loads: Array  # (T, links), in units of the noise
    observed: Array  # (T, links), booleans
    gaps: Array  # (T,), int64: the unobserved steps before each row


class Findings(NamedTuple):
    scores: Array  # (T, flows)
    sizes: Array  # (T, flows)
    expected: Array  # (T, links)


class Rules(NamedTuple):
    """How a model is kept from learning anomalies."""

    fits_the_row: bool  # False if the model is a pure forecast
    outlying_deviations: float  # links further off than this are kept out of the model
    patience: int  # after this many outlying steps in a row, a link's level is accepted
    min_relative_noise: float  # an accepted level's noise is at least this share of it
    scored: bool = True  # False to learn every row as it is


def follow_rows(
    rows: Rows,
    findings: Findings,
    links: Links,
    sizes: Array,
    network: Network,
    rules: Rules,
    step: Step,
    blaming: blame.Scratch,
    memory: Any,
    settings: Any,
    scratch: Any,
) -> None:
    """Fill `findings`, and update `links`, the last step's `sizes`, and `memory`."""
    fits = MAX_FITS if rules.fits_the_row and rules.scored else 1
    for t in range(len(rows.loads)):
        # The answers of a gap's steps are overwritten by the row's.
        for empty_steps in range(rows.gaps[t], -1, -1):
            _read_row(rows.loads[t], rows.observed[t], empty_steps == 0, links, step)
            # The last pass fits the cleaned row. With one call for all, CUDA inlines it only once.
            judged = False
            for fit in range(1, fits + 2):
                fit_row(step, memory, settings, scratch, fit > 1)
                if judged:
                    break
                if _compare(step, links, findings.expected[t], fit < fits):
                    continue
                if not rules.scored:
                    break
                _weigh(step, links)
                blame_step(step.residual, step.weights, network, sizes, findings.scores[t], blaming)
                for flow in mine(len(sizes)):
                    findings.sizes[t, flow] = sizes[flow]
                _clean(step, links, rules, findings.expected[t], blaming.left)
                watch_links(step, links, rules.patience, rules.min_relative_noise)
                judged = True
            learn(step, memory, settings, scratch)


def _read_row(loads: Array, observed: Array, present: bool, links: Links, step: Step) -> None:
    real = loads.dtype.type
    for link in mine(len(loads)):
        seen = present and observed[link]
        step.loads[link] = loads[link] if seen else real(0)
        step.seen[link] = real(1) if seen else real(0)
        step.usable[link] = step.mask[link] = step.seen[link] * (real(1) - links.settling[link])
        step.row[link] = (step.loads[link] - links.offset[link]) / links.gain[link]


def _compare(step: Step, links: Links, expected: Array, may_refit: bool) -> bool:
    """Fill `expected` and the residual. Say whether to refit, without the links that drag it."""
    real = expected.dtype.type
    worst = real(0)
    for link in mine(len(expected)):
        expected[link] = step.fit[link] * links.gain[link] + links.offset[link]
        step.residual[link] = (step.loads[link] - expected[link]) * step.seen[link]
        worst = max(worst, abs(step.residual[link]) / links.noise[link] * step.mask[link])
    if not may_refit:
        return False
    worst = team_max(worst, step.loads)
    if worst < real(OUTLYING_DEVIATIONS):
        return False
    limit = max(real(OUTLYING_DEVIATIONS), real(WORST_SHARE) * worst)
    for link in mine(len(expected)):
        if abs(step.residual[link]) / links.noise[link] >= limit:
            step.mask[link] = real(0)
    return True


def _weigh(step: Step, links: Links) -> None:
    """Fill the weights, allowing for how much noisier than usual all links are at this step."""
    real = step.loads.dtype.type
    largest = squares = usable = real(0)
    for link in mine(len(step.loads)):
        largest = max(largest, abs(step.residual[link]))
    # Less is rounding, or the bias of a ridge, and would give constant traffic a score.
    still = team_max(largest, step.loads) <= real(MIN_NOISE)
    for link in mine(len(step.loads)):
        if still:
            step.residual[link] = real(0)
        deviation = min(abs(step.residual[link]) / links.noise[link], real(MAX_NOISE_FACTOR))
        squares += deviation * deviation * step.usable[link]
        usable += step.usable[link]
    prior = real(NOISE_PRIOR_LINKS)
    squares, usable = team_sum(squares, step.loads), team_sum(usable, step.loads)
    noise_factor = math.sqrt((squares + prior) / (usable + prior))
    for link in mine(len(step.loads)):
        noise = links.noise[link] * noise_factor
        step.weights[link] = step.usable[link] / (noise * noise)


def _clean(step: Step, links: Links, rules: Rules, expected: Array, left: Array) -> None:
    """Set the row and the mask that the model learns from."""
    real, limit = expected.dtype.type, rules.outlying_deviations
    majority = real(0)
    for link in mine(len(expected)):
        outlying = abs(step.residual[link]) > limit * links.noise[link]
        majority += step.usable[link] if outlying else -step.usable[link]
    # If most links are off, the fault is the fit's.
    lost = team_sum(majority, step.loads) > real(0)
    for link in mine(len(expected)):
        noise = links.noise[link]
        step.mask[link] = step.usable[link]
        if abs(step.residual[link]) <= limit * noise:
            continue
        if not rules.fits_the_row:
            cleaned = expected[link] + clip(left[link], -noise, noise)
            step.row[link] = (cleaned - links.offset[link]) / links.gain[link]
        elif not (lost and links.run[link] > real(LOST_STEPS)):
            # Taught its own fit, such a model could run away.
            step.mask[link] = real(0)

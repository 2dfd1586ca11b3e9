"""The stages of `read_flows`, each for one step, link or flow. They serve the CPU and the GPU."""

import math
from typing import Any, NamedTuple

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels._team import first_with, mine, owns, team_max, team_size, team_sum, wait, worker
from gpuad_kernels.fused.loops import exp, log
from gpuad_kernels.fused.significance import raised
from gpuad_kernels.pursuit.step import Arrays, pursue_step
from gpuad_kernels.reading.records import Estimates, Flows, Links, Noise, State, Steps, Terms, Work
from gpuad_kernels.recursion.cell import filter_cell, rate_step

FILLING_SWEEPS = 4


class Search(NamedTuple):
    """Settings of the pursuit."""

    numbers: tuple[float, float, float]  # as in `pursue_step`; the first is 1
    most: int
    fills: bool  # whether a gap is given its mean, instead of being left out
    step: int  # of the first row


class Job(NamedTuple):
    """Everything that the stages share."""

    steps: Steps
    links: Links
    flows: Flows
    lasting: Noise
    sudden: Noise
    terms: Terms
    state: State
    found: Estimates
    work: Any  # a `Work` in the stages, and the arrays of `make_work` outside
    search: Search


def flatten(job: Job) -> Any:
    """Plain tuples, which a launch can take, and whose types Numba finds without Python."""
    return tuple(map(tuple, job))


def unflatten(fields: Any) -> Job:
    """The inverse of `flatten`."""
    steps, links, flows, lasting, sudden, terms, state, found, work, search = fields
    return Job(
        Steps(*steps),
        Links(*links),
        Flows(*flows),
        Noise(*lasting),
        Noise(*sudden),
        Terms(*terms),
        State(*state),
        Estimates(*found),
        _as_work(*work),
        Search(*search),
    )


def make_work(like: Array, links: int) -> Arrays:
    """The arrays of a `Work`, stacked by shape, for the steps and the flows of `like`."""
    xp, (steps, flows) = namespace(like), like.shape
    shapes = (5, steps, links), (3, steps, flows), (3, steps)
    return *[xp.empty(shape, like.dtype) for shape in shapes], xp.empty((steps, links), bool)


def _as_work(by_link: Array, by_flow: Array, by_step: Array, present: Array) -> Work:
    links = by_link[0], by_link[1], by_link[2], by_link[3], by_link[4]
    flows, steps = (by_flow[0], by_flow[1], by_flow[2]), (by_step[0], by_step[1], by_step[2])
    return Work(*links, *flows, *steps, present)


def seek_changes(t: int, job: Job, scratch: Arrays) -> None:
    """Find the flows that stand out from the baseline, so that the drift does not follow them."""
    steps, flows, work, terms = job.steps, job.flows, job.work, job.terms
    one = job.search.numbers[0]
    zero = largest = one - one
    for link in mine(len(job.links.usual)):
        residual = (steps.values[t, link] - steps.baseline[t, link]) / job.links.usual[link]
        work.residual[t, link] = zero if math.isnan(residual) else residual
        largest = max(largest, abs(work.residual[t, link]))
    largest = team_max(largest, work.sought)
    scale = max(steps.scale[t], terms.rounding * largest)
    if worker() == 0:
        work.scale[t], work.lost[t] = scale, steps.relative_load[t] / scale
        work.moved[t] = largest / scale
    for link in mine(len(job.links.usual)):
        work.residual[t, link] /= scale
        work.changes[t, link] = work.drifted[t, link] = zero
    for flow in mine(len(flows.levels)):
        work.log_odds[t, flow], job.found.sizes[t, flow] = job.lasting.log_odds[flow], zero
    _prepare(t, job, job.lasting)
    if _may_choose(t, job):
        _pursue(t, job, job.lasting, scratch)
    for flow in mine(len(flows.levels)):
        size = job.found.sizes[t, flow]
        square = size * size * job.lasting.precisions[flow]
        work.readings[t, flow] = min(square / (terms.clear * terms.clear), one)
    # Flows share links, so the few that were chosen take turns.
    wait()
    settled = 0
    while settled < len(flows.levels):
        flow = settled + worker()
        size = job.found.sizes[t, flow] if flow < len(flows.levels) else zero
        mover = first_with(size != zero)
        if mover == worker():
            square = size * size * job.lasting.precisions[flow]
            size *= square / (square + terms.drifting * terms.drifting)
            for entry in range(flows.starts[flow], flows.starts[flow + 1]):
                work.changes[t, flows.links[entry]] += flows.shares[entry] * size
        settled += min(mover + 1, team_size())


def follow_drift(t: int, link: int, job: Job) -> None:
    """Forecast the link's drift, and then correct it by what the changes leave."""
    steps, links, work = job.steps, job.links, job.work
    weight = steps.spread[t, link] / (links.usual[link] * work.scale[t])
    calm = steps.values[t, link]
    if not math.isnan(calm):
        calm = (work.residual[t, link] - work.changes[t, link]) / weight
    one, outlying = job.search.numbers[0], job.terms.outlying
    drift, _ = filter_cell(
        calm, link, links.persistence[link], links.sudden[link], outlying, one, job.state.drift
    )
    work.drifted[t, link] = drift * weight
    expected = max(steps.baseline[t, link] + drift * steps.spread[t, link], links.floor[link])
    job.found.expected[t, link] = expected * links.typical[link]


def follow_odds(t: int, flow: int, job: Job) -> None:
    """A flow that changed lately is likelier to change now."""
    nearby, terms = job.state.nearby[flow] * job.terms.fading, job.terms
    log_odds = job.sudden.log_odds[flow]
    if nearby > terms.forgotten:
        log_odds = math.log(math.exp(log_odds) + terms.next_odds * nearby)
    else:
        nearby -= nearby
    job.work.log_odds[t, flow] = log_odds
    job.state.nearby[flow] = nearby + job.work.readings[t, flow]


def seek_flows(t: int, job: Job, scratch: Arrays) -> None:
    """Find the flows that stand out from the drift. Their deviations are left as significance."""
    work, found, one = job.work, job.found, job.search.numbers[0]
    zero = one - one
    _prepare(t, job, job.sudden)
    _pursue(t, job, job.sudden, scratch)
    _pull(t, work.drifted, job, job.lasting)
    for flow in mine(len(job.flows.levels)):
        lasting, sudden = job.lasting.precisions[flow], job.sudden.precisions[flow]
        deviation, size = zero, found.sizes[t, flow]
        if lasting > zero and sudden > zero:
            deviation = work.readings[t, flow] * math.sqrt(lasting / sudden)
            deviation += work.pulls[t, flow] / math.sqrt(lasting)
        found.significance[t, flow] = deviation * job.flows.credit[flow]
        if size != zero and not _is_shown(t, flow, size, deviation, job):
            found.sizes[t, flow] = zero


def judge_flows(t: int, first: int, stop: int, job: Job) -> None:
    """Rate the changes of these flows, as rare or as large, and score them."""
    work, found, tails = job.work, job.found, (job.flows.stretch, job.flows.heaviness)
    rows = found.significance[t], work.pulls[t], work.log_odds[t]  # The last two are free by now.
    rate_step(rows, first, stop, job.search.step + t, tails, job.state.medians)
    one, scores = job.search.numbers[0], found.scores[t][first:stop]
    zero = one - one
    for i in range(len(scores)):
        half_square = max(scores[i], zero) + log(one + exp(-abs(scores[i])))
        scores[i] = math.sqrt(half_square + half_square)
    for flow in range(first, stop):
        _judge_flow(t, flow, work.pulls[t, flow], job)


def _judge_flow(t: int, flow: int, significance: float, job: Job) -> None:
    flows, work, found, terms = job.flows, job.work, job.found, job.terms
    one = job.search.numbers[0]
    zero, deviation = one - one, found.significance[t, flow]
    size, usual = (
        found.sizes[t, flow] * work.scale[t],
        job.steps.relative_load[t] * flows.levels[flow],
    )
    rises = size > max(terms.large_size, (terms.large_factor - one) * usual)
    falls = -size > max(terms.large_size, (one - one / terms.large_factor) * usual)
    if rises or (falls and usual > terms.large_size):
        light = terms.large_heaviness
        significance = raised(work.readings[t, flow], light, light, significance)
    elif size == zero:
        significance = min(max(significance, -terms.passed_over), terms.passed_over)

    least = terms.least_share * abs(deviation)
    if abs(significance) > terms.span_significance:
        least += terms.span_score
    found.scores[t, flow] = (
        max(found.scores[t, flow], least) if work.moved[t] > terms.still else zero
    )
    found.sizes[t, flow], found.significance[t, flow] = size * terms.unit, significance


def _prepare(t: int, job: Job, noise: Noise) -> None:
    """Fill in what the pursuit takes: the residual less its drift, and its pulls."""
    work, search, link_count = job.work, job.search, len(job.links.usual)
    zero = search.numbers[0] - search.numbers[0]
    for link in mine(link_count):
        missing = math.isnan(job.steps.values[t, link])
        work.present[t, link] = search.fills or not missing
        work.sought[t, link] = zero if missing else work.residual[t, link] - work.drifted[t, link]
    for _ in range(FILLING_SWEEPS if search.fills else 0):
        for link in range(link_count):
            if math.isnan(job.steps.values[t, link]) and noise.inverse[link, link] > zero:
                slope = zero
                for other in mine(link_count):
                    rest = work.sought[t, other] - work.changes[t, other]
                    slope += noise.inverse[link, other] * rest
                slope = team_sum(slope, work.sought)
                if owns(link):
                    work.sought[t, link] -= slope / noise.inverse[link, link]
    _pull(t, work.sought, job, noise)


def _may_choose(t: int, job: Job) -> bool:
    """False if the first search would plainly find nothing, by the bound that it uses itself."""
    work, noise, one = job.work, job.lasting, job.search.numbers[0]
    may, bonus = False, max(-job.flows.log_rise_odds[0], one - one)
    for link in mine(len(job.links.usual)):
        may |= not work.present[t, link]
    for flow in mine(len(job.flows.levels)):
        cost = -(noise.log_odds[flow] + bonus) * noise.precisions[flow]
        may |= work.pulls[t, flow] * work.pulls[t, flow] > cost + cost
    return first_with(may) < team_size()


def _pursue(t: int, job: Job, noise: Noise, scratch: Arrays) -> None:
    """The scores are left as log likelihood ratios."""
    flows, work, search = job.flows, job.work, job.search
    pursue_step(
        t,
        (work.sought, work.present, work.pulls),
        (flows.starts, flows.links, flows.shares, noise.inverse, noise.precisions),
        (work.log_odds, noise.variances, flows.most_lost, work.lost, flows.log_rise_odds),
        (job.found.sizes, work.readings, job.found.scores),
        search.numbers,
        search.most,
        True,
        scratch,
    )


def _pull(t: int, residual: Array, job: Job, noise: Noise) -> None:
    """r' inv(S) e for each route r."""
    flows, weighed, link_count = job.flows, job.work.weighed, len(job.links.usual)
    zero = job.search.numbers[0] - job.search.numbers[0]
    wait()
    for link in mine(link_count):
        total = zero
        if len(noise.inverse) == 1:
            total = noise.inverse[0, link] * residual[t, link]
        else:
            for other in range(link_count):
                total += noise.inverse[link, other] * residual[t, other]
        weighed[t, link] = total
    wait()
    for flow in mine(len(flows.levels)):
        total = zero
        for entry in range(flows.starts[flow], flows.starts[flow + 1]):
            total += flows.shares[entry] * weighed[t, flows.links[entry]]
        job.work.pulls[t, flow] = total


def _is_shown(t: int, flow: int, size: float, deviation: float, job: Job) -> bool:
    """A change must lead away from the baseline, and show on every link of its route.

    Otherwise it is only the end of an earlier change, or makes up for too great a change of others.
    """
    flows, work, terms = job.flows, job.work, job.terms
    shown = size * deviation > abs(size) * terms.least_lasting
    for entry in range(flows.starts[flow], flows.starts[flow + 1]):
        link = flows.links[entry]
        if not math.isnan(job.steps.values[t, link]):
            shown &= work.sought[t, link] / size > terms.shown_share * flows.shares[entry]
    return shown

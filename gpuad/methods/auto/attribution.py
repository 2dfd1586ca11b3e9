"""Splitting the links' residuals into drift, noise and the changes of a few flows.

The flows and the drift are estimated in turn. A flow that changed at one step is likelier to
have changed near it.
"""

from math import log
from typing import NamedTuple

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.core.sliding import flank_sum
from gpuad.core.statistics import MAX_DEVIATIONS
from gpuad.methods.auto.covariance import Covariance, learn_covariance
from gpuad.methods.auto.drift import Drift, beyond_drift, fit_drift
from gpuad.methods.auto.links import Links
from gpuad_kernels.pursuit import Explanation, Network, Prior, pursue_flows

ROUNDS = 3
MAX_FLOWS_A_STEP = 48
# A change's variance, as a multiple of the flow's own, unless it is seen to be larger.
CHANGE_VARIANCE = 30.0  # fitted
# How many flows change at a step, in a network of `MIN_FLOWS` or more.
CHANGES_A_STEP = 0.3  # fitted
MIN_FLOWS = 100
# A flow's odds go with this power of its variance.
ODDS_POWER = 1.2  # fitted
MAX_RELATIVE_VARIANCE = 100
# What a flow's odds gain for each step within this reach at which it clearly changed.
NEARBY_REACH = 6  # fitted
NEARBY_ODDS = 0.03  # fitted
CLEAR_DEVIATIONS = 5
# A flow's level is only an estimate, so it may fall by this many times as much.
FALL_MARGIN = 3.0  # fitted
# Rises and falls are equally likely until more than this many changes say otherwise.
EVEN_CHANGES = 10


class Attribution(NamedTuple):
    """In the units of `Links.residual`."""

    flows: Explanation
    drift: Drift
    sudden: Covariance  # of the noise alone


def attribute(
    links: Links, lasting: Covariance, cycle: int, without: tuple[str, ...]
) -> Attribution:
    """`lasting` is the covariance of drift and noise together. `cycle` is in steps, or 0."""
    xp, routing, observed = namespace(links.residual), links.routing, links.observed
    sudden = lasting
    changes = xp.zeros_like(links.residual)
    drift, prior = Drift(changes, xp.zeros(0)), _prior(links, lasting, None)
    most = _most_flows(links, without)
    for done in range(ROUNDS - 1):
        sizes = _explain(links, drift.fit, changes, sudden, prior, most).sizes
        changes, deviations = routing.to_links(sizes), sizes * xp.sqrt(lasting.precisions)
        if "smoothing" not in without:
            rest = links.residual - routing.to_links(beyond_drift(sizes, deviations))
            fit, coefficients = fit_drift(rest / links.noise, observed, cycle)
            drift = Drift(fit * links.noise, coefficients)
        del sizes, prior
        if done == 0:
            rest = (links.residual - drift.fit - changes) * observed
            sudden = learn_covariance(rest, observed, links.link_levels, routing, lasting.form)
        prior = _prior(links, sudden, deviations)
        del deviations
    flows = _explain(links, drift.fit, changes, sudden, prior, most)
    return Attribution(flows, drift, sudden)


def attribute_briefly(links: Links, noise: Covariance, without: tuple[str, ...]) -> Explanation:
    """For a span that is too short to learn from, whose drift counts as `noise`."""
    xp, most = namespace(links.residual), _most_flows(links, without)
    none = xp.zeros_like(links.residual)
    sizes = _explain(links, none, none, noise, _prior(links, noise, None), most).sizes
    changes, prior = (
        links.routing.to_links(sizes),
        _prior(links, noise, sizes * xp.sqrt(noise.precisions)),
    )
    return _explain(links, none, changes, noise, prior, most)


def _most_flows(links: Links, without: tuple[str, ...]) -> int:
    return 0 if "explaining-away" in without else min(MAX_FLOWS_A_STEP, links.routing.links)


def usual_log_odds(variances: Array) -> Array:
    """(flows,): that each flow changes at a step, given the flows' `variances` alone."""
    xp = namespace(variances)
    relative = variances / xp.median(variances)
    relative = xp.clip(relative, 1 / MAX_RELATIVE_VARIANCE, MAX_RELATIVE_VARIANCE)
    return ODDS_POWER * xp.log(relative) + log(CHANGES_A_STEP / max(len(variances), MIN_FLOWS))


def _prior(links: Links, noise: Covariance, deviations: Array | None) -> Prior:
    """What to expect of each flow, given the `deviations` of the round before, which it reuses."""
    xp, flows = namespace(links.residual), links.routing.flows
    log_odds = usual_log_odds(noise.variances)
    rise_odds = xp.ones(1, dtype=log_odds.dtype)
    if deviations is None:
        log_odds = xp.broadcast_to(log_odds, (len(links.residual), flows))
    else:
        rises, falls = xp.count_nonzero(deviations > 0), xp.count_nonzero(deviations < 0)
        rise_odds *= (rises + EVEN_CHANGES) / (falls + EVEN_CHANGES)
        deviations *= deviations
        xp.minimum(deviations, CLEAR_DEVIATIONS**2, out=deviations)
        odds = flank_sum(deviations, NEARBY_REACH)
        odds *= NEARBY_ODDS / CLEAR_DEVIATIONS**2
        odds += xp.exp(log_odds)
        log_odds = xp.log(odds, out=odds)
    levels = FALL_MARGIN * links.flow_levels + (0 if links.never_negative else MAX_DEVIATIONS)
    relative_load = (links.relative_load / links.scale)[:, 0]
    return Prior(
        log_odds, CHANGE_VARIANCE * noise.variances, levels, relative_load, xp.log(rise_odds)
    )


def _explain(
    links: Links, drift: Array, changes: Array, noise: Covariance, prior: Prior, most: int
) -> Explanation:
    residual = (links.residual - drift) * links.observed
    return explain(residual, links.observed, changes, noise, prior, most)


def explain(
    residual: Array, present: Array, changes: Array, noise: Covariance, prior: Prior, most: int
) -> Explanation:
    """The flows behind a `residual` (T, links), which is 0 where not `present`.

    `changes` (T, links) are those of the round before, which fill a large network's gaps.
    """
    xp = namespace(residual)
    if noise.form == "typical":
        residual = changes + noise.fill(residual - changes, present)
        present = xp.ones_like(present)
    network = Network(noise.routing.paths, noise.inverse, noise.precisions)
    found = pursue_flows(residual, present, noise.pulls(residual), network, prior, most)
    if most:
        return found
    alone = divide_or_zero(found.readings, xp.sqrt(noise.precisions))
    return found._replace(sizes=alone * (found.log_ratios + prior.log_odds > 0))

"""Splitting the links' residuals into drift, noise and the changes of a few flows.

The flows and the drift are estimated in turn. A flow that changed at one step is likelier to
have changed near it.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import log
from typing import Literal, NamedTuple

import numpy as np

from gpuad.backend.arrays import MAX_PART_CELLS, Array, divide_or_zero, join_parts, namespace
from gpuad.backend.fusion import fuse
from gpuad.core.statistics import MAX_DEVIATIONS
from gpuad.methods.auto.covariance import Covariance, learn_covariance
from gpuad.methods.auto.drift import DRIFT_DEVIATIONS, Drift, fit_drift
from gpuad.methods.auto.links import Links
from gpuad_kernels.fused.changes import beyond_drift, nearby_log_odds
from gpuad_kernels.median import masked_median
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
    links: Links, lasting: Covariance, prior: Prior, cycle: int, without: tuple[str, ...]
) -> Attribution:
    """`lasting` is the covariance of drift and noise together, and `prior` its `first_prior`.

    `cycle` is in steps, or 0.
    """
    xp, routing, observed = namespace(links.residual), links.routing, links.observed
    sudden, usual, sharp = lasting, prior, links
    changes = xp.zeros_like(links.residual)
    drift, most = Drift(changes, xp.zeros(0)), _most_flows(links, without)
    for done in range(ROUNDS - 1):
        (sizes,) = _explain(sharp, changes, sudden, prior, most, rated=False)
        del prior
        changes = routing.to_links(sizes)
        if "smoothing" not in without:
            undrifted = _undrifted(links, sizes, lasting)
            fit, coefficients = fit_drift(
                _calm(links.residual, undrifted, links.noise), observed, cycle
            )
            drift = Drift(fit * links.noise, coefficients)
            sharp = replace(links, residual=_left(links.residual, observed, drift.fit))
        if done == 0:
            rest = _left(sharp.residual, observed, changes)
            sudden = learn_covariance(rest, observed, links.link_levels, routing, lasting.form)
            variances, log_odds = expect_changes(sudden.variances)
            usual = usual._replace(variances=variances, log_odds=log_odds[None])
        prior = _learn(usual, sizes, lasting)
        del sizes
    flows = Explanation(*_explain(sharp, changes, sudden, prior, most, order="F"))
    return Attribution(flows, drift, sudden)


def attribute_briefly(
    links: Links, noise: Covariance, prior: Prior, without: tuple[str, ...]
) -> Explanation:
    """For a span that is too short to learn from, whose drift counts as `noise`."""
    xp, most = namespace(links.residual), _most_flows(links, without)
    none = xp.zeros_like(links.residual)
    (sizes,) = _explain(links, none, noise, prior, most, rated=False)
    changes = links.routing.to_links(sizes)
    return Explanation(*_explain(links, changes, noise, _learn(prior, sizes, noise), most))


def _most_flows(links: Links, without: tuple[str, ...]) -> int:
    return 0 if "explaining-away" in without else min(MAX_FLOWS_A_STEP, links.routing.links)


def expect_changes(variances: Array) -> tuple[Array, Array]:
    """(flows,): the variance of a change, and its log odds at a step, from those of the flows."""
    return _expect(variances, masked_median(variances))


@fuse
def _expect(variances: Array, usual: Array) -> tuple[Array, Array]:
    relative = np.clip(variances / usual, 1 / MAX_RELATIVE_VARIANCE, MAX_RELATIVE_VARIANCE)
    log_odds = ODDS_POWER * np.log(relative) + log(CHANGES_A_STEP / max(len(variances), MIN_FLOWS))
    return CHANGE_VARIANCE * variances, log_odds


@fuse
def most_lost(levels: Array, can_be_negative: Array | bool) -> Array:
    """(flows,): how far flows of these `levels` can fall."""
    return FALL_MARGIN * levels + MAX_DEVIATIONS * can_be_negative


def first_prior(links: Links, noise: Covariance) -> Prior:
    """What to expect of each flow, alike at all steps."""
    variances, log_odds = expect_changes(noise.variances)
    levels = most_lost(links.flow_levels, not links.never_negative)
    even = namespace(levels).zeros(1, levels.dtype)
    return Prior(log_odds[None], variances, levels, (links.relative_load / links.scale)[:, 0], even)


def _learn(prior: Prior, sizes: Array, noise: Covariance) -> Prior:
    """The first `prior`, given the `sizes` (T, flows) of the round before."""
    clear, odds, log_rise_odds = _weigh_changes(sizes, noise.precisions, prior.log_odds[0])
    return prior._replace(
        log_odds=nearby_log_odds(sizes, clear, odds, NEARBY_ODDS, NEARBY_REACH),
        log_rise_odds=log_rise_odds.reshape(1),
    )


@fuse
def _weigh_changes(sizes: Array, precisions: Array, log_odds: Array) -> tuple[Array, Array, Array]:
    rises, falls = (np.count_nonzero(side) + EVEN_CHANGES for side in (sizes > 0, sizes < 0))
    log_rise_odds = np.log(rises / falls).astype(sizes.dtype)
    return precisions / CLEAR_DEVIATIONS**2, np.exp(log_odds), log_rise_odds


@fuse
def _left(residual: Array, observed: Array, part: Array) -> Array:
    """The `residual` less this `part`, and 0 where not `observed`."""
    return (residual - part) * observed


@fuse
def _calm(residual: Array, changes: Array, noise: Array) -> Array:
    return (residual - changes) / noise


def _explain(
    links: Links,
    changes: Array,
    noise: Covariance,
    prior: Prior,
    most: int,
    rated: bool = True,
    order: Literal["K", "F"] = "K",
) -> Sequence[Array]:
    """The parts of an `Explanation`, in this `order`; or, if not `rated`, the sizes alone.

    `changes` (T, links) are those of the round before, which fill a large network's gaps.
    """
    residual, present = links.residual, links.observed
    xp = namespace(residual)
    if noise.form == "typical":
        residual = changes + noise.fill(residual - changes, present)
        present = xp.ones_like(present)
    network = Network(noise.routing.paths, noise.inverse, noise.precisions)

    def explain(steps: slice) -> Sequence[Array]:
        log_odds = prior.log_odds if len(prior.log_odds) == 1 else prior.log_odds[steps]
        then = prior._replace(log_odds=log_odds, relative_load=prior.relative_load[steps])
        rows = residual[steps], present[steps], noise.pulls(residual[steps])
        found = pursue_flows(*rows, network, then, most, rated=rated or not most)
        if not most:
            alone = divide_or_zero(found.readings, xp.sqrt(noise.precisions))
            found = found._replace(sizes=alone * (found.log_ratios + log_odds > 0))
        return found if rated else [found.sizes]

    # The parts need enough steps to fill the kernels' threads and vectors.
    cells = xp.broadcast_to(residual[:, :1], (len(residual), noise.routing.flows))
    return join_parts(explain, cells, axis=0, most=MAX_PART_CELLS, order=order)


def _undrifted(links: Links, sizes: Array, lasting: Covariance) -> Array:
    """(T, links): what the flows' `sizes` add to the links, less their chance of being drift."""

    def carry(steps: slice) -> Sequence[Array]:
        sharp = beyond_drift(sizes[steps], lasting.precisions, DRIFT_DEVIATIONS)
        return [links.routing.to_links(sharp)]

    return join_parts(carry, sizes, axis=0, most=MAX_PART_CELLS)[0]

"""The changes of hidden flows, and how much each matters."""

import numpy as np

from gpuad.backend.arrays import Array, divide_or_zero, namespace, parts_of
from gpuad.backend.fusion import fuse
from gpuad.events.significance import LARGE_HEAVINESS, network_total, raise_large
from gpuad.events.spans import EDGE_SIGNIFICANCE
from gpuad.events.tails import fit_tails
from gpuad.methods.auto import attribution
from gpuad.methods.auto.changes import Changes
from gpuad.methods.auto.drift import DRIFT_DEVIATIONS
from gpuad.methods.auto.faults.survey import Survey
from gpuad_kernels.fused.changes import Faint, pass_over
from gpuad_kernels.series.silence import blame_silenced
from gpuad_kernels.series.tails import rate_spans

# A flow that was passed over can carry an incident on, but not start one.
PASSED_OVER_SIGNIFICANCE = 2.0
LEAST_SHARE = 0.04  # see `Changes`; fitted


def read_flows(survey: Survey, lengths: tuple[int, ...], without: tuple[str, ...]) -> Changes:
    """From the baseline of the links that they cross. Spans are tested at these `lengths`."""
    links, lasting, cycle = survey.as_routed, survey.noise, survey.observation.cycle
    xp, prior = namespace(links.residual), attribution.first_prior(links, lasting)
    (sizes, readings, log_ratios), drift, sudden = attribution.attribute(
        links, lasting, prior, cycle, without
    )
    deviations = _with_drift(
        lasting.read(drift.fit), readings, lasting.precisions, sudden.precisions
    )
    for during, span, moved in survey.segments():
        then = prior._replace(relative_load=prior.relative_load[during])
        found = attribution.attribute_briefly(span, moved, then, without)
        sizes[during], readings[during], log_ratios[during] = found
        deviations[during] = _as_usually_shown(found.readings, lasting.precisions, moved.precisions)

    # Another flow's burst may be blamed on this one, so its tails include all that its links show.
    shown = lasting.read(links.residual, links.observed)
    visible = links.routing.visible(xp.asfortranarray(survey.links.observed))
    tails, total = fit_tails(shown, visible, lengths), network_total(links.flow_levels)
    sizes *= links.scale
    significance = readings  # Each part takes the place of its readings, to spare an array.
    for part in parts_of(sizes, axis=1):
        rated = rate_spans(
            deviations[:, part], tails.stretch[..., part], tails.heaviness[..., part]
        )
        if "size" not in without and not survey.baseline.signed:
            usual = (links.flow_levels[part, None] * links.relative_load.T).T
            raise_large(rated, sizes[:, part], readings[:, part], usual, total)
        significance[:, part] = rated

    faint = Faint(EDGE_SIGNIFICANCE, PASSED_OVER_SIGNIFICANCE, DRIFT_DEVIATIONS)
    pass_over(sizes, significance, deviations, links.scale[:, 0], lasting.deviations, faint)

    if links.silence is not None:
        blame_silenced(
            links.silence,
            attribution.FALL_MARGIN,
            LARGE_HEAVINESS,
            sizes=sizes,
            significance=significance,
            log_ratios=log_ratios,
            deviations=deviations,
        )
    sizes *= links.flow_unit
    return Changes(
        sizes, significance, log_ratios, deviations, drift.coefficients, LEAST_SHARE, shown=shown
    )


@fuse
def _with_drift(drift: Array, readings: Array, lasting: Array, sudden: Array) -> Array:
    """The `drift`, plus `readings` that are taken from `sudden` precisions to `lasting` ones."""
    drift += readings * np.sqrt(divide_or_zero(lasting, sudden))
    return drift


@fuse
def _as_usually_shown(readings: Array, usual: Array, moved: Array) -> Array:
    """A flow's tails are known only as its usual route shows them, with its `usual` precision."""
    return readings * np.sqrt(np.minimum(divide_or_zero(usual, moved), 1))

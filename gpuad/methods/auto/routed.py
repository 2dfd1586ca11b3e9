"""The changes of hidden flows, and how much each matters."""

import numpy as np

from gpuad.backend.arrays import Array, divide_or_zero, namespace, parts_of
from gpuad.backend.fusion import fuse
from gpuad.events.significance import network_total, raise_large, rate_clear
from gpuad.events.spans import EDGE_SIGNIFICANCE
from gpuad.events.tails import fit_tails
from gpuad.methods.auto import attribution
from gpuad.methods.auto.changes import Changes
from gpuad.methods.auto.covariance import deviations_of
from gpuad.methods.auto.drift import DRIFT_DEVIATIONS
from gpuad.methods.auto.faults.survey import Survey
from gpuad.methods.auto.links import Silence
from gpuad_kernels.fused.changes import Faint, pass_over
from gpuad_kernels.series.tails import rate_spans

# A flow that was passed over can carry an incident on, but not start one.
PASSED_OVER_SIGNIFICANCE = 2.0
LEAST_SHARE = 0.04  # see `Changes`; fitted


def read_flows(survey: Survey, lengths: tuple[int, ...], without: tuple[str, ...]) -> Changes:
    """From the baseline of the links that they cross. Spans are tested at these `lengths`."""
    links, lasting, cycle = survey.as_routed, survey.noise, survey.observation.cycle
    xp = namespace(links.residual)
    (sizes, readings, log_ratios), drift, sudden = attribution.attribute(
        links, lasting, cycle, without
    )
    deviations = _with_drift(
        lasting.read(drift.fit), readings, lasting.precisions, sudden.precisions
    )
    for during, span, moved in survey.segments():
        found = attribution.attribute_briefly(span, moved, without)
        sizes[during], readings[during], log_ratios[during] = found
        # A flow's tails are known only as its usual route shows them.
        clearer = divide_or_zero(lasting.precisions, moved.precisions)
        deviations[during] = found.readings * xp.sqrt(xp.minimum(clearer, 1))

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

    noise = deviations_of(lasting.precisions)
    faint = Faint(EDGE_SIGNIFICANCE, PASSED_OVER_SIGNIFICANCE, DRIFT_DEVIATIONS)
    pass_over(sizes, significance, deviations, links.scale[:, 0], noise, faint)

    changes = Changes(
        sizes, significance, log_ratios, deviations, drift.coefficients, LEAST_SHARE, shown=shown
    )
    if links.silence is not None:
        _add_silence(changes, links.silence)
    sizes *= links.flow_unit
    return changes


@fuse
def _with_drift(drift: Array, readings: Array, lasting: Array, sudden: Array) -> Array:
    """The `drift`, plus `readings` that are taken from `sudden` precisions to `lasting` ones."""
    drift += readings * np.sqrt(divide_or_zero(lasting, sudden))
    return drift


def _add_silence(changes: Changes, silence: Silence) -> None:
    """Give the flows of a silent link that link's own evidence, and their loss."""
    steps, depths, losses = silence
    wholes = changes.sizes, changes.significance, changes.sudden, changes.lasting
    found = _if_silent(depths, losses, rate_clear(-depths), *(each[steps] for each in wholes))
    for whole, rows in zip(wholes, found, strict=True):
        whole[steps] = rows


@fuse
def _if_silent(
    depths: Array,
    losses: Array,
    rated: Array,
    sizes: Array,
    significance: Array,
    sudden: Array,
    lasting: Array,
) -> tuple[Array, Array, Array, Array]:
    """The last four, with the silence's own in their place wherever there is a depth."""
    silent = depths > 0
    lost = np.clip(sizes - losses, -attribution.FALL_MARGIN * losses, -losses / 2)
    return (
        np.where(silent, lost, sizes),
        np.where(silent, rated, significance),
        np.where(silent, depths**2 / 2, sudden),
        np.where(silent, -depths, lasting),
    )

"""The baseline and the faults, which are estimated in turn."""

from dataclasses import replace
from typing import NamedTuple

from gpuad.core.errors import listing
from gpuad.core.observation import Observation
from gpuad.events.causes import Cause
from gpuad.methods.auto.backfit import Structure
from gpuad.methods.auto.baseline import Baseline, BaselineFitter
from gpuad.methods.auto.faults.fault import Fault, unmarked
from gpuad.methods.auto.faults.misfit import find_misfit
from gpuad.methods.auto.faults.readings import find_dead, find_frozen
from gpuad.methods.auto.faults.survey import Survey
from gpuad.methods.auto.links import silent_depths


class Normal(NamedTuple):
    """What would have been measured with nothing wrong, and what broke."""

    baseline: Baseline
    observation: Observation  # without its frozen readings
    faults: list[Fault]
    survey: Survey | None  # of routed loads
    notices: tuple[str, ...] = ()
    fits: bool = True  # whether the routing is good enough to name flows by


def find_normal(observation: Observation, structure: Structure, without: tuple[str, ...]) -> Normal:
    """A fault can move many links at once, so the baseline is refitted without them."""
    causes, silence = "causes" not in without, "silence" not in without
    if frozen := find_frozen(observation) if causes else []:
        observed = observation.observed & unmarked(frozen, observation)
        observation = replace(observation, values=observation.values * observed, observed=observed)
    observed, routed = observation.observed, not observation.routing.direct
    fitter = BaselineFitter(observation.values, observed, structure, refits=routed and causes)
    baseline = fitter.fit(observed)
    if not causes:
        return Normal(
            baseline, observation, [], Survey(baseline, observation, silence) if routed else None
        )
    if not routed:
        outages = find_dead(baseline, observed, silent_depths(baseline, observed))[0]
        return Normal(baseline, observation, outages + frozen, None)

    misfit = find_misfit(baseline, observation)
    if misfit.links:
        observed = observed.copy()
        observed[:, misfit.links] = False
        observation = replace(observation, observed=observed)
    survey, notices = Survey(baseline, observation, silence), tuple(misfit.notices)
    faults = [] if misfit.hopeless else survey.find_faults()
    if any(fault.cause != Cause.TRAFFIC for fault in faults):
        notices += _what_a_topology_adds(faults, survey)
        untouched = observed & unmarked(faults, observation, shifted=True)
        baseline = fitter.fit(untouched)
        survey = Survey(baseline, observation, silence, faults)
    return Normal(baseline, observation, faults + frozen, survey, notices, not misfit.hopeless)


def _what_a_topology_adds(faults: list[Fault], survey: Survey) -> tuple[str, ...]:
    moved = [fault for fault in faults if fault.change is not None and not fault.lost]
    if not moved or survey.observation.topology is not None:
        return ()
    names = survey.observation.labels.links
    links = listing(dict.fromkeys(names[link] for fault in moved for link in fault.links))
    if survey.has_graph:
        return (
            f"The paths that traffic took around {links} are a guess from the routing. A topology "
            "with its weights would give them, so that no flow is misnamed meanwhile.",
        )
    return (
        f"The paths that traffic took around {links} are unknown, so flows that changed meanwhile "
        "may be misnamed. A topology, or link names such as A>B, would give them.",
    )

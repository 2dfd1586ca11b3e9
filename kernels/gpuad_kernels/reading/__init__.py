"""A stream's steps, from the loads of the links to the changes of the flows."""

from gpuad_kernels._arrays import engine_for, namespace
from gpuad_kernels.pursuit import MAX_RIVAL_GAP, MIN_PRECISION_SHARE, room_for_gaps
from gpuad_kernels.reading.records import Estimates, Flows, Links, Noise, State, Steps, Terms
from gpuad_kernels.reading.stages import Job, Search, make_work

__all__ = ["Estimates", "Flows", "Links", "Noise", "State", "Steps", "Terms", "read_flows"]


def read_flows(
    steps: Steps,
    network: tuple[Links, Flows, Noise, Noise],
    terms: Terms,
    state: State,
    *,
    step: int,
    most: int,
    fills: bool,
) -> Estimates:
    """Read each step from the earlier ones, and update the `state` in place.

    The flows are sought twice with `pursue_flows`: in the lasting noise, to keep them out of the
    drift; and in the sudden noise, against that drift. `rate_spans` then rates their deviations.

    Parameters
    ----------
    network
        The links, the flows, the lasting noise and the sudden noise. Their arrays are C-ordered,
        and of the type of `steps.values`, as are the `terms`.
    step : int
        How many steps the state has seen.
    most : int
        Flows to choose at a step, at most.
    fills : bool
        Give a missing link its mean given the others, which costs less than leaving it out.
    """
    xp, real = namespace(steps.values), steps.values.dtype
    (count, links), flows = steps.values.shape, len(state.nearby)
    by_link, by_flow, lasting, _ = network
    shapes = steps.baseline.shape, steps.spread.shape, (len(steps.scale), len(by_link.usual))
    if {*shapes} != {(count, links)} or len(by_flow.starts) != flows + 1:
        raise ValueError("The steps, the state and the network differ in steps, links or flows.")
    found = Estimates(*[xp.empty((count, n), real) for n in (flows, flows, flows, links)])
    work = make_work(found.sizes, links)
    exact = not fills and len(lasting.inverse) > 1
    gaps = room_for_gaps(steps.values, lambda: ~xp.isnan(steps.values)) if exact else 0
    numbers = real.type(1), real.type(MIN_PRECISION_SHARE), real.type(MAX_RIVAL_GAP)
    job = Job(steps, *network, terms, state, found, work, Search(numbers, most, fills, step))
    engine_for(steps.values, __name__).read(job, most + gaps)
    return found

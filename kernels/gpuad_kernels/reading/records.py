"""What `read_flows` takes and gives. Loads are in units of each link's typical size."""

from typing import NamedTuple

from gpuad_kernels._arrays import Array


class Steps(NamedTuple):
    """The loads, and what was forecast for them."""

    values: Array  # (T, links), NaN where they are not to be judged
    baseline: Array  # (T, links)
    spread: Array  # (T, links): the standard deviation about the baseline
    scale: Array  # (T,): how noisy the step is, against the usual
    relative_load: Array  # (T,): its traffic, against the usual


class Links(NamedTuple):
    """Arrays (links,)."""

    usual: Array  # noise, which is the unit of a residual
    persistence: Array  # of the drift, as in `filter_drift`
    sudden: Array
    floor: Array  # of the expected load
    typical: Array  # size, in the input's units


class Flows(NamedTuple):
    """The routing by columns, from flows in their unit to residuals; and arrays (flows,)."""

    starts: Array
    links: Array
    shares: Array
    levels: Array
    most_lost: Array
    log_rise_odds: Array  # (1,)
    credit: Array  # the factor of a deviation before it is rated
    stretch: Array  # (levels, 2, flows), as in `rate_spans`
    heaviness: Array


class Noise(NamedTuple):
    """A covariance S of the residuals, and the changes to expect in it. See `pursue_flows`."""

    inverse: Array
    precisions: Array
    variances: Array  # of a change
    log_odds: Array  # (flows,)


class Terms(NamedTuple):
    """Numbers. Those that are deviations are in standard deviations."""

    unit: float  # of the flows, in the input's units
    rounding: float  # the least noise of a step, over its largest residual
    outlying: float  # deviations, as in `filter_drift`
    drifting: float  # deviations at which half of a change counts as drift
    clear: float  # deviations
    next_odds: float  # that a clear change adds
    fading: float  # the share of those that is left a step on
    forgotten: float  # a count of them that is taken as none
    least_lasting: float  # deviations from the baseline, for a change to have a size
    shown_share: float  # of a change, which each of its links must show
    large_size: float  # in the flows' unit
    large_factor: float
    large_heaviness: float
    passed_over: float  # the most significance of a flow with no size
    least_share: float  # of a deviation, in its score
    span_significance: float
    span_score: float
    still: float  # a step whose residuals are all smaller scores 0


class State(NamedTuple):
    """What a step hands to the next."""

    drift: Array  # (2, links), as in `filter_drift`
    nearby: Array  # (flows,): the fading count of clear changes
    medians: Array  # as in `rate_spans`


class Estimates(NamedTuple):
    """Sizes and loads are in the input's units."""

    scores: Array  # (T, flows)
    sizes: Array  # (T, flows)
    significance: Array  # (T, flows)
    expected: Array  # (T, links): the baseline and its drift


class Work(NamedTuple):
    """What one stage leaves for the next."""

    residual: Array  # (T, links), in units of the step's noise
    sought: Array  # (T, links): what the pursuit explains
    changes: Array  # (T, links): what the first search found, less its drift
    drifted: Array  # (T, links)
    weighed: Array  # (T, links)
    pulls: Array  # (T, flows)
    log_odds: Array  # (T, flows)
    readings: Array  # (T, flows)
    scale: Array  # (T,)
    lost: Array  # (T,): the relative_load in units of the step's noise
    moved: Array  # (T,): the largest residual
    present: Array  # (T, links), booleans

"""Finding the few flows that explain each step's link residuals, likeliest first."""

from collections.abc import Callable
from typing import NamedTuple

from gpuad_kernels._arrays import Array, as_floats, engine_for, namespace
from gpuad_kernels.routes import Sparse

# A flow that keeps less than this share of its precision looks the same as those already chosen.
MIN_PRECISION_SHARE = 1e-4
# A rival that trails the chosen flow by more log odds than this has no chance worth recording.
MAX_RIVAL_GAP = 12.0
MAX_UNCOUNTED_GAPS = 64


class Network(NamedTuple):
    """The routing R and the noise of the links, whose covariance is S."""

    paths: Sparse  # R by columns
    inverse: Array  # inv(S) (links, links), or its diagonal (1, links)
    precisions: Array  # (flows,): r' inv(S) r for each route r


class Prior(NamedTuple):
    """What an incident is thought to look like before a step is read."""

    log_odds: Array  # (T, flows), or (1, flows) for all steps: that the flow has one
    variances: Array  # (flows,): of its size, unless the reading is larger
    levels: Array  # (flows,): at step t a flow can fall by at most levels * relative_load[t]
    relative_load: Array  # (T,)
    log_rise_odds: Array  # (1,): a rise against a fall


class Explanation(NamedTuple):
    """Arrays (T, flows). A flow's reading has all the other chosen flows taken out."""

    sizes: Array  # the posterior mean, and 0 unless the flow was chosen
    readings: Array  # in standard deviations
    log_ratios: Array  # incident against none


def pursue_flows(
    residual: Array,
    present: Array,
    pulls: Array,
    network: Network,
    prior: Prior,
    most: int,
    *,
    rated: bool = True,
) -> Explanation:
    """Orthogonal least squares with a Bayesian stopping rule, for each step.

    With precision s and reading d, a flow's log likelihood ratio is
    (s d^2 k / (1 + k) - log(1 + k)) / 2, where k = s max(variance, d^2). The flow with the best
    posterior odds is chosen while any has odds above 1, and a choice that later ones make
    needless is undone. A flow that loses narrowly keeps the odds by which it lost.

    Parameters
    ----------
    residual, present : (T, links)
        Links that are not `present` (booleans) are left out exactly. Their residual is 0.
    pulls : (T, flows)
        r' inv(S) e over all links, for each step's residual e.
    most : int
        Flows to choose at a step, at most.
    rated : bool
        If not, only the sizes mean anything.
    """
    xp = namespace(residual, pulls)
    starts, links, shares = network.paths
    residual, pulls, shares, inverse, precisions, *beliefs = as_floats(
        residual, pulls, shares, network.inverse, network.precisions, *prior
    )
    shape = len(residual), len(starts) - 1
    odds_fit = prior.log_odds.shape in (shape, (1, shape[1]))
    if present.shape != residual.shape or pulls.shape != shape or not odds_fit:
        raise ValueError("Expected residual and present (T, links), and the others (T, flows).")
    found = Explanation(*(xp.empty_like(pulls) for _ in range(3)))
    capacity = most + (room_for_gaps(residual, lambda: present) if len(inverse) > 1 else 0)
    # Even 1 is passed in, because a literal would turn float32 arithmetic into float64.
    numbers = tuple(map(pulls.dtype.type, (1, MIN_PRECISION_SHARE, MAX_RIVAL_GAP)))
    engine_for(pulls, __name__).pursue(
        (residual, xp.ascontiguousarray(present), pulls),
        (starts, links, shares, inverse, precisions),
        tuple(beliefs),
        found,
        numbers,
        most,
        rated,
        capacity,
    )
    return found


def room_for_gaps(loads: Array, present: Callable[[], Array]) -> int:
    """The most links that a step lacks. Room for all costs a small network less than counting."""
    links = loads.shape[1]
    return int(links if links <= MAX_UNCOUNTED_GAPS else links - present().sum(axis=1).min())

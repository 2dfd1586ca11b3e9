"""Online trackers: the whole loop over steps, for the models `ewma`, `subspace` and `hankel`."""

import sys
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar

from gpuad_kernels._arrays import Array, as_floats, engine_for, namespace, on_gpu
from gpuad_kernels.tracking import blame
from gpuad_kernels.tracking.blame import Network
from gpuad_kernels.tracking.links import Links
from gpuad_kernels.tracking.loop import Findings, Rows, Rules
from gpuad_kernels.tracking.step import Step

__all__ = [
    "Findings",
    "Links",
    "Network",
    "Rows",
    "Rules",
    "State",
    "blame_flows",
    "rehearse",
    "track",
]

Record = TypeVar("Record", bound=tuple[Any, ...])


class State(NamedTuple):
    """All that one step hands to the next. Its arrays are of the loads' type."""

    memory: Any  # the model's `Memory`
    links: Links
    sizes: Array  # (flows,): the last step's, from which the lasso starts


def track(
    state: State, rows: Rows, network: Network, settings: Any, rules: Rules
) -> tuple[State, Findings]:
    """Score each row and then learn from it. The given `state` is left as it was.

    `settings` is the `Settings` of the model whose `Memory` is in `state`. A failed factorisation
    gives NaN in `expected`.
    """
    loads, shares = as_floats(rows.loads, network.shares)
    xp, real, engine = namespace(loads), loads.dtype, engine_for(loads, __name__)
    (steps, links), flows = loads.shape, len(network.starts) - 1
    shapes = rows.observed.shape, rows.gaps.shape, state.links.gain.shape, state.sizes.shape
    if shapes != (loads.shape, (steps,), (links,), (flows,)) or len(state.memory[0]) != links:
        raise ValueError("The rows, the state and the network differ in steps, links or flows.")
    model = sys.modules[type(settings).__module__]
    sizes, *parts = _copies([state.sizes, *state.memory, *state.links], real)
    split = len(state.memory)
    state = State(model.Memory._make(parts[:split]), Links._make(parts[split:]), sizes)
    findings = Findings._make([xp.empty((steps, width), real) for width in (flows, flows, links)])
    by_link = xp.empty((len(Step._fields), links), real)
    engine.follow(
        model,
        Rows(loads, *_as_marks(rows)),
        findings,
        state.links,
        state.sizes,
        _with_shares(network, shares),
        _with_numbers_as(real, rules),
        Step._make(by_link),
        blame.make_scratch(loads, links, flows),
        state.memory,
        _with_numbers_as(real, settings),
        model.make_scratch(state.memory, engine.WORKERS),
    )
    return state, findings


def rehearse(memory: Record, loads: Array, observed: Array, settings: Any) -> tuple[Record, Array]:
    """Learn rows (T, links) as they are, with no scores. Also give the fit to each, made before."""
    xp, ones = namespace(loads), namespace(loads).ones(loads.shape[1], loads.dtype)
    # Settled links, and one flow that is never read.
    state = State(memory, Links.begin(ones, 2 * ones), ones[:1])
    network = Network(xp.arange(2, dtype=xp.int64), xp.zeros(1, xp.int64), ones[:1], False, 1.0)
    rules = Rules(False, outlying_deviations=0, patience=0, min_relative_noise=0, scored=False)
    rows = Rows(loads, observed, xp.zeros(len(loads), xp.int64))
    state, findings = track(state, rows, network, settings, rules)
    return state.memory, findings.expected


def blame_flows(residual: Array, weights: Array, network: Network) -> tuple[Array, Array]:
    """The scores and sizes (T, flows) of the lasso min 1/2 sum w (r - R v)^2 + sum m |v|.

    This is what `track` does with a step's residual r and weights w, here for independent steps
    (T, links). m is `sparsity` deviations of the flow's reading. A flow's score is its reading, in
    deviations, with the other flows' v taken out. So flows left at zero are still ranked.
    """
    residual, weights, shares = as_floats(residual, weights, network.shares)
    if residual.ndim != 2 or weights.shape != residual.shape:
        raise ValueError("Expected residual and weights (T, links).")
    xp, shape = namespace(residual), (len(residual), len(network.starts) - 1)
    sizes, scores = xp.zeros(shape, residual.dtype), xp.empty(shape, residual.dtype)
    network = _with_shares(network, shares)
    engine_for(residual, __name__).blame(residual, weights, network, sizes, scores)
    return scores, sizes


def _copies(arrays: list[Array], real: Any) -> list[Array]:
    """In C's order. A GPU makes them all with one launch, as parts of one array."""
    if not on_gpu(arrays[0]):
        return [array.astype(real, order="C") for array in arrays]
    whole = namespace(arrays[0]).concatenate([array.ravel() for array in arrays], dtype=real)
    ends = accumulate(array.size for array in arrays)
    return [whole[end - a.size : end].reshape(a.shape) for a, end in zip(arrays, ends, strict=True)]


def _as_marks(rows: Rows) -> tuple[Array, Array]:
    """On a CPU they are copied, since Numba would compile anew for a read-only one."""
    copy = not on_gpu(rows.observed)
    return rows.observed.astype(bool, "C", copy=copy), rows.gaps.astype("int64", copy=copy)


# A stream asks for the same few at every step.
@lru_cache(maxsize=64, typed=True)
def _with_numbers_as(dtype: Any, record: Any) -> Any:
    """One type for each number, however it was given, so that a kernel is compiled once."""
    kinds = (
        dtype.type if kind is float else kind for kind in type(record).__annotations__.values()
    )
    return record._make(kind(number) for kind, number in zip(kinds, record, strict=True))


def _with_shares(network: Network, shares: Array) -> Network:
    sparsity = shares.dtype.type(network.sparsity)
    return Network(network.starts, network.links, shares, bool(network.direct), sparsity)

"""A tracker is one block, whose threads share each step's links, flows and sums.

Steps depend on each other, so there is no work for a second block. The solves at the size of the
rank are done by one thread. `blame` gives each step a block.
"""

from types import ModuleType
from typing import Any

from numba import boolean, int32, int64
from numba.types import Tuple

from gpuad_kernels._arrays import Array
from gpuad_kernels._cuda import THREADS_PER_BLOCK, cuda, keep_loops_rolled, launch
from gpuad_kernels._cuda_team import binder, device, threads_for
from gpuad_kernels.tracking import ewma, hankel, subspace
from gpuad_kernels.tracking.blame import Network, Scratch, blame_step, make_scratch
from gpuad_kernels.tracking.links import Links
from gpuad_kernels.tracking.loop import Findings, Rows, Rules, follow_rows
from gpuad_kernels.tracking.step import Step

Fields = tuple[Any, ...]

WORKERS = THREADS_PER_BLOCK
MAX_SCRATCH_ENTRIES = 2**24

_follow_ewma = device(binder.bound(follow_rows, ewma))
_follow_subspace = device(binder.bound(follow_rows, subspace))
_follow_hankel = device(binder.bound(follow_rows, hankel))
_blame_step = device(binder.bound(blame_step))


@device
def _named(sizes: Array, common: Fields) -> Fields:
    """The arguments of `follow_rows` that all models share. A launch passes plain tuples."""
    rows, findings, links, network, rules, step, blaming = common
    return (
        Rows(*rows),
        Findings(*findings),
        Links(*links),
        sizes,
        Network(*network),
        Rules(*rules),
        Step(*step),
        Scratch(*blaming),
    )


@cuda.jit
def _track_ewma(sizes: Array, common: Fields, memory: Fields, settings: Fields) -> None:
    keep_loops_rolled()
    if cuda.blockIdx.x == 0:
        _follow_ewma(*_named(sizes, common), ewma.Memory(*memory), ewma.Settings(*settings), ())


@cuda.jit
def _track_subspace(
    sizes: Array, common: Fields, memory: Fields, settings: Fields, scratch: Fields
) -> None:
    keep_loops_rolled()
    if cuda.blockIdx.x == 0:
        own = subspace.Memory(*memory), subspace.Settings(*settings), subspace.Scratch(*scratch)
        _follow_subspace(*_named(sizes, common), *own)


@cuda.jit
def _track_hankel(
    sizes: Array, common: Fields, memory: Fields, settings: Fields, scratch: Fields
) -> None:
    keep_loops_rolled()
    if cuda.blockIdx.x == 0:
        own = hankel.Memory(*memory), hankel.Settings(*settings), hankel.Scratch(*scratch)
        _follow_hankel(*_named(sizes, common), *own)


@cuda.jit
def _blame_steps(
    residual: Array, weights: Array, network: Fields, sizes: Array, scores: Array, scratch: Fields
) -> None:
    keep_loops_rolled()
    left, deviations, thresholds, full_sizes, active = scratch
    for part in range(cuda.blockIdx.x, len(left), cuda.gridDim.x):
        own = Scratch(
            left[part], deviations[part], thresholds[part], full_sizes[part], active[part]
        )
        for t in range(part, len(residual), len(left)):
            _blame_step(residual[t], weights[t], Network(*network), sizes[t], scores[t], own)


def follow(
    model: ModuleType, rows: Rows, findings: Findings, links: Links, sizes: Array, *rest: Fields
) -> None:
    """Run `follow_rows` on its arguments, with that model."""
    network, rules, step, blaming, *own = map(tuple, rest)
    common = tuple(rows), tuple(findings), tuple(links), network, rules, step, blaming
    kernel = {ewma: _track_ewma, subspace: _track_subspace, hankel: _track_hankel}[model]
    threads = threads_for(max(len(sizes), len(links.gain)))
    launch(kernel, 1, sizes, common, *(fields for fields in own if fields), threads=threads)


def blame(residual: Array, weights: Array, network: Network, sizes: Array, scores: Array) -> None:
    """Fill `sizes`, which start at 0, and `scores`; see `blame_flows`."""
    (steps, links), flows = residual.shape, sizes.shape[1]
    teams = min(steps, max(1, MAX_SCRATCH_ENTRIES // (links + 4 * flows)))
    scratch = make_scratch(residual, links, flows, teams)
    arguments = residual, weights, tuple(network), sizes, scores, tuple(scratch)
    launch(_blame_steps, teams, *arguments, threads=threads_for(max(links, flows)))


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with its argument types."""
    row, table, stack, indices = real[::1], real[:, ::1], real[:, :, ::1], int64[::1]

    def fields(*types: Any) -> Any:
        return Tuple(types)

    network = fields(indices, indices, row, boolean, real)
    common = fields(
        fields(table, boolean[:, ::1], indices),
        fields(table, table, table),
        fields(*[row] * len(Links._fields)),
        network,
        fields(boolean, real, int64, real, boolean),
        fields(*[row] * len(Step._fields)),
        fields(*[row] * 4, int32[::1]),
    )
    of_subspace = (
        fields(table, row, table, stack, table),
        fields(real, boolean, boolean),
        fields(table, stack, row, row, row, row, row),
    )
    of_hankel = (
        fields(table, table, table, row, table, table, table, stack, table, stack, table),
        fields(real, real, real),
        fields(table, stack, table, row, stack, table, row, stack),
    )
    return [
        (_track_ewma, (row, common, fields(row, row), fields(real, real))),
        (_track_subspace, (row, common, *of_subspace)),
        (_track_hankel, (row, common, *of_hankel)),
        (_blame_steps, (table, table, network, table, table, fields(*[table] * 4, int32[:, ::1]))),
    ]

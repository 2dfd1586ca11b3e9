"""The solver for one time step, compiled for both the CPU and the GPU."""

import math

from numpy import uint64

from gpuad_kernels._arrays import Array
from gpuad_kernels._team import first_with, team_size, wait, worker


def sweep_step(
    residual: Array,
    weights: Array,
    anomalies: Array,
    thresholds: Array,
    active: Array,
    starts: Array,
    links: Array,
    shares: Array,
    sweeps: int,
    tolerance: float,
) -> None:
    """Update one step's anomalies and residual in place.

    Each flow depends on those before it, but few of them move. So the workers try the next flows
    together, and the first that was or becomes nonzero is taken: the answer is that of one flow
    at a time. Each sweep lists the flows so taken in `active`, a scratch (flows,) of int32.
    """
    zero = weights[0] - weights[0]  # of the arrays' own type, which a literal is not
    ends, every_flow, listed = starts[1:], True, 0
    for sweep in range(sweeps):
        visits = len(anomalies) if every_flow else listed
        moved, settled, listed = False, 0, 0
        while settled < visits:
            visit, size, change, curvature = settled + worker(), zero, zero, zero
            flow = uint64(active[uint64(visit)] if visit < visits and not every_flow else visit)
            if visit < visits and (every_flow or anomalies[flow] != zero):
                pull = zero
                # Unsigned, because Numba tests every signed index for counting from the end.
                for entry in range(uint64(starts[flow]), uint64(ends[flow])):
                    link = uint64(links[entry])
                    weighted = weights[link] * shares[entry]
                    curvature += weighted * shares[entry]
                    pull += weighted * residual[link]
                pull += curvature * anomalies[flow]
                excess = abs(pull) - thresholds[flow]
                if curvature > zero and excess > zero:
                    size = math.copysign(excess, pull) / curvature
                change = size - anomalies[flow]
            mover = first_with(change != zero or size != zero)
            if mover == worker():
                active[uint64(listed)] = flow
                for entry in range(uint64(starts[flow]), uint64(ends[flow])):
                    residual[uint64(links[entry])] -= shares[entry] * change
                anomalies[flow] = size
                moved = moved or curvature * change * change > tolerance * tolerance
            wait()
            listed += mover < team_size()
            settled += min(mover + 1, team_size())
        moved = first_with(moved) < team_size()
        if every_flow and not moved:
            break
        every_flow = not moved or sweep % 8 == 7

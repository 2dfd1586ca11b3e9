"""The solver for one time step, compiled for both the CPU and the GPU."""

from numpy import uint64

from gpuad_kernels._arrays import Array
from gpuad_kernels._team import first_with, team_size, wait, worker


def sweep_step(
    residual: Array,
    weights: Array,
    anomalies: Array,
    thresholds: Array,
    starts: Array,
    links: Array,
    shares: Array,
    sweeps: int,
    tolerance: float,
) -> None:
    """Update one step's anomalies and residual in place.

    Each flow depends on those before it, but few of them move. So the workers try the next flows
    together, and the first that moves is taken: the answer is that of one flow at a time.
    """
    zero = weights[0] - weights[0]  # of the arrays' own type, which a literal is not
    every_flow = True
    for sweep in range(sweeps):
        moved, settled = False, 0
        while settled < len(anomalies):
            flow, size, change, curvature = settled + worker(), zero, zero, zero
            if flow < len(anomalies) and (every_flow or anomalies[flow] != zero):
                pull = zero
                # Unsigned, because Numba tests every signed index for counting from the end.
                for entry in range(uint64(starts[flow]), uint64(starts[flow + 1])):
                    link = uint64(links[entry])
                    weighted = weights[link] * shares[entry]
                    curvature += weighted * shares[entry]
                    pull += weighted * residual[link]
                pull += curvature * anomalies[flow]
                excess = abs(pull) - thresholds[flow]
                if curvature > zero and excess > zero:
                    size = excess / curvature if pull > zero else -excess / curvature
                change = size - anomalies[flow]
            mover = first_with(change != zero)
            if mover == worker():
                for entry in range(uint64(starts[flow]), uint64(starts[flow + 1])):
                    residual[uint64(links[entry])] -= shares[entry] * change
                anomalies[flow] = size
                moved = moved or curvature * change * change > tolerance * tolerance
            wait()
            settled += min(mover + 1, team_size())
        moved = first_with(moved) < team_size()
        if every_flow and not moved:
            break
        every_flow = not moved or sweep % 8 == 7

"""The solver for one time step, compiled for both the CPU and the GPU."""

from numpy import uint64

from gpuad_kernels._arrays import Array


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
    """Update one step's anomalies and residual in place."""
    zero = weights[0] - weights[0]  # of the arrays' own type, which a literal is not
    every_flow = True
    for sweep in range(sweeps):
        moved = False
        for flow in range(len(anomalies)):
            if not every_flow and anomalies[flow] == zero:
                continue
            curvature = pull = zero
            # Unsigned, because Numba tests every signed index for counting from the end.
            entries = range(uint64(starts[flow]), uint64(starts[flow + 1]))
            for entry in entries:
                link = uint64(links[entry])
                weighted = weights[link] * shares[entry]
                curvature += weighted * shares[entry]
                pull += weighted * residual[link]
            pull += curvature * anomalies[flow]
            excess = abs(pull) - thresholds[flow]
            size = zero
            if curvature > zero and excess > zero:
                size = excess / curvature if pull > zero else -excess / curvature
            change = size - anomalies[flow]
            if change != zero:
                for entry in entries:
                    residual[uint64(links[entry])] -= shares[entry] * change
                anomalies[flow] = size
                moved = moved or curvature * change * change > tolerance * tolerance
        if every_flow and not moved:
            break
        every_flow = not moved or sweep % 8 == 7

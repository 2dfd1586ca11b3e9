"""The posterior of a reading that is noise, or noise plus an anomaly of one of three sizes."""

from collections.abc import Sequence

from gpuad_kernels._arrays import Array, as_floats, engine_for, namespace


def weigh_mixture(
    deviation: Array,
    interference: Array,
    noise: Array,
    sizes: Sequence[float],
    rates: Sequence[float],
    shares: Sequence[float],
) -> tuple[Array, ...]:
    """Compare N(0, c + v) with N(0, c + v + s v), for interference c, noise v and three `sizes` s.

    The last variance grows to fit any deviation. `rates` are the sizes' prior probabilities, and
    `shares` their weights in the likelihood ratio. With p the precision of a hypothesis and E the
    posterior mean, the five results have the shape that the arrays broadcast to: the log
    likelihood ratio, the anomaly's mean, max(1 / E[p] - c, v), v E[(deviation p)^2] and v E[p].
    """
    xp = namespace(deviation, interference, noise)
    arrays = as_floats(*xp.broadcast_arrays(deviation, interference, noise))
    if not len(sizes) == len(rates) == len(shares) == 3:
        raise ValueError("Expected three sizes, rates and shares.")
    # Even 1 is passed in, because a literal would turn float32 arithmetic into float64.
    prior = tuple(map(arrays[0].dtype.type, (1, *sizes, *rates, *shares)))
    results = tuple(xp.empty_like(arrays[0]) for _ in range(5))
    engine = engine_for(noise, __name__)
    engine.weigh(*(array.reshape(-1) for array in (*arrays, *results)), prior)
    return results

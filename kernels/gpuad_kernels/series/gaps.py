"""Filling each step's gaps with their mean given the other links. A team takes a step."""

from gpuad_kernels._arrays import Array, as_floats, namespace
from gpuad_kernels.fused.loops import pick, real
from gpuad_kernels.series.team import each_series, mine, team_sum, wait

OWN_ROWS = 5
# The entries among so many gaps are kept together, since each is a miss of the cache.
KEPT_GAPS = 128


def fill_gaps(
    residual: Array, observed: Array, inverse: Array, present: Array, rounds: int
) -> Array:
    """(T, links): the gaps x that minimise e' `inverse` e, by `rounds` of conjugate gradients.

    Only the rows and columns of the gaps are read, so a few gaps cost little in a large network.
    A link that is 0 in `present` (links,) has no gaps to fill.
    """
    xp, (residual, *noise) = namespace(residual), as_floats(residual, inverse, present)
    filled, links = xp.empty_like(residual), residual.shape[1]
    args = residual, xp.ascontiguousarray(observed), *noise, rounds, filled
    each_series(_fill, filled, (OWN_ROWS + min(links, KEPT_GAPS), links), *args)
    return filled


def _fill(
    t: int,
    rows: Array,
    residual: Array,
    observed: Array,
    inverse: Array,
    present: Array,
    rounds: int,
    filled: Array,
) -> None:
    places, slope, gains, direction, image = rows[0], rows[1], rows[2], rows[3], rows[4]
    own, gaps, seen = filled[t], 0, 0
    for link in mine(len(own)):
        own[link] = residual[t, link] * real(observed[t, link])
    for _ in mine(1):
        for link in range(len(own)):
            if observed[t, link]:
                seen += 1
            elif present[link]:
                places[gaps] = link
                gaps += 1
    gaps = int(team_sum(real(gaps if seen else 0)))  # With no link to go by, all stay 0.
    for gap in mine(gaps):
        row, total = inverse[int(places[gap])], real(0)
        for link in range(len(own)):
            total += row[link] * own[link]
        slope[gap], gains[gap], direction[gap] = -total, real(1) / row[int(places[gap])], 0
        for other in range(gaps if gap < KEPT_GAPS else 0):
            rows[OWN_ROWS + gap, other] = row[int(places[other])]

    before = real(0)
    for _ in range(rounds if gaps else 0):
        energy = curvature = real(0)
        for gap in mine(gaps):
            energy += gains[gap] * slope[gap] * slope[gap]
        energy = team_sum(energy)
        kept, before = pick(before > real(0), energy / before, real(0)), energy
        for gap in mine(gaps):
            direction[gap] = gains[gap] * slope[gap] + kept * direction[gap]
        wait()
        for gap in mine(gaps):
            row, total = inverse[int(places[gap])], real(0)
            if gap < KEPT_GAPS:
                for other in range(gaps):
                    total += rows[OWN_ROWS + gap, other] * direction[other]
            else:
                for other in range(gaps):
                    total += row[int(places[other])] * direction[other]
            image[gap] = total
            curvature += total * direction[gap]
        curvature = team_sum(curvature)
        length = pick(curvature > real(0), energy / curvature, real(0))
        for gap in mine(gaps):
            own[int(places[gap])] += length * direction[gap]
            slope[gap] -= length * image[gap]

"""Recursive least squares for many rows at once, kept as sums so that rounding cannot build up."""

from gpuad.backend.arrays import Array, namespace


def accumulate(totals: Array, news: Array, fading: Array) -> Array:
    """Fade each row of `totals` by its factor (rows,), and add the step's terms."""
    return totals * fading.reshape(-1, *[1] * (totals.ndim - 1)) + news


def fading_of(seen: Array, forgetting: float) -> Array:
    """A row with no observation forgets nothing, or a long gap would erase it."""
    return namespace(seen).where(seen > 0, forgetting, 1.0)


def leading_directions(rows: Array, rank: int) -> Array:
    """An orthonormal basis (links, rank) of the rows' strongest directions."""
    xp = namespace(rows)
    directions = xp.linalg.svd(rows, full_matrices=False)[2][:rank].T
    # Either sign is an answer, and devices must agree.
    return xp.ascontiguousarray(directions * xp.where(xp.sum(directions**3, axis=0) < 0, -1, 1))


def usable_rank(rank: int, rows: Array) -> int:
    """A model with nearly as many components as links would explain every anomaly."""
    return max(1, min(rank, rows.shape[1] // 4, len(rows)))

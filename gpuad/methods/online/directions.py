"""The factor that a low-rank tracker starts from."""

from gpuad.backend.arrays import Array, namespace


def leading_directions(rows: Array, rank: int) -> Array:
    """An orthonormal basis (links, rank) of the rows' strongest directions."""
    xp = namespace(rows)
    directions = xp.linalg.svd(rows, full_matrices=False)[2][:rank].T
    # Either sign is an answer, and devices must agree.
    return xp.ascontiguousarray(directions * xp.where(xp.sum(directions**3, axis=0) < 0, -1, 1))


def usable_rank(rank: int, rows: Array) -> int:
    """A model with nearly as many components as links would explain every anomaly."""
    return max(1, min(rank, rows.shape[1] // 4, len(rows)))

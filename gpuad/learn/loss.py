"""The soft AUC as a loss."""

import numpy as np
import torch
from torch import Tensor

from gpuad.core.errors import InputError, require_count
from gpuad.learn import ops

KNEE_MEANS = 8


def soft_auc_loss(
    anomalies: Tensor,
    labels: Tensor | np.ndarray,
    beta: float = 10.0,
    *,
    partitions: int = 1,
    compress: bool = False,
    exact: bool = False,
) -> Tensor:
    """Minus the mean, over pairs, of logistic(beta (positive's score - negative's score)).

    The scores are |anomalies| / max |anomalies|. Schynol and Pesavento, equations 23 and 26.

    Parameters
    ----------
    anomalies, labels : tensors of one shape
        Labels are True in anomalous cells. Both classes must occur.
    beta : float
        As it grows, the loss approaches minus the AUC.
    partitions : int
        The paper's subsampling: deal each class into this many parts, and pair only like parts.
    compress : bool
        Use the scores |a| / (|a| + 8 mean |a|). Their order is the same, but one huge anomaly
        cannot squeeze all others together, where the loss would no longer follow the AUC.
    exact : bool
        Visit every pair. By default the time is linear and the value is within 5e-5, so
        subsampling saves nothing.

    Examples
    --------
    >>> loss = soft_auc_loss(torch.tensor([0.1, -2.0, 0.3]), torch.tensor([False, True, False]))
    >>> round(loss.item(), 3)
    -1.0
    """
    require_count("partitions", partitions)
    labels = torch.as_tensor(labels, device=anomalies.device)
    if labels.ndim > 2 and anomalies.ndim == 2:  # A network gives a matrix' flows in a row.
        labels = labels.flatten(1)
    if anomalies.shape != labels.shape:
        raise InputError(f"labels has shape {tuple(labels.shape)}, not {tuple(anomalies.shape)}.")
    sizes, labels = anomalies.abs().reshape(-1), labels.reshape(-1) != 0
    scale = sizes + KNEE_MEANS * sizes.mean() if compress else sizes.max()
    scores = sizes / scale.clamp(min=torch.finfo(sizes.dtype).tiny ** 0.5)
    if partitions == 1:
        return -ops.soft_auc(scores, labels, beta, exact)[0]
    classes = labels.nonzero()[:, 0], (~labels).nonzero()[:, 0]
    count = max(1, min(partitions, *map(len, classes)))
    parts = (torch.cat([cells[part::count] for cells in classes]) for part in range(count))
    return -sum(ops.soft_auc(scores[part], labels[part], beta, exact)[0] for part in parts) / count

"""The AUC kernels."""

from math import log2

import numpy as np
import torch
from sklearn.metrics import roc_auc_score

from gpuad_kernels.ranking import auc, soft_auc

from ..harness.devices import array_library, torch_reaches
from ..harness.kernel import Kernel, Work, bytes_of

BETA = 100.0


def labelled(*sizes):
    return {
        f"{positives:,} positive of {total:,}": (positives, total) for positives, total in sizes
    }


def problem(precision, positives, total):
    rng = np.random.default_rng(0)
    labels = rng.permutation(total) < positives
    return (0.8 * rng.random(total) + 0.2 * labels).astype(precision), labels


class Auc(Kernel):
    sizes = labelled((10_000, 1_000_000), (315, 63_000))
    peer = "scikit-learn"

    def work(self, device, precision, positives, total):
        scores, labels = problem(precision, positives, total)
        on_device = [array_library(device).asarray(array) for array in (scores, labels)]
        return Work(
            lambda: auc(*on_device),
            [lambda: roc_auc_score(labels, scores)],
            operations=total * log2(total),  # a sort's comparisons
            traffic=bytes_of(scores, labels),
        )


class SoftAuc(Kernel):
    """The value and its gradient, on the grid or over every pair."""

    sizes = labelled((315, 63_000)) | {"315 of 63,000, exact": (315, 63_000, True)}
    peer = "dense torch"

    def work(self, device, precision, positives, total, exact=False):
        on_host = problem(precision, positives, total)
        on_device = [array_library(device).asarray(array) for array in on_host]
        torch_device = device if torch_reaches(device) else "cpu"
        scores, labels = (torch.tensor(array, device=torch_device) for array in on_host)
        scores.requires_grad_()

        def dense():
            scaled = BETA * scores
            value = torch.sigmoid(scaled[labels, None] - scaled[~labels]).mean()
            return value.item(), torch.autograd.grad(value, scores)[0]

        # A pair takes a logistic, its slope and three sums. On the grid a score is placed twice,
        # spread and interpolated; the transforms depend on the scores' range, and are left out.
        return Work(
            lambda: soft_auc(*on_device, BETA, exact=exact),
            [dense],
            operations=9 * positives * (total - positives) if exact else 12 * total,
            traffic=bytes_of(*on_host, on_host[0]),
            tolerance=0.0 if exact else 1e-4,
        )

"""How well scores rank the anomalous cells. A NaN score counts as the median score."""

import numpy as np

import gpuad_kernels


def auc(scores: np.ndarray, labels: np.ndarray) -> float:
    """The chance that an anomalous cell outranks a normal one, ties counting half."""
    return gpuad_kernels.auc(fill_unscored(scores), labels.ravel())


def average_precision(scores: np.ndarray, labels: np.ndarray) -> float:
    """The mean, over anomalous cells, of the precision among cells that score at least as high."""
    filled = fill_unscored(scores)
    positives = np.sort(filled[labels.ravel()])
    hits = len(positives) - np.searchsorted(positives, positives)
    flagged = len(filled) - np.searchsorted(np.sort(filled), positives)
    return float(np.mean(hits / flagged))


def fill_unscored(scores: np.ndarray) -> np.ndarray:
    """The scores as a flat array with no NaN."""
    flat = np.asarray(scores).ravel()
    unscored = np.isnan(flat)
    return np.where(unscored, np.median(flat[~unscored]), flat) if unscored.any() else flat

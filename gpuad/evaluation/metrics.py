"""How well scores rank the anomalous cells. A NaN score counts as the median score."""

import numpy as np

import gpuad_kernels


def auc(scores: np.ndarray, labels: np.ndarray) -> float:
    """The chance that an anomalous cell outranks a normal one, ties counting half."""
    return gpuad_kernels.auc(fill_unscored(scores), labels.ravel())


def average_precision(scores: np.ndarray, labels: np.ndarray) -> float:
    """The mean, over anomalous cells, of the precision among cells that score at least as high."""
    hits, flagged = _counts_above(scores, labels)
    return float(np.mean(hits / flagged))


def best_f_measure(scores: np.ndarray, labels: np.ndarray) -> float:
    """The harmonic mean of precision and recall, at the best threshold."""
    hits, flagged = _counts_above(scores, labels)
    return float(np.max(2 * hits / (flagged + len(hits))))


def roc_point(scores: np.ndarray, labels: np.ndarray, false_positive_rate: float) -> float:
    """The highest true positive rate within a false positive rate."""
    hits, flagged = _counts_above(scores, labels)
    within = flagged - hits <= false_positive_rate * (labels.size - len(hits))
    return float(hits[within].max(initial=0) / len(hits))


def _counts_above(scores: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each anomalous cell, the anomalous cells and all cells that score at least as high."""
    filled = fill_unscored(scores)
    positives = np.sort(filled[labels.ravel()])
    hits = len(positives) - np.searchsorted(positives, positives)
    return hits, len(filled) - np.searchsorted(np.sort(filled), positives)


def top_hit_rate(scores: np.ndarray, labels: np.ndarray) -> float:
    """The true positive rate among as many top cells as there are anomalous ones."""
    return float(labels.ravel()[top_cells(scores, int(labels.sum()))].mean())


def events_found(scores: np.ndarray, event_numbers: np.ndarray, share: float) -> int:
    """How many numbered events have a cell among the top `share` of cells. 0 is no event."""
    found = event_numbers.ravel()[top_cells(scores, int(share * scores.size))]
    return len(np.unique(found[found > 0]))


def top_cells(scores: np.ndarray, count: int) -> np.ndarray:
    """Flat positions of the `count` highest scores."""
    return np.argpartition(-fill_unscored(scores), count)[:count]


def fill_unscored(scores: np.ndarray) -> np.ndarray:
    """The scores as a flat array with no NaN."""
    flat = np.asarray(scores).ravel()
    unscored = np.isnan(flat)
    return np.where(unscored, np.median(flat[~unscored]), flat) if unscored.any() else flat

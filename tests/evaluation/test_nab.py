"""NAB's score, against its published definition."""

import math

import numpy as np
import pytest

from gpuad.evaluation.suites.nab import best_threshold, total, weigh_alarms


def windows(steps, *spans):
    labels = np.zeros(steps, bool)
    for first, last in spans:
        labels[first : last + 1] = True
    return labels


def raw_score(alarms, spans, steps=10_000):
    """NAB's sum, in which a missed window counts -1."""
    scores = np.isin(np.arange(steps), alarms) * 1.0
    return total([weigh_alarms(scores, windows(steps, *spans))], 1) - len(spans)


@pytest.mark.parametrize(
    ("alarms", "ref"),
    [
        ([], -1),
        ([2000], 1),
        ([2000, 2001, 2999], 1),
        ([2500], 0.84828 / 0.98661),
        ([749, 2000], 1),
        ([750, 2000], 1 - 0.11),
        ([2000, 3998], 1 - 0.11 * 0.98661),
        ([2000, 9000], 1 - 0.11),
    ],
)
def test_the_published_values_of_the_sigmoid_and_the_probation(alarms, ref):
    assert raw_score(alarms, [(2000, 2999)]) == pytest.approx(ref, abs=1e-5)


def by_definition(scores, spans, threshold):
    def sigma(y):
        return 2 / (1 + math.exp(5 * y)) - 1 if y < 3 else -1

    alarms = [t for t, score in enumerate(scores) if score >= threshold and t >= 0.15 * len(scores)]
    score = 0
    for first, last in spans:
        inside = [t for t in alarms if first <= t <= last]
        score += sigma((inside[0] - last - 1) / (last - first + 1)) / sigma(-1) if inside else -1
    for t in (t for t in alarms if not any(first <= t <= last for first, last in spans)):
        before = [(t - last) / (last - first) for first, last in spans if last < t]
        score += 0.11 * sigma(before[-1] if before else 3)
    return score


@pytest.mark.parametrize("seed", range(3))
def test_the_sweep_equals_a_plain_loop_at_every_threshold(seed):
    spans = [(25, 44), (100, 119), (130, 139)]
    labels = windows(200, *spans)
    scores = np.round(np.random.default_rng(seed).normal(size=200) + labels, 1)
    files, ref = (
        [weigh_alarms(scores, labels)],
        {t: by_definition(scores, spans, t) for t in scores},
    )
    assert [total(files, t) - len(spans) for t in ref] == pytest.approx(list(ref.values()))
    assert ref[best_threshold(files)] == pytest.approx(max(ref.values()))

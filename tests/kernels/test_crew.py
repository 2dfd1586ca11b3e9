"""Kernels that threads share without Python."""

import multiprocessing
import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gpuad_kernels._cpu import limit_threads
from gpuad_kernels._crew import MIN_OPERATIONS_A_PART, in_parts, parts_for
from gpuad_kernels._synchronising import add, pause, read
from gpuad_kernels.series.medians import masked_median


@in_parts
def visit(part, start, stop, visits, parts, failing):
    if part == failing:
        raise ValueError
    for item in range(start, stop):
        visits[item] += 1
        parts[item] = part


@in_parts
def meet(part, start, stop, arrived, met):
    """Each part waits some seconds for the others, so one thread cannot do them in turn."""
    add(arrived, 0, 1)
    for _ in range(10**7):
        if read(arrived, 0) == len(met):
            met[part] = True
            return
        pause()


def run(parts, count, failing=-1):
    visits, owners = np.zeros((2, count), np.int64)
    visit(parts, count, visits, owners, failing)
    return visits, owners


@pytest.mark.parametrize("parts", [1, 2, 5])
def test_every_item_is_visited_once_in_even_ranges(parts):
    for count in [*range(12), *[1000] * 2000]:
        visits, owners = run(parts, count)
        assert (visits == 1).all()
        assert (np.diff(owners) >= 0).all()
        assert np.ptp(np.bincount(owners, minlength=parts)) <= 1


@pytest.mark.parametrize("failing", [0, 2])
def test_a_part_that_fails_is_an_error_and_spoils_no_later_job(failing):
    with pytest.raises(RuntimeError, match="visit"):
        run(3, 10, failing)
    assert (run(3, 10)[0] == 1).all()


def test_callers_on_several_threads_do_not_mix_their_jobs():
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda count: run(3, count)[0], range(100, 3000))
    assert all((visits == 1).all() for visits in found)


def test_the_limit_on_threads_holds_and_changes_no_answer():
    values = np.random.default_rng(0).normal(size=(500, 200))
    for threads in (1, 3):
        with limit_threads(threads):
            assert parts_for(100, 100 * MIN_OPERATIONS_A_PART) == threads
            assert parts_for(100, MIN_OPERATIONS_A_PART) == 1
            np.testing.assert_allclose(masked_median(values), np.median(values, axis=0))


def test_idle_helpers_go_to_sleep():
    run(3, 10)

    def is_idle():
        before = time.process_time()
        time.sleep(0.1)
        return time.process_time() - before < 0.02

    assert any(is_idle() for _ in range(100))


def test_sleeping_helpers_wake_for_the_next_job():
    run(3, 10)
    for _ in range(3):
        time.sleep(0.2)
        meet(3, 3, np.zeros(1, np.int64), met := np.zeros(3, bool))
        assert met.all()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_child_has_a_crew_of_its_own():
    run(2, 10)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert (pool.apply_async(run, (2, 10)).get(timeout=120)[0] == 1).all()

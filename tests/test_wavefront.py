"""The order in which chunks pass through stages."""

import threading
import time

import numpy as np
import pytest

from modern.engine.workers import Workers
from modern.inference.bayes.wavefront import advance, under_way


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize(("chunks", "stages"), [(1, 1), (1, 4), (30, 1), (30, 4)])
def test_each_task_runs_once_and_after_all_that_it_needs(threads, chunks, stages):
    pauses = np.random.default_rng(0).exponential(3e-4, (chunks, stages))
    done, early = np.zeros((chunks, stages), int), []

    def work(chunk, stage):
        retired = max(chunk + 1 - under_way(threads), 0)
        if not (done[: chunk + 1, :stage].all() and done[:retired].all()):
            early.append((chunk, stage))
        time.sleep(pauses[chunk, stage])
        done[chunk, stage] += 1

    with Workers(threads) as workers:
        advance(workers, work, chunks, stages)
    assert (done == 1).all()
    assert early == []


def test_the_threads_work_at_the_same_time():
    meeting, met = threading.Barrier(3), []
    with Workers(3) as workers:
        advance(workers, lambda *_: met.append(meeting.wait(30)), 3, 2)
    assert sorted(met) == [0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize("failing", range(4))
def test_a_failure_stops_the_others_and_reaches_the_caller(failing):
    begun = []

    def work(chunk, stage):
        begun.append(chunk)
        time.sleep(1e-3)
        if (chunk, stage) == (failing, 1):
            raise MemoryError

    with Workers(3) as workers, pytest.raises(MemoryError):
        advance(workers, work, 100, 3)
    assert max(begun) < failing + under_way(3)

"""What workers are sent, when they are called at all, and what their failures cost."""

import os
import pickle
import signal
import time
from concurrent.futures import BrokenExecutor, Executor, Future
from functools import partial

import numpy as np
import pandas as pd
import pytest

import greymilp as gm
from greymilp.budget import Budget
from greymilp.driver import batches
from greymilp.driver.crew import Crew
from greymilp.driver.prepare import task_of
from greymilp.driver.requests import Request, Subject
from greymilp.driver.workers import Workers
from greymilp.modeling.model import data_of
from greymilp.options import Options
from greymilp.robust.pessimistic.solve import solve_with_ties
from tests.driver.test_stopping import posix_only
from tests.results.test_cases import plant

LOADS = np.linspace(60, 140, 41)
YEARS = pd.DataFrame({"load": LOADS, "fuel": 2.0})


def cost(size, loads=LOADS):
    return 10 * size + 30 * np.maximum(loads - size, 0)


class Mailbox(Executor):
    """Runs each batch at once, as two workers in turn that each remember only their own mail."""

    def __init__(self, monkeypatch, failures=()):
        self.batches, self._monkeypatch, self._failures = [], monkeypatch, dict(failures)
        self._memories = [type(batches._subjects)() for _ in range(2)]

    def submit(self, function, *arguments):
        future = Future()
        self.batches += pickle.loads(pickle.dumps(arguments))
        if arguments and (error := self._failures.get(len(self.batches))):
            future.set_exception(error)
        else:
            self._monkeypatch.setattr(batches, "_subjects", self._memories[len(self.batches) % 2])
            future.set_result(function(*self.batches[len(self.batches) - len(arguments) :]))
        return future

    @property
    def points(self):
        return sum(len(request.points) for batch in self.batches for request in batch.requests)


def test_a_short_job_stays_here(monkeypatch, tune):
    tune(seconds_before_workers=600)
    monkeypatch.setattr(Crew, "_start_processes", lambda _: pytest.fail("processes were started"))
    executor = Mailbox(monkeypatch)
    for where in ({"workers": 2}, {"executor": executor}):
        assert gm.sweep(plant(), scenarios=YEARS[:5], **where).objectives == pytest.approx(
            10 * LOADS[:5]
        )
        assert gm.sensitivity(plant(), steps=2, **where).proven
    assert not executor.batches


def test_a_job_that_grows_long_is_handed_over_with_what_is_done(monkeypatch, tune):
    tune(seconds_before_workers=1e-9)
    executor, model, here = Mailbox(monkeypatch), plant(), []

    def slow(task, points, budget, watch):
        found = solve_with_ties(task, points[:3], Budget(), watch)
        here.append(len(points))
        while not budget.is_spent:
            time.sleep(0.01)
        whole = type(found).blank(task.table, points, "branch")
        whole.put(slice(3), found)
        return whole

    solve = Subject.solve
    monkeypatch.setattr(
        Subject,
        "solve",
        lambda own, *rest: solve(own if here else Subject(slow, own.task, own.uncertainty), *rest),
    )
    found = gm.sweep(model, scenarios=YEARS, executor=executor, workers=2)
    assert found.objectives == pytest.approx(10 * LOADS)
    assert (here, executor.points) == ([41], 38)


def test_each_worker_gets_the_model_once_for_many_plans(monkeypatch, tune):
    tune(seconds_before_workers=0)
    model, executor = plant(), Mailbox(monkeypatch)
    task, known = task_of(model, Options("branch")), data_of(model).uncertainty()
    pool, sizes = Workers(solve_with_ties, 2, executor, False), [90.0, 100.0, 120.0]
    plans, points = [np.array([size]) for size in sizes], YEARS.to_numpy()
    with pool.assembled():
        alone = [pool.solve(task, points, Budget(), plan, known) for plan in plans]
        together = pool.solve_plans(task, points, plans, Budget(), known)
    for size, found in zip(sizes * 2, alone + together, strict=True):
        assert found.objectives == pytest.approx(cost(size))
    assert len(executor.batches) >= 8
    assert sum(batch.subject is not None for batch in executor.batches) == 2


def test_a_worker_that_lacks_the_model_is_sent_it(monkeypatch, tune):
    tune(seconds_before_workers=0)
    executor = Mailbox(monkeypatch)  # it has two workers, and we take it to have one
    found = gm.sweep(plant().fix({"size": 100}), scenarios=YEARS, executor=executor, workers=1)
    assert found.objectives == pytest.approx(cost(100))
    assert [batch.subject is not None for batch in executor.batches[:3]] == [True, False, True]


@pytest.mark.parametrize(
    ("failures", "message"),
    [
        ({3: MemoryError()}, "tried again"),
        ({3: BrokenExecutor("killed")}, "this process does the rest"),
        (dict.fromkeys(range(3, 99), OSError("gone")), "this process does the rest"),
    ],
)
def test_what_a_failed_worker_leaves_is_solved_once_more(failures, message, monkeypatch, tune):
    tune(seconds_before_workers=0)
    solved, solve = [], Subject.solve

    def counted(own, request, *rest):
        solved.extend(request.points[:, 0])
        return solve(own, request, *rest)

    monkeypatch.setattr(Subject, "solve", counted)
    executor = Mailbox(monkeypatch, failures)
    with pytest.warns(gm.GreyMilpWarning) as caught:
        found = gm.sweep(plant(), scenarios=YEARS, executor=executor, workers=2)
    assert message in str(caught[-1].message)
    assert found.objectives == pytest.approx(10 * LOADS)
    assert sorted(solved) == LOADS.tolist()


def die_once(marker, task, points, budget, watch):
    if points[-1] == 1 and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return solve_with_ties(task, points, budget, watch)


@posix_only
def test_a_killed_process_is_replaced(tmp_path, tune):
    tune(seconds_before_workers=0)
    pool = Workers(partial(die_once, tmp_path / "died"), 2, None, False)
    task, thetas = task_of(plant(), Options("branch")), np.linspace(0, 1, 41)
    with pytest.warns(gm.GreyMilpWarning, match="A worker failed"), pool.assembled():
        found = pool.solve(task, thetas, Budget())
    assert found.objectives == pytest.approx(10 * LOADS)


@pytest.mark.parametrize("workers", [2, 8])
@pytest.mark.parametrize(
    "requests",
    [
        [Request(np.linspace(0, 1, 1001))],
        [Request(np.zeros((500, 2)))],
        [Request(np.linspace(0, 1, 11), entry) for entry in range(300)],
        [Request(np.linspace(0, 1, 101), entry) for entry in range(3)],
    ],
    ids=["line", "scenarios", "many lines", "three lines"],
)
def test_batches_keep_workers_busy_to_the_end(requests, workers):
    subject = Subject(solve_with_ties, task_of(plant(), Options("branch")))
    backlog, ends, seen = batches.Backlog(subject, requests, False), np.zeros(workers), set()
    while backlog.waiting:
        worker = ends.argmin()
        for number, places in backlog.pop_batch(workers, 0.1):
            ends[worker] += len(places)
            seen |= {(number, place) for place in places.tolist()}
    assert len(seen) == ends.sum() == backlog.total
    assert ends.max() <= 1.2 * ends.mean()

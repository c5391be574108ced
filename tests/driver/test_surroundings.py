"""Calls from threads, daemons and deleted folders, and executors or parents that go away."""

import multiprocessing
import os
import subprocess
import sys
import time
import warnings
from concurrent import futures
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import cvxpy
import psutil
import pytest
import threadpoolctl

import greymilp as gm
from greymilp.lp import scheduler
from greymilp.search import whole
from tests.benchmarks.families import interdiction
from tests.driver.test_stopping import posix_only, wait_for_cbc
from tests.support.known import ROOT, case

PAPER_OPTIMUM = pytest.approx(-66.625)


def test_verify_never_touches_the_warning_filters(monkeypatch):
    model, point = case("zhang_2009"), {"x": 32.375, "y": 1.875}
    assert gm.verify(model, point, 1).ok  # imports may add filters
    before, during = list(warnings.filters), []
    clarabel = cvxpy.reductions.solvers.conic_solvers.clarabel_conif.CLARABEL
    solve = clarabel.solve_via_data

    def spy(*arguments, **options):
        during.append(list(warnings.filters))
        return solve(*arguments, **options)

    monkeypatch.setattr(clarabel, "solve_via_data", spy)
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(lambda _: gm.verify(model, point, 1).ok, range(16)))
    assert [*during, warnings.filters] == [before] * 17


def test_verify_does_not_warn_of_an_inaccurate_attempt(monkeypatch):
    module = sys.modules["greymilp.analysis.verifying.regret"]
    beyond_reach = dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), 1e-300)
    monkeypatch.setattr(module, "_CLARABEL_ATTEMPTS", (beyond_reach,))
    with pytest.raises(gm.SolverError, match="optimal_inaccurate"):
        gm.verify(case("zhang_2009"), {"x": 32.375, "y": 1.875}, 1)


@posix_only
def test_a_deleted_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tmp_path.rmdir()
    model = case("zhang_2009")
    assert gm.solve(model, theta=1, method="milp", certify=False).objective == PAPER_OPTIMUM
    with pytest.warns(gm.GreyMilpWarning, match="deleted working folder"):
        assert gm.solve(model, steps=4, workers=2).objective == PAPER_OPTIMUM


def test_workers_inside_a_daemon_process(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with pytest.warns(gm.GreyMilpWarning, match="workers=2 has no effect.*daemon") as caught:
        assert gm.sweep(case("zhang_2009"), steps=4, workers=2).best.objective == PAPER_OPTIMUM
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("ignore:::distributed", "ignore:::tornado", "ignore::ResourceWarning")
def test_a_dask_client_without_workers_and_one_that_is_closed(tune):
    from distributed import Client

    tune(seconds_before_workers=0)
    web = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    client = Client(processes=False, n_workers=0, dashboard_address=None, scheduler_kwargs=web)
    with client, pytest.warns(gm.GreyMilpWarning, match="no workers left.*this process does"):
        assert gm.sweep(case("zhang_2009"), steps=4, executor=client).proven
    with pytest.raises(gm.SolverError, match="Start a new one"):
        gm.sweep(case("zhang_2009"), steps=4, executor=client)


def test_an_executor_that_cancels_its_work():
    class Cancelling(Executor):
        def submit(self, *arguments):
            (future := Future()).cancel()
            return future

    with pytest.raises(gm.SolverError, match="cancelled"):
        gm.sweep(case("zhang_2009"), steps=1, executor=Cancelling(), time_limit=30)


def test_each_wait_for_workers_is_short_enough_for_ctrl_c_on_windows(monkeypatch, tune):
    tune(seconds_before_workers=0)
    waits, as_completed = [], futures.as_completed

    def spy(running, timeout=None):
        waits.append(timeout)
        return as_completed(running, timeout)

    monkeypatch.setattr(futures, "as_completed", spy)
    with ThreadPoolExecutor(1) as pool:
        assert gm.sweep(case("zhang_2009"), steps=4, executor=pool).proven
    assert max(waits) <= 0.5


@posix_only
def test_workers_end_with_a_killed_parent(tmp_path):
    gm.write(interdiction(12, 0), tmp_path / "hard.json")
    (scratch := tmp_path / "scratch").mkdir()
    command = [sys.executable, "-m", "greymilp", "sweep", "--workers", "2", "--method", "milp"]
    with psutil.Popen(
        [*command, tmp_path / "hard.json"],
        cwd=ROOT,
        env=os.environ | {"TMPDIR": str(scratch)},
        stderr=subprocess.DEVNULL,
    ) as parent:
        try:
            wait_for_cbc(parent)
        finally:
            left = parent.children(recursive=True)
            parent.kill()
    for _ in range(300):
        if not (left := [process for process in left if is_alive(process)]):
            break
        time.sleep(0.1)
    for process in left:
        process.kill()
    assert not left
    assert not list(scratch.iterdir())


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_blas_has_one_thread_during_a_solve_and_its_own_number_after(monkeypatch):
    if not scheduler._libraries().select(user_api="blas").info():
        pytest.skip("This BLAS has no setting.")

    def threads():
        ours = scheduler._libraries().select(user_api="blas")
        return {library["num_threads"] for library in ours.info()}

    during, prove = [], whole.prove
    monkeypatch.setattr(whole, "prove", lambda *given: (during.append(threads()), prove(*given)))
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threads()
        gm.solve(case("zhang_2009"), theta=1, method="branch")
        assert (during, threads()) == ([{1}], before)

"""`solver=` with solvers other than CBC, and the user's own HiGHS beside ours."""

import gc
import os
import shutil
import subprocess
import sys
import textwrap
import threading
import weakref
from types import SimpleNamespace

import highspy
import numpy as np
import pulp
import pytest
from scipy import sparse

import greymilp as gm
from greymilp.budget import Budget
from greymilp.lp import pulp_milp
from tests.benchmarks.families import dense
from tests.support.known import ROOT, case

PAPER_OPTIMUM = pytest.approx(-66.625)
IS_PULP_3 = hasattr(pulp, "LpStatus")


@pytest.fixture(autouse=True)
def no_scheduler_is_passed_on():
    yield
    highspy.Highs.resetGlobalScheduler(True)


def milp_optimum(solver, **options):
    """Without the proof, only the solver can have found the point."""
    model = case("zhang_2009")
    return gm.solve(
        model, theta=1, method="milp", solver=solver, certify=False, **options
    ).objective


def users_highs_solves(threads):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", threads)
    highs.maximize(highs.addVariable(0, 3))
    return highs.getModelStatus() == highspy.HighsModelStatus.kOptimal


@pytest.mark.skipif(not shutil.which("glpsol"), reason="needs GLPK")
@pytest.mark.parametrize(
    ("ours", "its_own"), [(33.3, None), (1.4, None), (None, 2.5), (None, None)]
)
def test_glpk_gets_whole_seconds(ours, its_own):
    solver = pulp.GLPK_CMD(msg=False, timeLimit=its_own)
    assert milp_optimum(solver, time_limit=ours) == PAPER_OPTIMUM


def test_highs_as_the_solver_may_choose_its_threads():
    assert users_highs_solves(threads=2)
    for threads in (4, 1, 3):
        assert milp_optimum(pulp.HiGHS(msg=False, threads=threads)) == PAPER_OPTIMUM


@pytest.mark.parametrize(
    "call",
    [
        lambda: gm.solve(case("zhang_2009"), theta=1).objective == PAPER_OPTIMUM,
        lambda: gm.sweep(case("bj_jointc1_infeasible"), steps=1)[0].conflict,
        lambda: gm.value_range(case("zhang_2009"), steps=4, searches=1).best.proven,
        lambda: any(m.proven for m in gm.to_pulp(dense(4, 0), 1).big_ms),
    ],
    ids=["solve", "diagnosis", "value_range", "to_pulp"],
)
def test_the_users_highs_runs_before_and_after_ours(call):
    assert call()
    assert users_highs_solves(threads=5)
    assert call()
    assert users_highs_solves(threads=3)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forking_after_highs_and_solving_inside_its_callback():
    # In a process of its own, since a fault here is a hang or a crash.
    script = textwrap.dedent("""
        import multiprocessing, highspy, pulp, greymilp as gm
        from concurrent.futures import ProcessPoolExecutor
        from tests.support.known import case

        model, fork = case("zhang_2009"), multiprocessing.get_context("fork")
        solver = pulp.HiGHS(msg=False, threads=4)
        options = {"thetas": [1], "method": "milp", "solver": solver, "certify": False}

        def sweep_in_a_fork():
            with ProcessPoolExecutor(1, fork) as pool:
                print(gm.sweep(model, executor=pool, time_limit=20, **options).objectives[0])

        gm.sweep(model, **options)
        sweep_in_a_fork()
        gm.to_pulp(model, 1).solve(solver)
        sweep_in_a_fork()

        found = set()
        def callback(*arguments):
            found.add(gm.solve(model, theta=1, method="branch").objective)
        events = [highspy.cb.HighsCallbackType.kCallbackMipImprovingSolution]
        solver = pulp.HiGHS(msg=False, callbackTuple=(callback, None), callbacksToActivate=events)
        gm.to_pulp(model, 1).solve(solver)
        print(*found)
    """)
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, timeout=120)
    assert list(map(float, printed.split())) == [PAPER_OPTIMUM] * 3


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_inherits_no_scheduler():
    # HiGHS refuses another number of threads for as long as it has a scheduler.
    script = textwrap.dedent("""
        import os, highspy, greymilp

        def runs(threads):
            highs = highspy.Highs()
            highs.silent()
            highs.setOptionValue("threads", threads)
            return highs.run() == highspy.HighsStatus.kOk

        assert runs(4) and not runs(2)
        if not os.fork():
            os._exit(0 if runs(2) else 1)
        assert os.wait()[1] == 0
    """)
    assert subprocess.run([sys.executable, "-c", script], timeout=120, check=False).returncode == 0


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_importing_solving_and_forking_inside_a_callback_leave_its_scheduler():
    script = textwrap.dedent("""
        import os, highspy

        def callback(kind, message, output, reply, data):
            if threads := highs.getThreadSchedulerNumThreads():
                highs.stopCallbackInt(kind)
                import greymilp as gm
                model = gm.read("examples/zhang_2009.toml")
                print(gm.solve(model, theta=1).objective, flush=True)
                if not os.fork():
                    os._exit(highs.getThreadSchedulerNumThreads())
                print(threads, os.wait()[1], highs.getThreadSchedulerNumThreads())

        highs = highspy.Highs()
        highs.setOptionValue("log_to_console", False)
        highs.setOptionValue("threads", 2)
        highs.addVariable(0, 3, obj=-1)
        highs.setCallback(callback, None)
        highs.startCallback(highspy.cb.HighsCallbackType.kCallbackLogging)
        highs.run()
        print(highs.getObjectiveValue())
    """)
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, timeout=120)
    assert list(map(float, printed.split())) == [PAPER_OPTIMUM, 2, 0, 2, -3]


def test_a_solve_keeps_no_local_of_its_caller_alive():
    def caller(*arguments):
        local = np.zeros(3)
        alive = weakref.ref(local)
        gm.solve(case("zhang_2009"), theta=1, method="branch")
        del local
        return alive()

    assert caller() is None


class IdleHighs(pulp.HiGHS):
    def callSolver(self, lp, **options):
        pass


class Idle(pulp.LpSolver):
    def available(self):
        return True

    def actualSolve(self, lp, **options):
        if IS_PULP_3:
            return pulp.LpStatusNotSolved
        return pulp.LpSolveStats(status=pulp.LpSolveStatus.NotSolved, has_solution=False)


@pytest.mark.parametrize("method", ["auto", "milp"])
@pytest.mark.parametrize("kind", [IdleHighs, Idle])
def test_a_solver_that_did_not_run_is_an_error(kind, method):
    with pytest.raises(gm.SolverError, match=f"{kind.__name__} returned without solving"):
        gm.solve(case("zhang_2009"), theta=1, method=method, solver=kind(msg=False))


@pytest.mark.parametrize("name", ["HiGHS", "SCIP_PY"])
def test_a_solver_that_stops_at_its_own_limit_is_no_error(name):
    solver = pulp.getSolver(name, msg=False, timeLimit=1e-9)
    assert gm.solve(dense(8, 0), theta=1, method="milp", solver=solver).status == "optimal"


class NativeModel:
    def __init__(self):
        self.solves, self.freed, self.lock = 0, False, threading.Lock()  # cannot be pickled


class MockGurobi(pulp.HiGHS):
    """Keeps and frees its model as `pulp.GUROBI` does."""

    def __init__(self):
        super().__init__(msg=False)
        self.model, self.init_gurobi, self.env, self.manage_env = None, False, None, True

    def actualSolve(self, lp, **options):
        if not self.init_gurobi:
            self.model, self.env, self.init_gurobi = NativeModel(), NativeModel(), True
        self.model.solves += 1
        return super().actualSolve(lp, **options)

    def __del__(self):
        if self.init_gurobi:
            self.model.freed = self.env.freed = True


def test_a_used_gurobi_keeps_its_model():
    solver = MockGurobi()
    gm.to_pulp(case("zhang_2009"), 0).solve(solver)
    assert milp_optimum(solver) == PAPER_OPTIMUM
    gc.collect()
    assert (solver.model.solves, solver.model.freed, solver.env.freed) == (1, False, False)


def test_a_solver_keeps_the_session_that_it_closes_when_collected():
    class WithSession(pulp.HiGHS):
        def __del__(self):
            self.session.freed = True

    solver = WithSession(msg=False)
    solver.session = NativeModel()
    assert milp_optimum(solver) == PAPER_OPTIMUM
    gc.collect()
    assert not solver.session.freed


@pytest.mark.skipif(not IS_PULP_3, reason="PuLP 4 tells of the point")
def test_gurobis_point_at_a_solution_limit_is_used():
    class AtLimit(MockGurobi):
        def actualSolve(self, lp):
            super().actualSolve(lp)
            lp.solverModel = SimpleNamespace(SolCount=1, Status=10)
            lp.assignStatus(pulp.LpStatusNotSolved)
            return pulp.LpStatusNotSolved

    assert milp_optimum(AtLimit()) == PAPER_OPTIMUM


def test_build_adds_up_repeated_entries_and_drops_zeros():
    matrix = sparse.csr_array(([1.0, 2.0, 0.0, 4.0], [0, 0, 1, 1], [0, 3, 4, 4]), shape=(3, 2))
    relation, rhs, cost = np.array([-1, 1, 0]), np.array([5.0, 6.0, 0.0]), np.array([0.0, 7.0])
    milp = pulp_milp.Milp(matrix, relation, rhs, cost, np.zeros(2), np.ones(2), cost > 0)
    problem, _ = pulp_milp.build(milp, Budget(), maximize=True)

    def terms(expression):
        return {variable.name: value for variable, value in expression.items()}

    rows = [(terms(row), row.sense, -row.constant) for row in problem.constraints()]
    assert rows == [({"v0": 3}, -1, 5), ({"v1": 4}, 1, 6), ({}, 0, 0)]
    assert terms(problem.objective) == {"v1": -7}

"""Time limits, Ctrl-C and a dead CBC: what is kept, and that nothing is left behind."""

import math
import os
import signal
import subprocess
import sys
import tempfile
import time

import numpy as np
import psutil
import pulp
import pytest

import greymilp as gm
from greymilp.budget import Budget
from greymilp.lp import pulp_milp
from tests.benchmarks.baselines import scip_sos1
from tests.benchmarks.families import dense, hourly_market, interdiction, large_sparse
from tests.support.known import ROOT, case

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and a shell")


def stop_after(monkeypatch, readings, interrupt=False):
    """Replace the clock by a count of its readings, so that the stop is the same on each run."""
    left, presses = iter(range(readings)), iter([interrupt])

    def remaining(self):
        if next(left, None) is not None:
            return 1e6
        if next(presses, False):
            signal.raise_signal(signal.SIGINT)
        return 0.0

    monkeypatch.setattr(Budget, "remaining", remaining)


@pytest.mark.parametrize("model", [dense(30, 0), hourly_market(24, 0)], ids=lambda m: m.name)
def test_a_stopped_search_brackets_the_optimum(model, monkeypatch):
    optimum, statuses = scip_sos1(model, 0.5)[1], set()
    for readings in (0, 3, 20, 60, 450, 520):
        stop_after(monkeypatch, readings)
        solution = gm.solve(model, theta=0.5, method="branch", time_limit=1)
        statuses.add(solution.status)
        assert solution.bound >= optimum - 1e-6
        if solution.status == "feasible":
            assert solution.objective <= optimum + 1e-6
            assert math.isfinite(solution.bound)
            assert "time limit" in solution.reason
            assert gm.verify(model, solution).ok
    assert statuses >= {"unknown", "feasible"}


@pytest.mark.parametrize("interrupt", [False, True], ids=["time_limit", "ctrl_c"])
def test_a_stopped_sweep_keeps_its_finished_points(interrupt, monkeypatch):
    model = dense(30, 0)
    whole = gm.sweep(model, steps=200).objectives
    stop_after(monkeypatch, 500, interrupt)
    curve = gm.sweep(model, steps=200, time_limit=1)
    done = np.array([status == "optimal" for status in curve.statuses])
    assert 0 < done.sum() < 201
    assert curve.stopped
    assert ("interrupted" if interrupt else "time limit") in str(curve)
    np.testing.assert_allclose(curve.objectives[done], whole[done], rtol=1e-9)
    assert all(point.bound >= value - 1e-6 for point, value in zip(curve, whole, strict=True))

    stop_after(monkeypatch, 500, interrupt)
    best = gm.solve(model, steps=200, time_limit=1)
    assert best.status == "feasible"
    assert best.objective - 1e-6 <= whole.max() <= best.bound + 1e-6


@pytest.mark.parametrize("method", ["auto", "milp", "vertex", "branch"])
def test_no_time_at_all(method):
    solution = gm.solve(case("zhang_2009"), method=method, time_limit=0)
    assert (solution.status, solution.objective, solution.bound) == ("unknown", None, math.inf)


def test_a_large_sparse_model_returns_at_its_limit():
    solution = gm.solve(large_sparse(2000, 0), theta=0.5, time_limit=1)
    assert not solution.status.proven
    assert "time limit" in solution.reason


def fake_cbc(tmp_path, monkeypatch, script):
    """Stand in for CBC with a shell script. Return the folder for temporary files."""
    path = tmp_path / "cbc"
    path.write_text(f"#!/bin/sh\necho $$ > '{tmp_path}/pid'\n{script}\n")
    path.chmod(0o755)
    monkeypatch.setattr(pulp_milp, "_cbc", lambda nodes: pulp.COIN_CMD(path=str(path), msg=False))
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    return scratch


@posix_only
def test_a_dead_cbc(tmp_path, monkeypatch):
    scratch = fake_cbc(tmp_path, monkeypatch, "kill -9 $$")
    with pytest.raises(gm.SolverError, match="CBC crashed or was killed"):
        gm.solve(case("zhang_2009"), theta=1, method="milp")
    with pytest.warns(gm.GreyMilpWarning, match="went on with 'branch'"):
        solution = gm.solve(case("zhang_2009"), theta=1)
    assert (solution.objective, solution.method) == (pytest.approx(-66.625), "branch")
    assert not list(scratch.iterdir())


@posix_only
def test_a_cbc_that_ignores_its_limit_is_killed(tmp_path, monkeypatch):
    scratch = fake_cbc(tmp_path, monkeypatch, "while true; do sleep 0.1; done")
    solution = gm.solve(case("zhang_2009"), theta=1)
    assert (solution.status, solution.method) == ("optimal", "branch")
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))
    assert not list(scratch.iterdir())


def test_a_temporary_folder_with_a_space(tmp_path, monkeypatch):
    (tmp_path / "my files").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "my files"))
    solution = gm.solve(case("zhang_2009"), theta=1, method="milp", certify=False)
    assert solution.objective == pytest.approx(-66.625)


@posix_only
@pytest.mark.parametrize(
    ("arguments", "sign"),
    [
        (["solve", "--theta", "0.5"], signal.SIGINT),
        (["solve", "--theta", "0.5"], signal.SIGTERM),
        (["sweep", "--workers", "2"], signal.SIGINT),
    ],
)
def test_a_signal_to_python_alone_leaves_no_cbc_and_no_file(arguments, sign, tmp_path):
    gm.write(interdiction(12, 0), tmp_path / "hard.json")
    (scratch := tmp_path / "scratch").mkdir()
    command = [sys.executable, "-m", "greymilp", *arguments, "--method", "milp"]
    with psutil.Popen(
        [*command, tmp_path / "hard.json"],
        cwd=ROOT,
        env=os.environ | {"TMPDIR": str(scratch)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A shell starts background jobs with Ctrl-C ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            solvers = wait_for_cbc(process)
            process.send_signal(sign)
            _, errors = process.communicate(timeout=60)
        finally:
            if process.poll() is None:
                process.kill()
    assert (process.returncode, "Traceback" in errors) == (3, False)
    assert not [cbc for cbc in solvers if cbc.is_running() and cbc.status() != "zombie"]
    assert not list(scratch.iterdir())


def wait_for_cbc(process):
    for _ in range(1200):
        if found := [p for p in process.children(recursive=True) if "cbc" in p.name()]:
            return found
        time.sleep(0.05)
    raise AssertionError("CBC never started")


@pytest.mark.parametrize("stop", ["limit", "ctrl_c"])
def test_a_sweep_that_is_stopped_at_once_keeps_its_start(stop, monkeypatch):
    model = gm.Model("slots")
    demand = model.add_parameter("demand", gm.Grey(2, 6))
    x, y = model.leader.add_variable("x", 0, 10), model.follower.add_variable("y")
    model.leader.maximize(3 * y - x)
    model.follower.maximize(y)
    model.follower.add_constraint(y <= x)
    model.follower.add_constraint(y <= demand)
    options, remaining = {"start": {"x": 5}}, Budget.remaining

    def interrupted(self):
        if not self.is_interrupted:
            signal.raise_signal(signal.SIGINT)
        return remaining(self)

    if stop == "limit":
        options["time_limit"] = 0
    else:
        monkeypatch.setattr(Budget, "remaining", interrupted)
    earned = [3 * min(5, demand) - 5 for demand in (2, 4, 6)]
    for where in ({"steps": 2}, {"scenarios": [{"demand": d} for d in (2, 4, 6)]}):
        found = list(gm.sweep(model, **where, **options))
        assert [point.objective for point in found] == pytest.approx(earned)
        assert {point.status for point in found} == {"feasible"}
    assert gm.solve(model, steps=2, **options).objective == pytest.approx(max(earned))

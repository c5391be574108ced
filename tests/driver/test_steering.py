"""Steering a long solve: the gap, a start, the live line and Ctrl-C."""

import json
import os
import re
import signal
import sys
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import greymilp as gm
from greymilp.budget import Budget, BudgetSpentError
from greymilp.cli import commands
from greymilp.lp import pulp_milp
from greymilp.search import progress, whole
from tests.benchmarks.applied import battery, facilities, farms, max_flow, reservoir
from tests.benchmarks.baselines import scip_sos1
from tests.benchmarks.families import dense
from tests.driver.test_stopping import posix_only, stop_after
from tests.support.known import case

HARD = battery(48, 0)  # no proof in minutes. Its leader minimises
# The paper's example at θ = 0.5: the follower takes y = (198 − 7.5 x) / 3.5, and the leader
# gets −3.5 x − 1.5 y.
PAPER = case("zhang_2009")


def command(tmp_path, model, line):
    gm.write(model, path := tmp_path / "model.json")
    name, *flags = line.split()
    return CliRunner().invoke(commands, [name, str(path), *flags])


def assert_within(solution, optimum, gap):
    low, high = sorted([solution.objective, solution.bound])
    assert low - 1e-6 <= optimum <= high + 1e-6
    assert solution.gap == pytest.approx((high - low) / abs(solution.objective))
    assert solution.gap <= gap
    assert solution.status == "feasible" or solution.objective == pytest.approx(optimum)


@pytest.mark.parametrize("method", ["auto", "milp", "branch", "vertex"])
def test_a_gap_is_met_at_one_theta_and_over_a_grid(method):
    model = dense(5, 1) if method == "vertex" else battery(6, 0)
    optima = [scip_sos1(model, theta)[1] for theta in (0, 0.5, 1)]
    alone = gm.solve(model, theta=0.5, gap=0.3, method=method)
    assert_within(alone, optima[1], 0.3)
    if method != "vertex":
        assert (alone.status, "within the gap" in alone.reason) == ("feasible", True)
    curve = gm.sweep(model, steps=2, gap=0.3, method=method)
    assert not curve.stopped
    for point, optimum in zip(curve, optima, strict=True):
        assert_within(point, optimum, 0.3)
    best = max(optima) if model.leader.sense == "maximize" else min(optima)
    assert_within(gm.solve(model, steps=2, gap=0.3, method=method), best, 0.3)


@pytest.mark.parametrize("gap", [-0.1, 1, "1%", True, float("nan")])
def test_a_bad_gap(gap):
    with pytest.raises(gm.OptionError, match="gap"):
        gm.solve(PAPER, gap=gap)


@pytest.mark.parametrize("line", ["solve --theta 0.5", "solve --steps 2", "sweep --steps 2"])
def test_the_command_exits_with_0_only_if_the_gap_is_met(line, tmp_path, monkeypatch):
    met = command(tmp_path, HARD, f"{line} --method branch --gap 0.5")
    assert (met.exit_code, "within the gap" in met.stdout) == (0, True)
    stop_after(monkeypatch, 200)
    assert command(tmp_path, HARD, f"{line} --method branch --gap 1e-4").exit_code == 3


@pytest.fixture
def only_the_start(monkeypatch):
    """Leave out the search that follows, so that the result shows what the start gave."""
    monkeypatch.setattr(whole, "prove", lambda *_: None)
    return lambda model, start: gm.solve(model, theta=0.5, method="branch", start=start)


def shop(integer_follower=False):
    """The follower buys up to the stock of three goods, 7 units in all. Each earns its number."""
    model = gm.Model("shop")
    stock = model.leader.add_variables("stock", 3, upper=4, integer=True)
    bought = model.follower.add_variables("bought", 3, integer=integer_follower)
    model.leader.add_constraint(sum(stock) <= 7)
    model.leader.maximize(bought[0] + 2 * bought[1] + 3 * bought[2])
    model.follower.maximize(sum(bought))
    for k in range(3):
        model.follower.add_constraint(bought[k] <= stock[k])
    return model, stock


def test_a_start_is_the_first_point(only_the_start):
    value = -3.5 * 10 - 1.5 * (198 - 75) / 3.5
    earlier = gm.solve(PAPER.fix({"x": 10}), theta=1)
    for start in ({"x": 10}, {PAPER.variable("x"): 10}, {"x": 10, "y": 1e6}, earlier):
        solution = only_the_start(PAPER, start)
        assert (solution.status, solution.objective) == ("feasible", pytest.approx(value))


@pytest.mark.parametrize("integer_follower", [False, True])
def test_a_start_from_a_collection_and_a_partial_one(integer_follower, only_the_start):
    model, stock = shop(integer_follower)
    assert only_the_start(model, {stock: [3, 2, 1]}).objective == 3 + 4 + 3
    assert only_the_start(model, {stock: 1 + 1e-7}).objective == 1 + 2 + 3
    assert only_the_start(model, {stock[0]: 4}).objective == 4 + 0 + 9


@pytest.mark.parametrize("method", ["auto", "milp", "branch", "vertex"])
def test_a_start_does_not_change_the_optimum(method):
    curve = gm.sweep(PAPER, steps=1, method=method, start={"x": 10})
    assert (curve.proven, curve[1].objective) == (True, pytest.approx(-66.625))
    solution = gm.solve(PAPER, theta=0.5, method=method, start={"x": 10})
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(-594 / 7))


@pytest.mark.parametrize(
    ("start", "words"),
    [
        ({"stock[0]": 4, "stock[1]": 4}, "infeasible, so it is not used. The rows conflict"),
        ({"stock[1]": 5}, "'stock[1]' is 5. Give it a whole number from 0 to 4."),
        ({"stock[1]": 0.5}, "'stock[1]' is 0.5"),
        ({"bought[0]": 1}, "no value to a variable of the leader's"),
        (gm.Solution(gm.Status.UNKNOWN), "has no point"),
    ],
)
@pytest.mark.parametrize("run", [gm.solve, gm.sweep])
def test_a_useless_start_gets_a_warning_at_the_users_line(run, start, words):
    one = {"theta": 0} if run is gm.solve else {"thetas": [0]}
    with pytest.warns(gm.GreyMilpWarning, match=re.escape(words)) as caught:
        result = run(shop()[0], method="branch", start=start, **one)
    assert [warning.filename for warning in caught] == [__file__]
    assert getattr(result, "best", result).objective == 2 * 3 + 3 * 4


def test_a_start_that_is_infeasible_at_some_theta():
    model, stock = shop()
    model.leader.add_constraint(stock[0] <= gm.Grey(0, 4))
    with pytest.warns(gm.GreyMilpWarning, match="infeasible at 3 of 5 theta"):
        assert gm.sweep(model, steps=4, start={stock[0]: 3}).proven


def test_a_bad_start(tmp_path):
    model, stock = shop()
    for start, words in [
        ({"stok[0]": 1}, "no variable 'stok[0]'. Did you mean 'stock[0]'?"),
        ({stock: [1, 2]}, "has shape (2,)"),
        ({stock[0]: None}, "The start of 'stock[0]' must be a number"),
        ([1, 2, 3], "a Solution or a dict"),
        (pd.Series({"stock[0]": 1}), "not a Series. Call its to_dict()."),
    ]:
        with pytest.raises(gm.OptionError, match=re.escape(words)):
            gm.solve(model, start=start)
    assert command(tmp_path, model, "solve --start stok[0]=1").exit_code == 2


@pytest.mark.usefixtures("only_the_start")
def test_the_commands_start(tmp_path):
    line = "solve --method branch --json --start stock[0]=4 --start stock[2]=1"
    assert json.loads(command(tmp_path, shop()[0], line).stdout)["objective"] == 4 + 4 + 3


@pytest.mark.parametrize("theta", [1, None])
def test_the_warning_of_a_dead_cbc_names_the_users_line(theta, monkeypatch):
    def crash(*_):
        raise gm.SolverError("CBC crashed.")

    monkeypatch.setattr(pulp_milp, "solve", crash)
    with pytest.warns(gm.GreyMilpWarning, match="went on") as caught:
        gm.solve(PAPER, theta=theta, steps=2)
    assert [warning.filename for warning in caught] == [__file__]


def test_ctrl_c_in_the_tree_leaves_the_best_point(tmp_path, monkeypatch):
    model = battery(10, 0)
    stop_after(monkeypatch, 150, interrupt=True)
    with pytest.raises(KeyboardInterrupt) as stop:
        gm.solve(model, theta=0.5, method="branch")
    solution = stop.value.solution
    assert (solution.status, "interrupted" in solution.reason) == ("feasible", True)
    assert_within(solution, scip_sos1(model, 0.5)[1], 1)
    assert gm.verify(model, solution).ok

    stop_after(monkeypatch, 150, interrupt=True)
    run = command(tmp_path, model, "solve --theta 0.5 --method branch")
    assert (run.exit_code, run.stdout) == (3, f"{solution}\n")


@pytest.mark.parametrize("method", ["auto", "milp"])
def test_ctrl_c_during_cbc_leaves_a_point_and_a_bound(method, monkeypatch, tune):
    def interrupt(*_):
        signal.raise_signal(signal.SIGINT)
        raise BudgetSpentError  # as when the solver has been killed

    monkeypatch.setattr(pulp_milp, "solve", interrupt)
    tune(auto_milp_seconds=600)
    with pytest.raises(KeyboardInterrupt) as stop:
        gm.solve(model := battery(6, 0), theta=0.5, method=method)
    assert_within(stop.value.solution, scip_sos1(model, 0.5)[1], 1)


@pytest.mark.parametrize(
    "model",
    [battery(24, 0), reservoir(52, 0), farms(40, 0), facilities(15, 0), max_flow(14, 0)],
    ids=lambda model: model.name,
)
def test_a_stopped_sweep_has_a_checked_point_at_every_theta(model, monkeypatch):
    stop_after(monkeypatch, 500)
    curve = gm.sweep(model, steps=40, time_limit=1)
    assert curve.stopped
    assert np.isfinite(curve.objectives).all()
    assert all(gm.verify(model, point).ok for point in curve[::40])


@pytest.fixture
def frames(monkeypatch, capsys):
    """Draw at every 20th reading of the clock, and never by the thread. Return what was drawn."""
    watches, start, draw = [], progress.Progress.__init__, progress.Progress._draw

    def register(watch):
        start(watch)
        watches.append(watch)

    def drawn(run, readings):
        count = iter(range(readings))

        def remaining(_):
            if (reading := next(count, None)) is not None and reading % 20 == 0:
                draw(watches[0])
            return 0.0 if reading is None else 1e6

        monkeypatch.setattr(Budget, "remaining", remaining)
        result, output = run(), capsys.readouterr()
        assert output.out == ""
        return result, [frame.rstrip() for frame in output.err.split("\r") if frame.strip()]

    monkeypatch.setattr(progress.Progress, "__init__", register)
    monkeypatch.setattr(progress, "TICK_SECONDS", 600)
    return drawn


def states(lines):
    found = (re.search(r"best ([\d.]+), bound ([\d.]+), gap ([\d.]+)%", line) for line in lines)
    return np.array([match.groups() for match in found if match], dtype=float)


def test_the_live_line_at_one_theta(frames):
    solution, lines = frames(lambda: gm.solve(HARD, theta=0.5, method="branch", progress=True), 300)
    best, bound, gap = states(lines).T
    assert all(re.match(r"\d+\.\d s", line) for line in lines)
    assert (np.diff(best) <= 0).all()
    assert (np.diff(bound) >= 0).all()
    assert bound[0] < bound[-1]
    assert gap == pytest.approx(100 * (best - bound) / best, abs=0.01)
    assert (best[-1], bound[-1]) == pytest.approx((solution.objective, solution.bound))


def test_a_sweeps_bar_moves_during_a_hard_theta_and_fits_80_columns(frames):
    _, lines = frames(lambda: gm.sweep(HARD, steps=10, progress=True), 600)
    waiting = [line for line in lines if line.startswith("0/11 ")]
    assert len(set(states(waiting)[:, 1])) > 1
    assert max(map(len, lines)) < 80


def test_the_live_line_of_the_range(frames):
    span, lines = frames(lambda: gm.value_range(PAPER, steps=4, searches=2, progress=True), 10**6)
    assert f"best {span.best.objective:.8g}" in lines[-1]


def test_the_line_is_drawn_while_the_solver_is_busy(monkeypatch):
    drawn, solve = threading.Event(), pulp_milp.solve
    monkeypatch.setattr(progress.Progress, "_draw", lambda _: drawn.set())

    def busy(*arguments):
        drawn.clear()
        assert drawn.wait(60)
        return solve(*arguments)

    monkeypatch.setattr(pulp_milp, "solve", busy)
    threads = threading.enumerate()
    assert gm.solve(PAPER, theta=1, method="milp", progress=True).method == "milp"
    assert [t for t in threading.enumerate() if t not in threads and "tick" in t.name] == []


def test_a_warning_does_not_land_in_the_live_line(capsys):
    with warnings.catch_warnings(action="always"):
        warnings.showwarning = lambda message, *_: print(message, file=sys.stderr)
        gm.solve(shop()[0], method="branch", start={"stock[0]": 4, "stock[1]": 4}, progress=True)
    assert "\rThe start is infeasible" in capsys.readouterr().err


@posix_only
def test_the_command_draws_on_a_terminal_even_if_it_has_no_size(tmp_path, monkeypatch):
    gm.write(PAPER, path := tmp_path / "model.json")
    reader, writer = os.openpty()
    with open(reader, "rb", 0) as screen, open(writer, "w") as terminal:
        monkeypatch.setattr(sys, "stderr", terminal)
        with pytest.raises(SystemExit, match="0"):
            commands(["solve", str(path), "--theta", "1", "--method", "branch"])
        print("end", file=terminal, flush=True)
        shown = b""
        while b"end" not in shown:
            shown += screen.read(4096)
    assert b"best -66.625, bound -66.625, gap 0.00%" in shown
    assert command(tmp_path, PAPER, "solve --theta 1 --method branch").stderr == ""

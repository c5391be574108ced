import csv
import io
import json
import math
import pickle
import signal
import threading
import time
from concurrent import futures
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import greymilp as gm
from greymilp import Grey
from greymilp.budget import Budget
from greymilp.driver.chain import solve_task
from greymilp.lp.highs import WarmLP
from greymilp.robust.pessimistic import solve as pessimistic
from tests.benchmarks.families import dense
from tests.support.known import ANSWERS, assert_outcome, case, model_of


@pytest.mark.parametrize("name", [name for name in ANSWERS if len(ANSWERS[name]) > 1])
def test_known_answers_on_the_papers_grid(name):
    curve = gm.sweep(case(name))
    assert curve.proven
    for answer in ANSWERS[name]:
        assert_outcome(curve[round(1000 * answer["theta"])], answer["status"], answer["objective"])


def test_the_papers_curve_has_its_closed_form():
    # Up to θ = 0.62, x = 0 and the second row gives y = 198 / (5 - 3θ).
    curve = gm.sweep(case("zhang_2009"))
    theta = curve.thetas[:620]
    np.testing.assert_allclose(curve.values["y"][:620], 198 / (5 - 3 * theta), rtol=1e-12)
    duals = [point.duals["c2"] for point in curve[:620]]
    np.testing.assert_allclose(duals, (3 - 2 * theta) / (5 - 3 * theta), rtol=1e-12)


def test_the_tree_is_shared(monkeypatch):
    solves, solve = [], WarmLP.solve
    monkeypatch.setattr(WarmLP, "solve", lambda *a, **k: solves.append(1) or solve(*a, **k))
    assert gm.sweep(dense(10, 0), time_limit=600).proven
    assert len(solves) < 200  # a loop needs over 1001


def test_a_basis_that_turns_singular():
    # (2θ - 1) x = 1 has no solution at θ = 1/2, and 1 / (2θ - 1) elsewhere.
    leader = {
        "variables": {"x": {"lower": None}},
        "maximize": "y",
        "constraints": ["[-1, 1] x = 1"],
    }
    follower = {"variables": {"y": {"lower": None}}, "maximize": "y", "constraints": ["y <= x"]}
    thetas = np.array([*np.linspace(0, 1, 101), 0.5 - 2**-30, 0.5 + 2**-40])
    curve = gm.sweep(model_of(leader, follower), thetas=thetas)
    assert [i for i, status in enumerate(curve.statuses) if status != "optimal"] == [50]
    assert curve.statuses[50] == "infeasible"
    regular = thetas != 0.5
    np.testing.assert_allclose(curve.objectives[regular], 1 / (2 * thetas[regular] - 1), rtol=1e-9)


def test_thetas_keep_the_users_order():
    curve = gm.sweep(case("ideal_below_critical"), thetas=[1, 0.25, 1, 0])
    assert curve.objectives.tolist() == [-2, -0.5, -2, 0]
    assert (curve.best.theta, curve.worst.theta, curve[-1].theta, len(curve)) == (0, 1, 0, 4)
    assert pickle.loads(pickle.dumps(curve))[1] == curve[1]
    with pytest.raises(IndexError):
        curve[4]


@pytest.mark.parametrize("thetas", [[], 0.5, [[0.5]], [0, 2], [math.nan], ["a"]])
def test_bad_thetas(thetas):
    with pytest.raises(gm.OptionError, match="thetas"):
        gm.sweep(case("zhang_2009"), thetas=thetas)


def test_best_and_worst_follow_the_leaders_sense():
    curve = gm.sweep(case("as_written"), steps=4)  # it minimises
    assert (curve.best.objective, curve.worst.objective) == pytest.approx((-3, 3))


def test_a_grid_without_an_optimum():
    nowhere = gm.solve(case("feasible_in_a_window"), steps=1)
    assert (nowhere.status, nowhere.theta) == ("infeasible", None)
    assert nowhere.reason.startswith("Every theta of the grid is infeasible")
    assert gm.solve(case("unbounded")).status == "unbounded"
    assert "infeasible  theta 0, 0.75 to 1" in str(gm.sweep(case("feasible_in_a_window"), steps=4))


@pytest.mark.parametrize(
    ("name", "theta", "value"),
    [
        ("peak_between_grid_points", (math.sqrt(193) - 7) / 24, (math.sqrt(193) + 1) / 8),
        ("jump_at_one_third", 1 / 3, 5),
    ],
)
def test_refine_finds_the_peak_from_ten_steps(name, theta, value):
    solution = gm.solve(case(name), steps=10, refine=True)
    assert (solution.theta, solution.objective) == pytest.approx((theta, value), abs=1e-6)


def test_refine_finds_the_edges_of_feasibility():
    # x <= 4 must reach both 6θ and 10 / (1 + 8θ).
    curve = gm.sweep(case("feasible_in_a_window"), steps=4, refine=True)
    feasible = curve.thetas[~np.isnan(curve.objectives)]
    assert (feasible[0], feasible[-1]) == pytest.approx((3 / 16, 2 / 3), abs=1e-8)


def assert_same_curve(model, **arguments):
    whole, split = gm.sweep(model, steps=50), gm.sweep(model, steps=50, **arguments)
    assert split.statuses == whole.statuses
    np.testing.assert_allclose(split.objectives, whole.objectives, rtol=1e-9)
    assert split.best.theta == whole.best.theta


def test_workers(tune):
    tune(seconds_before_workers=0)
    assert_same_curve(dense(10, 1), workers=2)


@pytest.mark.parametrize("name", ["feasible_in_a_window", "best_inside_the_box", "unbounded"])
def test_a_thread_pool(name, tune):
    tune(seconds_before_workers=0)
    with ThreadPoolExecutor(3) as pool:
        assert_same_curve(case(name), executor=pool)
        assert pool.submit(int).result() == 0  # it is the user's to shut down


@pytest.mark.filterwarnings("ignore:::distributed", "ignore:::tornado", "ignore::ResourceWarning")
def test_a_dask_cluster(tune):
    from distributed import Client, LocalCluster

    tune(seconds_before_workers=0)
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    web = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=web, **local) as cluster,
        Client(cluster) as client,
    ):
        assert_same_curve(dense(10, 1), executor=client.get_executor())
        assert_same_curve(case("feasible_in_a_window"), executor=client)


def test_a_broken_executor_is_a_solver_error():
    class Broken(ThreadPoolExecutor):
        def submit(self, *arguments):
            futures.wait([future := super().submit(math.sqrt, -1)])
            return future

    with Broken() as pool, pytest.raises(gm.SolverError, match="A worker failed"):
        gm.sweep(case("zhang_2009"), executor=pool)


def test_ctrl_c_reaches_running_threads(monkeypatch, tune):
    tune(seconds_before_workers=0)
    started, as_completed = threading.Event(), futures.as_completed

    def endless(job, thetas, budget, watch):
        started.set()
        while not budget.is_spent:
            time.sleep(0.01)
        return solve_task(job, thetas, Budget())

    def interrupted_once(*arguments):
        monkeypatch.setattr(futures, "as_completed", lambda waiting, _: as_completed(waiting))
        started.wait()
        signal.raise_signal(signal.SIGINT)
        raise TimeoutError

    monkeypatch.setattr(pessimistic, "solve_points", endless)
    monkeypatch.setattr(futures, "as_completed", interrupted_once)
    with ThreadPoolExecutor(2) as pool:
        curve = gm.sweep(case("zhang_2009"), steps=10, executor=pool, time_limit=60)
    # The part that was running hands in its points, and the last is never begun.
    assert (curve.stopped, curve[0].status, curve[-1].status) == (True, "optimal", "unknown")


def test_progress_goes_to_standard_error(capsys):
    gm.sweep(case("zhang_2009"), steps=10, progress=True)
    output = capsys.readouterr()
    assert (output.out, "/11" in output.err) == ("", True)


def awkward_names():
    model = gm.Model("$cost$ [bold] \\bad{$")
    x = model.leader.add_variable("=1+1", upper=1)
    others = [model.leader.add_variable(name, upper=1) for name in ("theta", "_$\\no$", "é")]
    y = model.follower.add_variable("@y")
    model.leader.maximize(x + y + sum(others))
    model.follower.maximize(y)
    model.follower.add_constraint(y <= Grey(-1, 3), "-row")
    return model


def test_csv_keeps_names_as_text_and_numbers_whole(tmp_path):
    text = gm.sweep(awkward_names(), thetas=[0, 1 / 3]).to_csv(tmp_path / "curve.csv")
    assert (tmp_path / "curve.csv").read_text("utf-8-sig") == text
    empty, full = csv.DictReader(io.StringIO(text))
    assert list(full)[5:] == ["'=1+1", "value:theta", "_$\\no$", "é", "'@y", "dual:-row"]
    assert set(empty.values()) == {"0.0", "infeasible", ""}
    assert float(full["'@y"]) == pytest.approx(1 / 3, rel=1e-15)


def test_to_dict_is_strict_json():
    data = gm.sweep(case("feasible_in_a_window"), steps=4).to_dict()
    assert json.loads(json.dumps(data, allow_nan=False))["objectives"] == [None, 5, 5, None, None]


def test_the_plot_keeps_names_as_text_and_shades_what_is_infeasible(tmp_path):
    top, bottom, _ = gm.sweep(awkward_names(), steps=100).plot(tmp_path / "curve.png").axes
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    assert "_$\\no$ (leader)" in [text.get_text() for text in bottom.get_legend().get_texts()]
    (shade,) = top.patches
    assert (shade.get_x(), shade.get_width()) == pytest.approx((0, 0.245))


@pytest.mark.parametrize(("name", "breaks"), [("jump_at_one_third", 1), ("zhang_2009", 0)])
def test_the_plot_breaks_at_jumps_but_not_at_kinks(name, breaks):
    from matplotlib import pyplot

    figure = gm.sweep(case(name), steps=100).plot()
    assert np.isnan(figure.axes[0].lines[0].get_ydata()).sum() == breaks
    pyplot.close(figure)

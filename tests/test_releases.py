"""What each release pickled still opens. The values are the paper's, or worked out on paper."""

import importlib
import io
import operator
import pickle
import re

import pytest

import greymilp as gm
from greymilp.results import state
from tests.support import pickled
from tests.support.known import ROOT


def saved(release):
    return pickle.loads((ROOT / f"tests/data/pickles/release_{release}.pickle").read_bytes())


@pytest.mark.parametrize("release", [1, 2])
def test_the_papers_model_and_its_results(release):
    old = saved(release)
    model = old["paper"]
    assert model.to_dict() == gm.read(ROOT / "examples" / "zhang_2009.toml").to_dict()
    for solution in (old["solution"], old["sweep"].best, gm.solve(model, steps=4)):
        assert (solution.status, solution.theta) == ("optimal", 1)
        assert dict(solution.values) == pytest.approx({"x": 32.375, "y": 1.875})
        assert gm.verify(model, solution).ok
    assert old["satisfaction"].critical.objective == pytest.approx(-165.625)
    for name in ("solution", "sweep", "satisfaction", "range", "verification"):
        assert str(old[name])
        assert old[name].to_dict()


def test_prices_integer_followers_and_decisions():
    old = saved(2)
    for solution in (old["shop_solution"], gm.solve(old["shop"], theta=0.5)):
        assert solution.objective == pytest.approx((7 - 2) * 10)
        assert solution[old["bought"]] == pytest.approx({"ours": 10, "other": 0})
        assert solution.worst_tie == pytest.approx(0)
    for solution in (old["whole_solution"], gm.solve(old["whole"])):
        assert (solution.objective, dict(solution.duals)) == (10, {})
    decision = old["decision"]
    assert decision.objective == pytest.approx(-90.75)
    assert decision.hindsight.best.objective == pytest.approx(-66.625)
    assert "x = 8.25" in str(decision)
    assert decision.to_dict()["values"] == pytest.approx({"x": 8.25})


def assert_alike(new, old, place=""):
    if re.match(r"box/data/hindsight/.*duals/\w+\[day]", place):
        return  # solved when first read, at a size that just binds: see the next test
    if isinstance(old, dict):
        assert list(new) == list(old), place
        for key in old:
            assert_alike(new[key], old[key], f"{place}/{key}")
    elif isinstance(old, list):
        for key, pair in enumerate(zip(new, old, strict=True)):
            assert_alike(*pair, f"{place}/{key}")
    elif isinstance(old, str):  # but for what a stopped run now says of itself
        new = re.sub(r" No plan was found( there)?\. Try .*|hindsight +is left out.*\n", "", new)
        assert new.replace("no better plan was found in time", "does as well") == old, place
    else:
        assert new == (pytest.approx(old, nan_ok=True) if isinstance(old, float) else old), place


VIEWS = saved(3)["views"]  # as that release showed each


@pytest.mark.parametrize("name", VIEWS)
def test_release_3_opens_whole(name):
    old = saved(3)[name]
    for result in (pickle.loads(pickle.dumps(old)), old):  # first as saved again today
        assert_alike(pickled.views(result), VIEWS[name], name)


def test_hindsight_that_an_old_decision_had_yet_to_solve_has_valid_duals():
    hindsight = saved(3)["box"].hindsight
    for point, fuel in zip(hindsight, (2, 4, 4), strict=True):
        room, balance = point.duals["room[day]"], point.duals["balance[day]"]
        assert (room + balance, fuel <= balance <= 100) == (pytest.approx(fuel), True)


@pytest.mark.parametrize("name", ["infeasible sweep", "sweep of scenarios", "decision", "box"])
def test_an_old_result_is_drawn(tmp_path, name):
    old = saved(3)[name]
    drawn = [y for line in old.plot(tmp_path / "plot.svg").axes[0].lines for y in line.get_ydata()]
    assert getattr(old, "curve", old)[0].objective in drawn


def test_an_old_model_is_solved_and_extended():
    old = saved(3)
    model, gas = old["plant"], old["gas"]
    assert gm.solve(old["elastic"]).objective == pytest.approx(4 * 2)
    assert gm.solve(model, theta=0)[gas] == pytest.approx({"day": 60, "night": 10})
    model.leader.add_constraint(gas["day"] <= 50)
    assert gm.solve(model, theta=0).objective == pytest.approx(10 * 50 + 15 * 10 + 2 * 60)


def test_a_pickle_names_no_class_of_the_solver():
    modules = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    model = pickled.plant()[0]
    Reader(
        io.BytesIO(pickle.dumps([gm.decide(model), gm.decide(model, scenarios=pickled.YEARS)]))
    ).load()
    data = ("greymilp.modeling", "greymilp.results")
    others = {name for name in modules if name.startswith("greymilp") and not name.startswith(data)}
    assert others == {"greymilp.analysis.on_demand"}


def test_a_pickle_from_a_later_release_is_refused():
    with pytest.raises(gm.FormatError, match="pickled by a newer greymilp"):
        gm.Solution(gm.Status.UNKNOWN).__setstate__({"version": state.VERSION + 1})


@pytest.mark.parametrize(
    "path",
    [
        *("solution.BigM", "solution.GridSummary", "solution.Solution", "solution.Status"),
        *("results.decision.NominalPlan", "analysis.value_range.RangeEnd", "modeling.level.Level"),
        *("modeling.expression.Indexed", "modeling.terms.Row"),
    ],
)
def test_a_documented_path_still_leads_to_its_class(path):
    module, _, name = path.rpartition(".")
    found = getattr(importlib.import_module(f"greymilp.{module}"), name)
    assert found is operator.attrgetter(path)(gm)
    assert found is getattr(importlib.import_module(found.__module__), name)

"""The docs' code, the examples and the validation scripts run.

GREYMILP_PLOT=1 also redraws the pictures in docs/.
"""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.optimize import linprog

import greymilp as gm
from greymilp.budget import Budget
from greymilp.cli.common import commands
from greymilp.driver.chain import CHAIN
from greymilp.search.followers.linear import LinearFollower
from greymilp.search.rules.pairs import Pairs
from tests.benchmarks.baselines import scip_sos1
from tests.support.exact import brute_force
from tests.support.known import ROOT, assert_outcome
from tests.support.structured_models import STRUCTURED_KINDS, structured_spec

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
TUTORIAL = DOCS / "tutorial.md"


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    yield
    for picture in tmp_path.rglob("*.png") if os.environ.get("GREYMILP_PLOT") else ():
        if (DOCS / picture.name).exists():
            shutil.copy(picture, DOCS)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def run_page(page, capsys):
    """Run a page's code, check that it prints just what the page shows, and return its names."""
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
    printed = [line.rstrip() for line in capsys.readouterr().out.splitlines()]
    assert printed == "".join(blocks(page, "output")).splitlines()
    return namespace


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") and p != TUTORIAL], ids=lambda p: p.name
)
def test_python_blocks_print_what_the_page_shows(page, capsys):
    run_page(page, capsys)


def test_the_tutorial(capsys, monkeypatch):
    monkeypatch.chdir("examples")
    names = run_page(TUTORIAL, capsys)
    assert names["model"].to_dict() == gm.read("rail.toml").to_dict()
    tariff, cost = names["corridors"][["tariff", "slot_cost"]].to_numpy().T
    demand, truck = np.hsplit(names["history"].to_numpy(), 2)

    def profits(plan):
        slots = np.array([*plan.values()])
        return (np.minimum(slots, demand) * (tariff <= truck)) @ tariff - cost @ slots

    for name, plan in names["plans"].items():
        assert names["profit"][name].to_numpy() == pytest.approx(profits(plan))
    decision = names["decision"]
    assert decision.objective == pytest.approx(np.sort(profits(decision.plan))[:4].mean())
    # Only the port's trucks can undercut rail, so the safe plan books the others' least demand.
    assert names["safe"].objective == pytest.approx((tariff - cost)[1:] @ [35, 20, 30])


def test_the_commands_and_the_model_file_of_the_page_on_files():
    page = DOCS / "files.md"
    for line in blocks(page, "sh")[0].splitlines():
        run = CliRunner().invoke(commands, shlex.split(line)[1:])
        assert run.exit_code == 0, run.output
    model = gm.Model.from_dict(tomllib.loads(blocks(page, "toml")[0]))
    assert gm.solve(model, theta=0).objective == pytest.approx(60 * (10 + 1))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_has_every_public_name():
    text = "".join(page.read_text("utf-8") for page in (DOCS / "reference").glob("*.md"))
    assert set(gm.__all__) <= set(re.findall(r"^\.\. auto\w+:: (\w+)$", text, re.M))


def test_the_branching_rule_of_the_architecture_page(monkeypatch):
    namespace, closing_rules, branched = {}, LinearFollower.closing_rules, []
    exec(blocks(ROOT / "docs" / "architecture.md", "python")[0], namespace)

    class Counted(namespace["WorstPair"]):
        def branch(self, visit):
            branched.append(children := super().branch(visit))
            return children

    def with_the_rule(follower, relaxation):
        rules = closing_rules(follower, relaxation)
        rules.insert([type(rule) for rule in rules].index(Pairs), Counted())
        return rules

    monkeypatch.setattr(LinearFollower, "closing_rules", with_the_rule)
    for kind in STRUCTURED_KINDS:
        spec = structured_spec(0, kind, grey=True)
        for point in gm.sweep(spec.to_model(), steps=2):
            assert_outcome(point, *brute_force(spec, point.theta))
    assert any(branched)


def test_the_papers_example(tmp_path, capsys):
    runpy.run_path("examples/paper.py")
    printed = capsys.readouterr().out
    assert all(figure in printed for figure in ("0.64089", "-66.625", "-165.625", "x = 32.375"))
    assert (tmp_path / "zhang_2009.png").exists()


def test_ignoring_the_shippers_costs_the_region():
    script = runpy.run_path("examples/freight_terminals.py")
    model, (naive, careful, _) = script["model"], script["plans"].values()
    ignoring, optimum = (gm.solve(model.fix(p), theta=0.5).objective for p in (naive, careful))
    assert optimum == pytest.approx(scip_sos1(model.whiten(0.5), 0.5)[1])
    assert ignoring > 1.1 * optimum


def test_the_contract_with_a_price():
    # The best price is a spot price. 90 earns 38 × 620, and 60 fills the 1400 MWh for 19,800.
    script = runpy.run_path("examples/contract_price.py")
    solution, safe = script["solution"], script["safe"]
    assert (solution.status, solution["price"]) == ("optimal", pytest.approx(72))
    assert solution.objective == pytest.approx((72 - 42 - 4) * 500 + (72 - 48 - 4) * 620)
    assert solution.worst_tie == pytest.approx(20 * 620 - 4 * 500)
    assert safe["price"] < 72
    assert safe.objective == pytest.approx(solution.objective, rel=1e-4)


def test_the_days_tariff(monkeypatch, tmp_path):
    """With one group, 3 days to choose on, and a limit on work in place of time."""
    for name, rows in (("groups", 1), ("spot", 23), ("demand", 23)):
        path = tmp_path / "examples" / f"tariff_{name}.csv"
        pd.read_csv(path)[:rows].to_csv(path, index=False)
    monkeypatch.setattr(
        sys.modules["greymilp.decide"], "start_clock", lambda _: Budget().with_work(300)
    )
    script = runpy.run_path("examples/day_tariff.py")
    decision, past = script["decision"], script["past"]
    price, ahead = (np.array(decision[script[name]]) for name in ("price", "ahead"))
    _, size, elasticity, battery, cars, *_ = script["groups"].iloc[0]
    car, stored = cp.Variable(24, nonneg=True), cp.Variable(24, nonneg=True)
    flow = stored - stored[np.arange(24) - 1]
    rows = [car <= cars / 4 * script["is_home"], cp.sum(car) == cars]
    rows += [stored <= battery, cp.abs(flow) <= battery / 2]
    wear = 20 * (cp.sum_squares(flow) / battery + cp.sum_squares(car) / cars)
    cp.Problem(cp.Minimize(price @ (car + flow) + wear), rows).solve("CLARABEL")
    use = size * (past["demand"].to_numpy() + elasticity * (1 - price / 100)).clip(0)
    short = (load := use + car.value + flow.value) - ahead
    imbalance = (past["spot"].to_numpy() * (short + 0.3 * abs(short))).sum(axis=1)
    profits = load @ price - 55 * ahead.sum() - imbalance - 200 * load.max(axis=1)
    assert decision.objective == pytest.approx(profits.min(), rel=1e-4)
    assert (tmp_path / "day_tariff.png").exists()


def test_the_hardened_grid():
    script = runpy.run_path("examples/grid_hardening.py")
    model, decision, lines = script["model"], script["decision"], np.eye(len(script["LINES"]))
    losses = np.array([a + b for k, a in enumerate(lines) for b in [0, *lines[:k]]])
    bare = model.fix({script["hard"]: 0})
    shed = gm.sweep(bare, scenarios=[{"hit": loss} for loss in losses]).objectives
    # A plan is a set of one or two lines too, and leaves the losses that avoid it.
    least = min(shed[losses @ plan == 0].max() for plan in losses)
    assert (decision.status, decision.objective) == ("optimal", pytest.approx(least))
    assert script["bare"].objective == pytest.approx(shed.max())
    assert least < shed.max()


def battery_market(script, sizes):
    """Clear the market by SciPy, with flows by shift factors. Return profits and payments."""
    plants, lines, loads = (script[name] for name in ("plants", "lines", "loads"))
    buses, hour, pair = np.array(loads.columns), np.eye(24), np.eye(2)
    plant_at, battery_at, start, end = (
        1.0 * (np.array(places) == buses[:, None])
        for places in (plants["bus"], ["city", "south"], lines["from"], lines["to"])
    )
    carried = (start - end) * lines["susceptance"].to_numpy()
    shift = carried.T @ np.linalg.pinv(carried @ (start - end).T)
    shift, limits = np.vstack([shift, -shift]), np.tile(lines["limit"], 2)
    # An hour's columns are the plants, and then what the batteries buy, sell and keep.
    fed = np.hstack([plant_at, -battery_at, battery_at, 0 * battery_at])
    kept = np.eye(2, len(fed.T), len(fed.T) - 2)
    change = kept + np.hstack([np.zeros((2, len(plants))), -0.9 * pair, pair, 0 * pair])
    storage = np.kron(hour, change) - np.kron(np.roll(hour, 1, axis=0), kept)
    sizes, loads = np.array(sizes), loads.to_numpy()
    found = linprog(
        np.tile([*plants["cost"], *[0] * 6], 24),
        np.kron(hour, shift @ fed),
        (limits + loads @ shift.T).ravel(),
        np.vstack([np.kron(hour, fed.sum(axis=0)), storage]),
        np.append(loads.sum(axis=1), np.zeros(48)),
        [(0, most) for most in [*plants["capacity"], *sizes, *sizes, *3 * sizes]] * 24,
    )
    prices = found.eqlin.marginals[:24, None] + found.ineqlin.marginals.reshape(24, -1) @ shift
    buy, sell = np.hsplit(found.x.reshape(24, -1)[:, -6:-2], 2)
    return (prices @ battery_at * (sell - buy)).sum(axis=0) - 120 * sizes, (prices * loads).sum()


@pytest.mark.slow
def test_the_battery_investor_and_its_rival(tmp_path):
    script = runpy.run_path("examples/battery_investor.py")
    curve, (ours, rival) = script["curve"], script["plan"].values()
    for size in (7, 24, 45, 70):
        (profit, _), payments = battery_market(script, [size, 0])
        assert curve.objectives[size] == pytest.approx(profit)
        assert curve[script["payments"]][size] == pytest.approx(payments)
    # Neither gains by another size, and both build.
    assert ours == np.argmax([battery_market(script, [size, rival])[0][0] for size in range(81)])
    assert rival == np.argmax([battery_market(script, [ours, size])[0][1] for size in range(81)])
    assert min(ours, rival) > 0
    assert (tmp_path / "battery.png").exists()


def test_the_customers_with_elastic_demand():
    # No limit binds, so the load is (choke - price) × 5/12, and a period earns a parabola's top.
    margins = [126 - 40, 144 - 65, 66 - 25]
    solution = runpy.run_path("examples/elastic_demand.py")["solution"]
    assert solution.objective == pytest.approx(sum(m**2 for m in margins) / (4 * 12 / 5 + 2))


def test_the_pulp_example():
    # Above 20 the plant prefers tables: 100 hours make 25. Below, 40 chairs come first.
    curve = runpy.run_path("examples/pulp_model.py")["curve"]
    assert curve.objectives == pytest.approx([80 + 30 * 20 - 360] * 3 + [30 * 25 - 300] * 2)


@pytest.mark.parametrize(
    "script", ["paper.py --steps 20", "published.py", "formulations.py --every 8"]
)
def test_validation_scripts_agree(script):
    name, *flags = script.split()
    command = [sys.executable, "-W", "error", ROOT / "validation" / name, *flags]
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.returncode, run.stdout.splitlines()[-1:]) == (0, ["No disagreements."]), run.stderr


def test_a_validation_script_fails_on_a_wrong_answer(monkeypatch, capsys):
    solve = gm.solve
    monkeypatch.syspath_prepend(ROOT / "validation")
    monkeypatch.setattr(sys, "argv", ["published.py"])
    monkeypatch.setattr(gm, "solve", lambda model, **_: solve(model, theta=0.5, method="branch"))
    with pytest.raises(SystemExit, match="1"):
        runpy.run_path(str(ROOT / "validation" / "published.py"), run_name="__main__")
    assert "FAILED" in capsys.readouterr().out


def test_the_architecture_page_names_only_what_exists():
    text = (DOCS / "architecture.md").read_text("utf-8")
    places = re.findall(r"`([\w/]+(?:\.py|/))(?::(\w+))?`", text)
    assert len(places) > 50
    for path, name in places:
        homes = (ROOT, ROOT / "greymilp", ROOT / "greymilp" / "search")
        assert (found := [home / path for home in homes if (home / path).exists()]), path
        assert not name or re.search(rf"^(def |class )?{name}\b", found[0].read_text("utf-8"), re.M)
    assert all(f":{step.__name__}`" in text for step in CHAIN)

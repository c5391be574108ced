"""The MILP in other hands: `to_pulp`, saved files, and the user's own solver."""

import copy
import subprocess
from fractions import Fraction

import numpy as np
import pulp
import pytest

import greymilp as gm
from greymilp.formats.exchange.milp_writer import write_milp
from greymilp.lp.pulp_milp import Effort, _cbc
from tests.benchmarks import applied
from tests.support.exact import brute_force
from tests.support.known import ANSWERS, assert_outcome, case
from tests.support.other_tools import solve_with_highs
from tests.support.structured_models import STRUCTURED_KINDS, structured_spec

OPTIMAL = [name for name in ANSWERS if ANSWERS[name][-1]["status"] == "optimal"]


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize("name", [name for name in OPTIMAL if not name.startswith("large")])
def test_a_saved_milp_has_the_known_optimum(name, suffix, tmp_path):
    answer = ANSWERS[name][-1]
    sign = -1 if suffix == ".mps" and case(name).leader.sense == "maximize" else 1
    write_milp(gm.to_pulp(case(name), theta=answer["theta"]), tmp_path / f"milp{suffix}")
    assert solve_with_highs(tmp_path / f"milp{suffix}") == pytest.approx(
        sign * answer["objective"], 1e-6, 1e-6
    )


def test_to_pulp_is_in_the_users_units_and_says_which_ms_are_not_proven():
    problem = gm.to_pulp(case("zhang_2009"), theta=0.5)
    problem.solve(_cbc(Effort()))
    values = {variable.name: variable.varValue for variable in problem.variables()}
    assert pulp.value(problem.objective) == pytest.approx(-594 / 7)
    assert (values["y"], values["dual_c2"], values["tight_c2"]) == pytest.approx(
        (396 / 7, 4 / 7, 1)
    )
    # The joint region is unbounded in y, so no slack has a bound. The multipliers all do.
    assert {(m.kind, m.proven) for m in problem.big_ms} == {("slack", False), ("multiplier", True)}
    assert {"M_slack_c1_unproven", "M_dual_c1"} <= {row.name for row in problem.constraints()}


def binaries(problem):
    return sum(v.cat == "Integer" and v.lowBound != v.upBound for v in problem.variables())


@pytest.mark.parametrize(
    "model",
    [applied.quotas(6, 0), applied.expansion(3, 0), applied.reservoir(6, 0)],
    ids=lambda model: model.name,
)
def test_structure_saves_binaries(model):
    # These followers have one inequality for each row that a leader's variable is in.
    rows = sum(not name.startswith(("demand", "water")) for name in model.follower.constraints)
    pairs = rows + sum(1 + (y.upper < float("inf")) for y in model.follower.variables)
    assert binaries(gm.to_pulp(model, theta=0.5)) < pairs
    assert binaries(gm.to_pulp(model, theta=0.5, big_m=1e4)) == pairs


@pytest.mark.parametrize("kind", STRUCTURED_KINDS)
def test_a_structured_milp_has_the_optimum_and_the_documented_values(kind):
    checked = 0
    for seed in range(10):
        spec = structured_spec(seed, kind)
        model, (status, optimum) = spec.to_model(), brute_force(spec, Fraction(0))
        problem = gm.to_pulp(model)
        marked = [row.name for row in problem.constraints() if row.name.endswith("_unproven")]
        assert len(marked) == sum(not m.proven for m in problem.big_ms)
        if marked or status != "optimal":
            continue
        problem.solve(pulp.HiGHS(msg=False, gapRel=0))
        values = {variable.name: variable.varValue for variable in problem.variables()}
        cost = sum(c * values[variable.name] for variable, c in problem.objective.items() if c)
        assert cost == pytest.approx(float(optimum), abs=1e-5), spec.name
        assert_multipliers_fit(spec, list(model.follower.constraints), values)
        checked += 1
    assert checked >= 2


def assert_multipliers_fit(spec, names, values):
    """`dual_` must balance the follower's gains, and `tight_` be 1 only without slack.

    A multiplier belongs to its constraint as `<=`, with the follower maximising.
    """
    point, first = [values.get(c.name, 0.0) for c in spec.columns], len(spec.leader_columns)
    constraints = []  # name, normal, side, and whether it is an equality
    for name, row in zip(names, spec.follower_rows, strict=True):
        sign = -1 if row.relation == ">=" else 1
        normal = [sign * c.start for c in row.coefficients]
        if any(normal[first:]):
            constraints.append((name, normal, sign * row.right_side.start, row.relation == "="))
    for j, y in enumerate(spec.follower_columns, first):
        for end, sign, bound in (("lower", -1, y.lower), ("upper", 1, y.upper)):
            if bound is not None:
                normal = [sign * (k == j) for k in range(len(point))]
                constraints.append((f"{y.name}_{end}", normal, sign * bound, False))
    sense = 1 if spec.follower_objective.sense == "maximize" else -1
    rest = np.array([sense * c.start for c in spec.follower_objective.coefficients], dtype=float)
    for name, normal, side, is_equality in constraints:
        normal, dual = np.array(normal, dtype=float), values[f"dual_{name}"]
        rest -= dual * normal
        if not is_equality:
            tight, slack = values.get(f"tight_{name}", 0.0), float(side) - normal @ point
            assert tight == pytest.approx(round(tight), abs=1e-5)
            assert min(dual, slack) >= -1e-5
            assert (slack if round(tight) else dual) <= 1e-4, (spec.name, name)
    assert rest[first:] == pytest.approx(0, abs=1e-5)


def test_cbc_reads_the_mps_file_of_a_maximising_leader(tmp_path):
    write_milp(gm.to_pulp(case("zhang_2009"), theta=1), tmp_path / "milp.mps")
    command = [_cbc(Effort()).path, "milp.mps", "-solve", "-solution", "answer.txt"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert "objective value 66.625" in (tmp_path / "answer.txt").read_text()


def test_a_grey_model_needs_theta():
    with pytest.raises(gm.OptionError, match="needs theta"):
        gm.to_pulp(case("zhang_2009"))


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
def test_awkward_names_stay_distinct(suffix, tmp_path):
    names = ["a b", "a_b", "a-b", "λé", "电量", "free", "1x", "e1", "z" * 300, "inflow", "dual_cap"]
    model = gm.Model("a name")
    xs = [model.leader.add_variable(name, upper=2**k) for k, name in enumerate(names)]
    y = model.follower.add_variable("y")
    model.leader.maximize(y)
    model.leader.add_constraint(y >= 0, "cap")
    model.follower.maximize(y)
    model.follower.add_constraint(y <= sum(xs), "cap")
    model.follower.add_constraint(0 * y <= 1, "_empty")
    write_milp(gm.to_pulp(model), tmp_path / f"milp{suffix}")
    assert abs(solve_with_highs(tmp_path / f"milp{suffix}")) == pytest.approx(2 ** len(names) - 1)


@pytest.mark.parametrize("name", ["HiGHS", "SCIP_PY"])
def test_another_solver_gets_none_of_our_options_and_is_not_changed(name, monkeypatch):
    solver, seen = pulp.getSolver(name, msg=False), []
    before, solve = copy.deepcopy(vars(solver)), type(solver).actualSolve

    def spy(self, problem, **arguments):
        options = dict(self.optionsDict)
        options.pop("logPath", None)  # PuLP 4.4 adds a temporary log of its own
        seen.append((list(self.options), options))
        return solve(self, problem, **arguments)

    monkeypatch.setattr(type(solver), "actualSolve", spy)
    alone = gm.solve(case("zhang_2009"), theta=1, method="milp", solver=solver, certify=False)
    assert alone.objective == pytest.approx(-66.625, abs=1e-10)
    for model in ("bj_binary_leader", "report_mibs45", "unbounded"):
        answer = ANSWERS[model][0]
        solution = gm.solve(case(model), theta=0, solver=solver, time_limit=60)
        assert_outcome(solution, answer["status"], answer["objective"])
    assert seen == [(before["options"], before["optionsDict"])] * 4
    assert vars(solver) == before


def test_a_missing_solver():
    with pytest.raises(gm.SolverError, match="not available"):
        gm.solve(case("zhang_2009"), solver=pulp.COIN_CMD(path="/no/such/cbc"))

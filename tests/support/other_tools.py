"""Other programs as writers of a seeded random program, and as readers of our files."""

import math
import re
import shutil
import subprocess
from typing import NamedTuple

import highspy
import pulp
import pyomo.environ as pyo
import pyscipopt
import pytest

from greymilp.lp.pulp_milp import Effort, _cbc

INF = math.inf


class Spec(NamedTuple):
    columns: dict  # name: (lower, upper, integer)
    rows: dict  # name: (lower, {column: coefficient}, upper)
    costs: dict
    constant: float
    maximize: bool


def random_spec(rng):
    """The follower owns y0, y1 and the rows named rowF…. Numbers are exact in 12 digits."""

    def number():
        return rng.choice([1, -1, rng.randint(1, 400) / 8, -rng.randint(1, 400) / 8, 2**-7, 25e4])

    def terms(least):
        return {
            name: number() for name in rng.sample(list(columns), rng.randint(least, len(columns)))
        }

    columns, rows = {}, {}
    for name in [*rng.sample(["x", "b", "e_1", "long_" * 9 + "x", "Rg"], 3), "y0", "y1"]:
        integer = name[0] != "y" and rng.random() < 0.5
        low, high = sorted(rng.randint(-9, 9) if integer else number() for _ in range(2))
        bounds = [(0, INF), (0, 1), (-INF, INF), (low, INF), (-INF, high), (low, high), (low, low)]
        columns[name] = (*rng.choice(bounds), integer)
    for i in range(rng.randint(1, 5)):
        side = rng.choice([0, number()])
        lower, upper = rng.choice([(-INF, side), (side, INF), (side, side), (side, side + 2.5)])
        rows[f"row{rng.choice('FL')}{i}"] = (lower, terms(2 if i else len(columns)), upper)
    return Spec(columns, rows, terms(1), rng.choice([0, number()]), rng.random() < 0.5)


def _finite(bound):
    return bound if math.isfinite(bound) else None


def _dot(terms, variables):
    return sum(value * variables[name] for name, value in terms.items())


def write_with_pulp(spec, path):
    problem = pulp.LpProblem("m", pulp.LpMaximize if spec.maximize else pulp.LpMinimize)
    xs = {
        name: problem.add_variable(
            name, _finite(low), _finite(high), "Integer" if whole else "Continuous"
        )
        for name, (low, high, whole) in spec.columns.items()
    }
    problem += _dot(spec.costs, xs)
    for name, (lower, terms, upper) in spec.rows.items():
        if lower == upper:
            problem += _dot(terms, xs) == lower, name
        if -INF < lower < upper:
            problem += _dot(terms, xs) >= lower, name + "a"
        if lower < upper < INF:
            problem += _dot(terms, xs) <= upper, name + "b"
    (problem.writeLP if path.suffix == ".lp" else problem.writeMPS)(str(path))
    return spec._replace(constant=0)  # PuLP's files have none


def pyomo_model(spec):
    m = pyo.ConcreteModel()
    m.follower = pyo.Block()
    xs = {}
    for name, (low, high, whole) in spec.columns.items():
        domain = pyo.Integers if whole else pyo.Reals
        xs[name] = pyo.Var(domain=domain, bounds=(_finite(low), _finite(high)))
        m.add_component(name, xs[name])
    sense = pyo.maximize if spec.maximize else pyo.minimize
    m.goal = pyo.Objective(expr=_dot(spec.costs, xs) + spec.constant, sense=sense)
    for name, (lower, terms, upper) in spec.rows.items():
        row = pyo.Constraint(expr=(_finite(lower), _dot(terms, xs), _finite(upper)))
        (m.follower if "F" in name else m).add_component(name, row)
    return m


def write_with_pyomo(spec, path):
    pyomo_model(spec).write(str(path), io_options={"symbolic_solver_labels": True})
    return spec


def _highs():
    highs = highspy.Highs()
    highs.silent()
    return highs


def write_with_highs(spec, path):
    highs, names = _highs(), list(spec.columns)
    for j, (name, (lower, upper, whole)) in enumerate(spec.columns.items()):
        highs.addCol(spec.costs.get(name, 0), lower, upper, 0, [], [])
        highs.passColName(j, name)
        if whole:
            highs.changeColIntegrality(j, highspy.HighsVarType.kInteger)
    for i, (name, (lower, terms, upper)) in enumerate(spec.rows.items()):
        highs.addRow(lower, upper, len(terms), list(map(names.index, terms)), list(terms.values()))
        highs.passRowName(i, name)
    highs.changeObjectiveOffset(spec.constant)
    if spec.maximize:
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    highs.writeModel(str(path))
    return spec


def write_with_scip(spec, path):
    scip = pyscipopt.Model()
    scip.hideOutput()
    xs = {
        name: scip.addVar(name, "I" if whole else "C", _finite(lower), _finite(upper))
        for name, (lower, upper, whole) in spec.columns.items()
    }
    scip.setObjective(
        _dot(spec.costs, xs) + spec.constant, "maximize" if spec.maximize else "minimize"
    )
    for name, (lower, terms, upper) in spec.rows.items():
        scip.addCons(pyscipopt.ExprCons(_dot(terms, xs), _finite(lower), _finite(upper)), name)
    scip.writeProblem(str(path), verbose=False)
    return spec


def glpsol(*arguments):
    if not shutil.which("glpsol"):
        pytest.skip("needs glpsol")
    run = subprocess.run(["glpsol", *arguments], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout


def write_with_glpk(spec, path):
    def total(terms):
        return " + ".join(f"({value}) * {name}" for name, value in terms.items())

    lines = []
    for name, (lower, upper, whole) in spec.columns.items():
        bounds = [f">= {lower}"] * (lower > -INF) + [f"<= {upper}"] * (upper < INF)
        lines.append(f"var {', '.join([name, *bounds, *['integer'] * whole])};")
    sense = "maximize" if spec.maximize else "minimize"
    lines.append(f"{sense} goal: {total(spec.costs)} + ({spec.constant});")
    for name, (lower, terms, upper) in spec.rows.items():
        if lower == -INF:
            lines.append(f"s.t. {name}: {total(terms)} <= {upper};")
        elif upper == INF:
            lines.append(f"s.t. {name}: {total(terms)} >= {lower};")
        else:
            lines.append(f"s.t. {name}: {lower} <= {total(terms)} <= {upper};")
    source = path.with_suffix(".mod")
    source.write_text("\n".join([*lines, "end;\n"]))
    glpsol("--math", source, "--check", "--wlp" if path.suffix == ".lp" else "--wfreemps", path)
    # Its MPS has no sense, and no constant that came from MathProg.
    return spec if path.suffix == ".lp" else spec._replace(maximize=False, constant=0)


def solve_with_highs(path):
    highs = _highs()
    highs.setOptionValue("mip_rel_gap", 0)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    return highs.getObjectiveValue()


def solve_with_scip(path):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    return scip.getObjVal()


def solve_with_cbc(path):
    answer = path.with_suffix(".cbc")
    answer.unlink(missing_ok=True)
    run = subprocess.run(
        [_cbc(Effort()).path, path, "-solve", "-solution", answer], capture_output=True, text=True
    )
    assert answer.exists(), run.stdout
    assert "###" not in run.stdout, run.stdout  # how it says that it dropped the names
    return float(re.match(r"Optimal - objective value (\S+)", answer.read_text())[1])


def solve_with_glpk(path):
    answer = path.with_suffix(".glpk")
    glpsol("--lp" if path.suffix == ".lp" else "--freemps", path, "--write", answer)
    return float(re.search(r"^s .* (\S+)$", answer.read_text(), re.M)[1])


WRITERS = [write_with_pulp, write_with_pyomo, write_with_highs, write_with_scip, write_with_glpk]
SOLVERS = [solve_with_highs, solve_with_scip, solve_with_cbc, solve_with_glpk]

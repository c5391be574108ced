"""What one would write without greymilp: the follower's KKT conditions, given to a MIP solver.

Each baseline returns a status and the leader's objective, which is None unless it is "optimal".
`scip_plans` and `random_search` return a `Run` instead, with the plans that they found on the way.
"""

import math
import multiprocessing
import time
from dataclasses import dataclass, field

import highspy
import numpy as np
import pulp
import pyscipopt
from scipy import sparse

import greymilp as gm
from greymilp.modeling.model import data_of
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE

BIG_M = 1e5
PEER_BIG_M = 1e4  # for SCIP and HiGHS
SECONDS_TO_START = 60.0  # for a new process to import SCIP and hand it the model
SECONDS_TO_STOP = 1.0  # past its time limit, after which that process is killed


@dataclass(frozen=True)
class Found:
    seconds: float
    objective: float
    plan: dict


@dataclass
class Run:
    """The plans that a search found, each better than the one before, and how it ended."""

    found: list = field(default_factory=list)
    bound: float | None = None
    proof_seconds: float | None = None
    failure: str = ""

    def held_at(self, seconds):
        return next((one for one in reversed(self.found) if one.seconds <= seconds), None)


def textbook_cbc(model, theta):
    """Solve with one binary per complementarity pair, a fixed big-M and CBC's defaults."""
    system = _linear(_kkt_system(model, theta, slack_columns=False))
    problem = pulp.LpProblem("textbook", pulp.LpMinimize)
    columns = [
        problem.add_variable(f"v{j}", lower, upper, "Integer" if integer else "Continuous")
        for j, (lower, upper, integer) in enumerate(system.columns)
    ]
    # PuLP cannot state a row without variables, so such a row gets one that is fixed at zero.
    zero = problem.add_variable("zero", 0, 0)

    def linear(form):
        terms, constant = form
        return pulp.lpSum([value * columns[j] for j, value in terms] or [zero]) + constant

    problem += linear(system.cost)
    for form in system.inequalities:
        problem += linear(form) <= 0
    for form in system.equalities:
        problem += linear(form) == 0
    for i, (slack, multiplier) in enumerate(system.pairs):
        tight = problem.add_variable(f"z{i}", cat="Binary")
        problem += linear(slack) + BIG_M * tight <= BIG_M
        problem += columns[multiplier] <= BIG_M * tight

    if hasattr(pulp, "LpStatus"):  # PuLP 3
        solver = pulp.COIN_CMD(path=pulp.PULP_CBC_CMD.pulp_cbc_path, msg=False)
        outcome = pulp.LpStatus[problem.solve(solver)]
    else:
        outcome = problem.solve(pulp.COIN_CMD(msg=False)).status.name
    # PuLP 4 says GapLimit when CBC closes its default gap, which is all but zero.
    if outcome in ("Optimal", "GapLimit"):
        terms, constant = system.cost
        cost = sum(value * columns[j].varValue for j, value in terms) + constant
        return "optimal", system.cost_sign * cost
    return {"Infeasible": "infeasible", "Unbounded": "unbounded"}.get(outcome, "unknown"), None


def scip_sos1(model, theta, time_limit=None):
    """Solve with one SOS1 constraint per pair and SCIP's defaults.

    The model may hold products and duals, and SCIP gets each product as it stands.
    The status is "unknown" at the time limit, and "infeasible_or_unbounded" where SCIP says so.
    """
    return _solve_on_scip(_kkt_system(model, theta, slack_columns=True), time_limit)


def scip_big_m(model, theta, time_limit=None):
    """Solve with one binary per pair and a fixed M on SCIP. Too small an M gives a wrong answer."""
    return _solve_on_scip(_big_m_system(model, theta), time_limit)


def highs_big_m(model, theta, time_limit=None):
    """Solve the MILP of `scip_big_m` on HiGHS, with its statuses."""
    system = _linear(_big_m_system(model, theta))
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 1e-7)  # the default would call 0.01% off optimal
    if time_limit is not None:
        highs.setOptionValue("time_limit", float(time_limit))
    lp = highspy.HighsLp()
    forms = [system.cost, *system.inequalities, *system.equalities]
    lp.num_col_, lp.num_row_ = len(system.columns), len(forms) - 1
    rows, columns, values = zip(
        *((i, j, value) for i, (terms, _) in enumerate(forms) for j, value in terms), strict=True
    )
    matrix = sparse.csr_array((values, (rows, columns)), shape=(len(forms), lp.num_col_))
    lp.col_cost_, lp.offset_ = matrix[[0]].toarray().ravel(), system.cost[1]
    by_column, entries = matrix[1:].tocsc(), lp.a_matrix_
    entries.start_, entries.index_ = by_column.indptr, by_column.indices
    entries.value_ = by_column.data
    lower, upper, integer = zip(*system.columns, strict=True)
    lp.col_lower_ = [-math.inf if bound is None else bound for bound in lower]
    lp.col_upper_ = [math.inf if bound is None else bound for bound in upper]
    lp.integrality_ = [highspy.HighsVarType(int(flag)) for flag in integer]
    lp.row_upper_ = sides = [-constant for _, constant in forms[1:]]
    lp.row_lower_ = [-math.inf] * len(system.inequalities) + sides[len(system.inequalities) :]
    highs.passModel(lp)
    highs.run()
    if (outcome := highs.getModelStatus().name) == "kOptimal":
        return "optimal", system.cost_sign * highs.getObjectiveValue()
    statuses = {
        "kInfeasible": "infeasible",
        "kUnbounded": "unbounded",
        "kUnboundedOrInfeasible": "infeasible_or_unbounded",
    }
    return statuses.get(outcome, "unknown"), None


def scip_at_point(model, theta, values):
    """Solve `scip_sos1`'s problem with every variable held, so that only the duals are left."""
    system = _kkt_system(model, theta, slack_columns=True)
    in_order = sorted(model.variables, key=lambda variable: variable.role != "leader")
    for j, variable in enumerate(in_order):
        system.columns[j] = (values[variable.name], values[variable.name], False)
    return _solve_on_scip(system, 20.0)


def scip_plans(model, theta, time_limit, gap):
    """Run `scip_sos1` up to a gap, in a process of its own, since SCIP can crash or hang.

    The clock starts once SCIP holds the model. The objectives are SCIP's own, and are unchecked.
    """
    names = [variable.name for variable in model.variables if variable.role == "leader"]
    system, context = _kkt_system(model, theta, True), multiprocessing.get_context("spawn")
    reader, writer = context.Pipe(duplex=False)
    process = context.Process(target=_report_scip, args=(system, names, time_limit, gap, writer))
    process.start()
    writer.close()
    run, deadline = Run(failure="hung"), time.perf_counter() + SECONDS_TO_START
    try:
        while reader.poll(max(deadline - time.perf_counter(), 0)):
            message = reader.recv()
            if message == "started":
                deadline = time.perf_counter() + time_limit + SECONDS_TO_STOP
            elif isinstance(message, Found):
                run.found.append(message)
            else:
                run.bound, run.proof_seconds, run.failure = message
                break
    except EOFError:
        run.failure = "crashed"
    finally:
        process.kill()
        process.join()
        reader.close()
    return run


def _report_scip(system, names, time_limit, gap, pipe):
    """Send "started", then each better plan, and last the bound, time of proof and failure."""
    scip, columns = _scip_model(system, time_limit)
    scip.setParam("limits/gap", gap)

    class Reporter(pyscipopt.Eventhdlr):
        def eventinit(self):
            scip.catchEvent(pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND, self)

        def eventexec(self, event):
            best = scip.getBestSol()
            plan = {name: scip.getSolVal(best, columns[j]) for j, name in enumerate(names)}
            pipe.send(
                Found(scip.getSolvingTime(), system.cost_sign * scip.getSolObjVal(best), plan)
            )

    scip.includeEventhdlr(Reporter(), "reporter", "Sends each better plan")
    pipe.send("started")
    scip.optimize()
    status, bound = scip.getStatus(), scip.getDualbound()
    is_proven = status in ("optimal", "gaplimit")
    pipe.send(
        (
            None if scip.isInfinity(abs(bound)) else system.cost_sign * bound,
            scip.getSolvingTime() if is_proven else None,
            "" if is_proven or status == "timelimit" else f"said {status}",
        )
    )


def random_search(model, theta, time_limit, start, seed=0):
    """Change a plan at random, solve `model.fix(plan)`, and keep the change unless it is worse.

    `start` is a feasible plan. The variables that it names are the ones that are changed.
    """
    rng, variables = np.random.default_rng(seed), [model.variable(name) for name in start]
    lower, upper, integer = (
        np.array([getattr(variable, name) for variable in variables])
        for name in ("lower", "upper", "integer")
    )
    sense = 1 if model.leader.sense == "maximize" else -1
    run, began, best = Run(), time.perf_counter(), -math.inf
    trial = held = np.array([*start.values()], dtype=float)
    while (left := began + time_limit - time.perf_counter()) > 0:
        plan = dict(zip(start, trial.tolist(), strict=True))
        value = gm.solve(model.fix(plan), theta=theta, time_limit=left).objective
        if value is not None and sense * value >= best:
            if sense * value > best:
                run.found.append(Found(time.perf_counter() - began, value, plan))
            held, best = trial, sense * value
        trial = _changed(held, lower, upper, integer, rng)
    return run


def _changed(plan, lower, upper, integer, rng):
    """Return the plan with a few values moved, or with two swapped, which keeps a budget."""
    while True:
        trial = plan.copy()
        if len(plan) > 1 and rng.random() < 1 / 3:
            pair = rng.choice(len(plan), 2, replace=False)
            trial[pair] = trial[pair[::-1]]
        else:
            moved = rng.permutation(len(plan))[: rng.geometric(1 / 3)]
            reach = rng.choice([0.03, 0.3, 1]) * (upper - lower)[moved]
            trial[moved] += reach * rng.normal(size=len(moved))
        trial = np.where(integer, trial.round(), trial).clip(lower, upper)
        if (trial != plan).any():
            return trial


def _linear(system):
    if system.products:
        raise ValueError("Only SCIP takes products in the leader's objective.")
    return system


def _solve_on_scip(system, time_limit):
    scip, _ = _scip_model(system, time_limit)
    scip.optimize()
    if (outcome := scip.getStatus()) == "optimal":
        return outcome, system.cost_sign * scip.getObjVal()
    if outcome in ("infeasible", "unbounded"):
        return outcome, None
    return "infeasible_or_unbounded" if outcome == "inforunbd" else "unknown", None


def _scip_model(system, time_limit):
    scip = pyscipopt.Model()
    scip.hideOutput()
    if time_limit is not None:
        scip.setParam("limits/time", time_limit)
    columns = [
        scip.addVar(lb=lower, ub=upper, vtype="I" if integer else "C")
        for lower, upper, integer in system.columns
    ]

    def linear(form):
        terms, constant = form
        return pyscipopt.quicksum(value * columns[j] for j, value in terms) + constant

    scip.setObjective(linear(system.cost), "minimize")
    for form in system.inequalities:
        scip.addCons(linear(form) <= 0)
    for form in system.equalities:
        scip.addCons(linear(form) == 0)
    for ([(slack, _)], _), multiplier in system.pairs:
        scip.addConsSOS1([columns[slack], columns[multiplier]])
    for column, left, right in system.products:
        scip.addCons(columns[column] == columns[left] * columns[right])
    return scip, columns


@dataclass
class _System:
    """A single-level problem. A form is a list of (column, coefficient) and a constant."""

    cost: tuple  # the form to minimise
    cost_sign: float  # turns the cost into the leader's objective
    columns: list  # (lower, upper, integer), with None for no bound
    inequalities: list = field(default_factory=list)  # form <= 0
    equalities: list = field(default_factory=list)  # form = 0
    pairs: list = field(default_factory=list)  # (a slack's form, its multiplier's column)
    products: list = field(default_factory=list)  # a column, and the two whose product it is

    def add_column(self, lower, upper=None, integer=False):
        self.columns.append((lower, upper, integer))
        return len(self.columns) - 1


def _big_m_system(model, theta):
    """Return the KKT system with a binary and two rows in place of each pair."""
    system = _kkt_system(model, theta, slack_columns=False)
    for (terms, constant), multiplier in system.pairs:
        tight = system.add_column(0, 1, integer=True)
        system.inequalities.append(([*terms, (tight, PEER_BIG_M)], constant - PEER_BIG_M))
        system.inequalities.append(([(multiplier, 1.0), (tight, -PEER_BIG_M)], 0.0))
    system.pairs.clear()
    return system


def _kkt_system(model, theta, slack_columns):
    """Return the KKT system. With `slack_columns`, every pair's slack is a single variable."""
    table = data_of(model).table()
    if table.has_integer_follower:
        raise ValueError("An integer follower has no KKT conditions.")
    size, leaders, variables = table.constant_column, table.leader_columns, table.variable_columns
    values = table.start + theta * (table.end - table.start)
    # Objectives become costs, and inequalities `form <= 0`.
    signs = np.where(table.direction > 0, -1.0, 1.0)
    matrix = sparse.csr_array(
        (values * signs[table.row], (table.row, table.column)), shape=(len(signs), size + 1)
    )
    matrix.eliminate_zeros()
    constants = matrix[:, [size]].toarray().ravel().tolist()
    lists = matrix[:, :size].tolil()
    forms = [
        (list(zip(columns, coefficients, strict=True)), constant)
        for columns, coefficients, constant in zip(lists.rows, lists.data, constants, strict=True)
    ]
    bounds = [
        [bound if math.isfinite(bound) else None for bound in side.tolist()]
        for side in (table.lower, table.upper)
    ]
    system = _System(
        forms[LEADER_OBJECTIVE],
        float(signs[LEADER_OBJECTIVE]),
        list(zip(*bounds, table.integer.tolist(), strict=True)),
    )
    gradient = {j: [] for j in range(leaders, variables)}  # the terms of stationarity, by variable
    dual_columns = {
        FIRST_CONSTRAINT + i: j for j, i in enumerate(table.dual_rows.tolist(), variables)
    }

    def add_multiplier(terms, lower):
        multiplier = system.add_column(lower)
        for j, value in terms:
            if j >= leaders:
                gradient[j].append((multiplier, value))
        return multiplier

    def add_pair(form, is_bound=False):
        terms, constant = form
        slack = [(j, -value) for j, value in terms], -constant
        if slack_columns and not (is_bound and constant == 0):
            column = system.add_column(0)
            system.equalities.append(([*terms, (column, 1.0)], constant))
            slack = [(column, 1.0)], 0.0
        elif not is_bound:
            system.inequalities.append(form)
        system.pairs.append((slack, add_multiplier(terms, 0)))

    for i in range(FIRST_CONSTRAINT, len(forms)):
        binds_reply = i < FIRST_CONSTRAINT + table.follower_rows and (
            i in dual_columns or any(j >= leaders for j, _ in forms[i][0])
        )
        if table.direction[i] == 0:
            system.equalities.append(forms[i])
            if binds_reply:
                add_multiplier(forms[i][0], None)
        elif binds_reply:
            add_pair(forms[i])
        else:
            system.inequalities.append(forms[i])
        if i in dual_columns:  # its multiplier is the newest column
            turn = float(signs[FOLLOWER_OBJECTIVE] * signs[i])
            link = [(dual_columns[i], 1.0), (len(system.columns) - 1, turn)]
            system.equalities.append((link, 0.0))
    for j in gradient:
        for sign, side in zip((-1.0, 1.0), bounds, strict=True):
            if side[j] is not None:
                add_pair(([(j, sign)], -sign * side[j]), is_bound=True)
    leader_costs, costs = dict(forms[LEADER_OBJECTIVE][0]), dict(forms[FOLLOWER_OBJECTIVE][0])
    for column, (left, right) in enumerate(table.factors.T.tolist(), table.first_product):
        if column in costs:
            for one, other in ((left, right), (right, left)):  # so a square counts twice
                if one in gradient:
                    gradient[one].append((other, costs[column]))
        if column in leader_costs:
            system.products.append((column, left, right))
    system.equalities += [(terms, costs.get(j, 0.0)) for j, terms in gradient.items()]
    return system

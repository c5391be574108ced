"""What one would write without greymilp: the follower's KKT conditions, given to a MIP solver.

Each baseline returns a status and the leader's objective, which is None unless it is "optimal".
"""

import math
from dataclasses import dataclass, field

import highspy
import numpy as np
import pulp
import pyscipopt
from scipy import sparse

from greymilp.modeling.model import data_of
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE

BIG_M = 1e5
PEER_BIG_M = 1e4  # for SCIP and HiGHS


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


def _linear(system):
    if system.products:
        raise ValueError("Only SCIP takes products in the leader's objective.")
    return system


def _solve_on_scip(system, time_limit):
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
    scip.optimize()
    if (outcome := scip.getStatus()) == "optimal":
        return outcome, system.cost_sign * scip.getObjVal()
    if outcome in ("infeasible", "unbounded"):
        return outcome, None
    return "infeasible_or_unbounded" if outcome == "inforunbd" else "unknown", None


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
            gradient[right].append((left, costs[column]))
        if column in leader_costs:
            system.products.append((column, left, right))
    system.equalities += [(terms, costs.get(j, 0.0)) for j, terms in gradient.items()]
    return system

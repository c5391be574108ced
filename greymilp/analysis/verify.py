"""An independent check of one point: its constraints, and the follower's LP solved again.

It shares no scaling, no KKT system and no LP solver with the methods whose answers it checks.
"""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from greymilp.errors import OptionError, SolverError, suggestion
from greymilp.modeling.checks import Flags, Floats, finite, unit_share
from greymilp.modeling.expression import name_of
from greymilp.modeling.model import Model, require_model
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.solution import json_number

TOLERANCE = 1e-6
_SHOWN_VIOLATIONS = 5
_FAR = 100.0  # in the follower's LP, a row is at most this many steps away
# Clarabel aims well below TOLERANCE. If it stalls there, its defaults still suffice.
_CLARABEL_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"tol_feas": 1e-10, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10},
    {},
    {"equilibrate_enable": False, "static_regularization_constant": 1e-7},
)


@dataclass(frozen=True)
class Verification:
    """Whether a point is bilevel feasible. It does not say that the leader can do no better.

    Attributes:
        ok: No constraint is violated and the reply is optimal. Also the result's truth value.
        violations: The amount, in the model's units, at each place that is beyond the tolerance.
        regret: What the follower gains by its best reply; infinite if it has no optimum.
        follower_objective: The follower's objective at the point.
        follower_optimum: The follower's best at the leader's values. It is infinite if the
            follower is unbounded, and None if it has no feasible reply.
        objective: The leader's objective at the point.
        theta: The whitening, or None if a crisp model was checked without one.
    """

    ok: bool
    violations: dict[str, float]
    regret: float
    follower_objective: float
    follower_optimum: float | None
    objective: float
    theta: float | None

    @property
    def max_violation(self) -> float:
        """The largest of `violations`, or 0."""
        return max(self.violations.values(), default=0.0)

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        """Return strict JSON data, in which an infinite number is None."""
        return {
            "ok": self.ok,
            "theta": self.theta,
            "objective": self.objective,
            "follower_status": self._follower_status(),
            "follower_objective": self.follower_objective,
            "follower_optimum": json_number(self.follower_optimum),
            "regret": json_number(self.regret),
            "max_violation": self.max_violation,
            "violations": dict(self.violations),
        }

    def __str__(self) -> str:
        where = "" if self.theta is None else f" at theta = {self.theta:.10g}"
        verdict = "passed" if self.ok else "failed"
        if (status := self._follower_status()) == "optimal":
            follower = f"optimum {self.follower_optimum:.10g}, regret {self.regret:.3g}"
        else:
            follower = f"but its problem is {status}"
        lines = [
            f"Verification {verdict}{where}",
            f"  leader    {self.objective:.10g}",
            f"  follower  {self.follower_objective:.10g}, {follower}",
        ]
        for place, amount in islice(self.violations.items(), _SHOWN_VIOLATIONS):
            lines.append(f"  violated  {place}, by {amount:.3g}")
        if len(self.violations) > _SHOWN_VIOLATIONS:
            lines.append(f"  and {len(self.violations) - _SHOWN_VIOLATIONS} more")
        return "\n".join(lines)

    def _follower_status(self) -> str:
        if self.follower_optimum is None:
            return "infeasible"
        return "unbounded" if math.isinf(self.follower_optimum) else "optimal"


def verify(model: Model, values: Any, theta: float | None = None) -> Verification:
    """Check that a point meets every constraint and that its reply is the follower's best.

    `values` maps each variable's name to a number, or is a `Solution`, whose θ is then the
    default. cvxpy solves the follower's LP again, on Clarabel, at the leader's values.

    A violation or a regret is tolerated up to 1e-6 of the sum of the sizes of its terms. A variable
    near zero counts at a natural size that follows from the model's own numbers, so the verdict
    is the same in any units.

    >>> model = Model()
    >>> x, y = model.leader.add_variable("x"), model.follower.add_variable("y")
    >>> model.leader.maximize(x - y)
    >>> model.follower.maximize(y)
    >>> _ = model.follower.add_constraint(x + y <= 5)
    >>> verify(model, {"x": 1, "y": 4}).ok
    True
    >>> round(verify(model, {"x": 1, "y": 1}).regret, 6)
    3.0
    """
    require_model(model)
    point = _point(model, _mapping(values))
    if theta is None and not isinstance(values, Mapping):
        theta = getattr(values, "theta", None)
    if theta is not None:
        theta = unit_share(theta)
    elif not model.is_crisp:
        raise OptionError(f"{model.name!r} is grey, so verify needs theta, a number from 0 to 1.")
    table = (model if theta is None else model.whiten(theta))._table()

    shape = (len(table.direction), table.constant_column + 1)
    terms = sparse.csr_array((table.start, (table.row, table.column)), shape=shape)
    activity = terms @ np.append(point, 1.0)
    units = _natural_units(table)
    sizes = np.maximum(np.abs(point), units)
    row_excess = np.where(table.direction == 0, np.abs(activity), -table.direction * activity)
    row_broken = row_excess > TOLERANCE * (abs(terms) @ np.append(sizes, 1.0))
    bound_excess = np.array([table.lower - point, point - table.upper])
    bound_broken = bound_excess > TOLERANCE * sizes

    violations = {}
    constraints, variables = model._constraints(), model.variables
    for i in np.flatnonzero(row_broken[FIRST_CONSTRAINT:]):
        level, name, _ = constraints[i]
        violations[f"{level.role} constraint {name!r}"] = float(row_excess[FIRST_CONSTRAINT + i])
    for side, j in np.argwhere(bound_broken):
        place = f"{('lower', 'upper')[side]} bound of {variables[j].name!r}"
        violations[place] = float(bound_excess[side, j])
    fraction = np.abs(point - np.round(point))
    for j in np.flatnonzero(table.integer & (fraction > TOLERANCE)):
        violations[f"integrality of {variables[j].name!r}"] = float(fraction[j])

    # The follower's LP, in terms of a move away from the given reply.
    own = slice(table.leader_columns, table.constant_column)
    rows = slice(FIRST_CONSTRAINT, FIRST_CONSTRAINT + table.follower_rows)
    sense = table.direction[FOLLOWER_OBJECTIVE]
    gains = sense * terms[[FOLLOWER_OBJECTIVE], own].toarray().ravel()
    signs = np.where(table.direction[rows] > 0, -1.0, 1.0)
    identity = sparse.eye_array(len(gains))
    normals = sparse.vstack([sparse.diags_array(signs) @ terms[rows, own], -identity, identity])
    slack = -np.append(signs * activity[rows], bound_excess[:, own])
    equality = np.append(table.direction[rows] == 0, np.zeros(2 * len(gains), dtype=np.bool_))
    # Forgiving the tolerated violations keeps rounding from emptying a thin feasible set.
    tolerated = ~np.append(row_broken[rows], bound_broken[:, own])
    slack[tolerated & (equality | (slack < 0))] = 0
    objective_size = float(np.abs(gains) @ sizes[own])
    normals = sparse.csr_array(normals @ sparse.diags_array(units[own]))
    gain = _best_gain(gains * units[own], normals, slack, equality, objective_size)

    if gain is not None and tolerated.all():
        gain = max(gain, 0.0)  # staying put is allowed, so a loss is only rounding
    regret = math.inf if gain is None else max(gain, 0.0)
    follower_objective = float(activity[FOLLOWER_OBJECTIVE])
    return Verification(
        ok=not violations and regret <= TOLERANCE * objective_size,
        violations=violations,
        regret=regret,
        follower_objective=follower_objective,
        follower_optimum=None if gain is None else float(follower_objective + sense * gain),
        objective=float(activity[LEADER_OBJECTIVE]),
        theta=theta,
    )


def _mapping(values: Any) -> Mapping[Any, Any]:
    if isinstance(values, Mapping):
        return values
    inner = getattr(values, "values", None)
    if isinstance(inner, Mapping) and inner:
        return inner
    if hasattr(values, "status") and hasattr(values, "values"):
        raise OptionError(f"The solution is {values.status} and has no point to verify.")
    raise OptionError(
        f"verify takes a Solution or a dict such as {{'x': 1}}, not {reprlib.repr(values)}."
    )


def _point(model: Model, values: Mapping[Any, Any]) -> Floats:
    """Return the values in the order of the model's variables."""
    given = {name_of(key): v for key, v in values.items()}
    names = dict.fromkeys(variable.name for variable in model.variables)
    for name in given:
        if name not in names:
            raise OptionError(f"The model has no variable {name!r}.{suggestion(name, names)}")
    if missing := [name for name in names if name not in given]:
        raise OptionError(
            f"No value is given for {reprlib.repr(missing)[1:-1]}. "
            "verify needs one for every variable of both levels."
        )
    return np.array([finite(given[name], f"The value of {name!r}", OptionError) for name in names])


def _natural_units(table: Table) -> Floats:
    """Return a size for each variable, which changes with its units just as its values do.

    Least squares on the logarithms balances the coefficients. That leaves one free factor for each
    linked group of variables. Their smallest right-hand side or bound sets it, so that a loose
    bound such as 1e9 cannot widen the tolerances.
    """
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import lsqr

    columns, nodes = table.constant_column, table.constant_column + len(table.direction)
    constant = table.column == columns
    ignored = (table.row == FOLLOWER_OBJECTIVE) & (table.column < table.leader_columns)
    linked = ~constant & ~ignored
    column, row = table.column[linked], columns + table.row[linked]
    entry, ones = np.arange(len(row)), np.ones(len(row))
    logs = np.zeros(nodes)  # of each variable's unit, then of the size of each row's terms
    if len(row):
        differences = sparse.csr_array(
            (np.append(ones, -ones), (np.tile(entry, 2), np.append(row, column))),
            shape=(len(row), nodes),
        )
        logs = lsqr(differences, np.log(np.abs(table.start[linked])), atol=1e-10, btol=1e-10)[0]
    links = sparse.csr_array((ones, (row, column)), shape=(nodes, nodes))
    count, group = connected_components(links, directed=False)

    right_side = constant & (table.row >= FIRST_CONSTRAINT)
    anchor = np.append(columns + table.row[right_side], np.tile(np.arange(columns), 3))
    size = np.abs(
        np.concatenate([table.start[right_side], table.lower, table.upper, table.integer])
    )
    anchor, size = anchor[size > 0], size[size > 0]
    shift = np.full(count, np.inf)
    np.minimum.at(shift, group[anchor], np.log(size) - logs[anchor])
    shift[np.isinf(shift)] = 0
    units: Floats = np.exp(np.clip(logs + shift[group], -230, 230))[:columns]  # 1e±100
    return units


def _best_gain(
    gains: Floats, normals: Any, slack: Floats, equality: Flags, objective_size: float
) -> float | None:
    """Maximise `gains @ move` where `normals @ move <= slack`, or `==` on the equalities.

    Return None if no move is feasible, and infinity if the gain has no limit.
    """
    norms = np.sqrt(normals.power(2).sum(axis=1))
    violated = np.where(equality, slack != 0, slack < 0)
    if (violated & (norms == 0)).any():
        return None
    if not violated.any() and not gains.any():
        return 0.0
    kept = (norms > 0) & np.isfinite(slack)
    if not kept.any():
        return math.inf
    normals = sparse.csr_array(sparse.diags_array(1 / norms[kept]) @ normals[kept])
    slack, equality = slack[kept] / norms[kept], equality[kept]
    largest_gain = float(np.abs(gains).max()) or 1.0
    step = max(objective_size / largest_gain, np.abs(slack[violated[kept]]).max(initial=0))

    # An interior-point method loses its accuracy to a very distant row. So such rows are brought
    # closer, and the step grows for as long as that makes a difference.
    while True:
        far = slack > _FAR * step
        limits = np.minimum(slack, _FAR * step) / step
        status, move = _solve_lp(gains / largest_gain, normals, limits, equality)
        if status == "unbounded":
            return math.inf
        if move is None and not violated.any():
            raise SolverError("Clarabel called the follower's LP infeasible, which it is not.")
        if move is None and not far.any():
            return None
        if move is not None and not ((normals @ move)[far] > 0.999 * _FAR).any():
            return float(step * (gains @ move))
        step = _FAR * step if move is None else max(_FAR * step, slack[far].min() / _FAR)


def _solve_lp(
    gains: Floats, normals: Any, limits: Floats, equality: Flags
) -> tuple[str, Floats | None]:
    """Return "optimal" and the best move, or else "infeasible" or "unbounded" and None."""
    import cvxpy as cp

    move = cp.Variable(len(gains))
    constraints = []
    if equality.any():
        constraints.append(normals[equality] @ move == limits[equality])
    if not equality.all():
        constraints.append(normals[~equality] @ move <= limits[~equality])
    for options in _CLARABEL_ATTEMPTS:
        problem = cp.Problem(cp.Maximize(gains @ move), constraints)
        # `problem.solve` would warn of an inaccurate status, which is handled below. A filter
        # cannot hide that warning safely, because all threads share the filters.
        try:
            data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts=dict(options))
            raw = chain.solve_via_data(problem, data, solver_opts=dict(options))
        except cp.SolverError as error:
            failure = str(error)
            continue
        result = chain.invert(raw, inverse)
        if result.status == cp.OPTIMAL:
            problem.unpack(result)
            return "optimal", move.value
        if result.status in (cp.INFEASIBLE, cp.UNBOUNDED):
            return result.status, None
        failure = f"Clarabel ended with the status {result.status!r}."
    raise SolverError(f"cvxpy could not solve the follower's LP. {failure}")

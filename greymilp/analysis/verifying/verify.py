"""An independent check of one point: its constraints, and the follower's problem solved again.

It shares no scaling, no KKT system and no tree with the methods whose answers it checks.
"""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from greymilp.analysis.verifying.regret import Deviations, curved_gain
from greymilp.analysis.verifying.units import natural_units
from greymilp.arrays import Floats
from greymilp.errors import ModelError, OptionError, suggestion
from greymilp.modeling.checks import finite, unit_share
from greymilp.modeling.expression import name_of, price_of
from greymilp.modeling.model import Model, covering, data_of, require_model
from greymilp.modeling.model_data import ModelData
from greymilp.modeling.pieces.hidden import Hidden
from greymilp.modeling.prices import dual_name, row_in
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.modeling.values import NamedValues
from greymilp.reductions.problem import merged_cells
from greymilp.reductions.residue import without_residue
from greymilp.results.labels import listing
from greymilp.results.verification import Verification
from greymilp.tolerances import RESIDUE, ROUNDING, TIE, VERIFICATION


def verify(model: Model, values: Any, theta: float | None = None) -> Verification:
    """Check that a point meets every constraint and that its reply is the follower's best.

    `values` maps each variable's name to a number, or is a `Solution`, whose θ or scenario is
    then the default. HiGHS solves the follower's problem again at the leader's values, and cvxpy
    confirms an LP on Clarabel, and solves a quadratic follower there. Of several followers, each
    one's problem is solved alone, with the others held where they are.

    A dict gives each dual that the model uses under the key `"dual(row)"`, or under
    `model.follower.dual("row")`. They must be part of an optimal dual solution of the follower.

    A continuous value may be off by 1e-6 of its size, and a whole number is exact. A violation is
    tolerated if such errors explain it, and a regret if a best reply lies within them. A
    value near zero counts at a natural size that follows from the model's own numbers. An
    integer may be 1e-6 from whole, and is rounded. A row may miss by a further 1e-12 of its terms,
    and a block's regret by 1e-9 of each change in cost.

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
    if theta is None and not isinstance(values, Mapping):
        theta = getattr(values, "theta", None)
    theta = None if theta is None else unit_share(theta)
    case = None
    if theta is None and not isinstance(values, Mapping) and getattr(values, "case", None):
        case = getattr(values.values, "parameters", {})
        model = covering(model, np.array([[case.get(p.name, p.low) for p in model.parameters]]))
    elif theta is None and not model.is_crisp:
        raise OptionError(f"{model.name!r} is grey, so verify needs theta, a number from 0 to 1.")
    data, (point, duals) = data_of(model), _point(model, values)
    if data.lowered is not None:
        point = _with_pieces(data, _crisp_table(data, theta, case), point, duals)

    def check_of(own: ModelData) -> _Check:
        rows = own.follower.row_names()
        return _Check(
            own,
            _crisp_table(own, theta, case),
            np.array([point[variable.name] for variable in own.variables]),
            np.array([duals.get(row, math.nan) for row in rows]),
        )

    whole = check_of(data)
    violations, checks = whole.violations(), {"follower": whole}
    if data.game is not None:
        checks = {each.label: check_of(data.alone(each)) for each in data.game.followers}
        # The game's rewriting has scaled their rows, and those of each one alone are as written.
        for check in checks.values():
            violations |= {
                place: amount for place, amount in check.violations().items() if place in violations
            }
    gains, ok = {}, True
    for name, check in checks.items():
        check.require_convex()
        gains[name], is_beaten = check.best_gain()
        ok &= not is_beaten
        # This test needs an optimal reply.
        if not (is_beaten or np.isnan(check.duals).all()) and check.tolerated.all():
            violations |= check.dual_violations()
    regrets = {name: math.inf if g == -math.inf else max(g, 0.0) for name, g in gains.items()}
    worst = max(regrets, key=regrets.__getitem__)
    check, gain = checks[worst], gains[worst]
    own_value = float(check.activity[FOLLOWER_OBJECTIVE])
    return Verification(
        ok=ok and not violations,
        violations=violations,
        regret=regrets[worst],
        follower_objective=own_value,
        follower_optimum=own_value + check.sense * gain if gain > -math.inf else None,
        objective=float(whole.activity[LEADER_OBJECTIVE]),
        theta=theta,
        regrets=NamedValues(regrets if data.game else {}),
    )


def _with_pieces(
    data: ModelData, table: Table, point: dict[str, float], duals: dict[str, float]
) -> dict[str, float]:
    """Add the value of each hidden column that stands for a piece."""
    names, extrema = [variable.name for variable in data.variables], data.extrema()
    assert extrema is not None
    values = np.array([point.get(name, math.nan) for name in names])
    given = np.array([duals.get(row, math.nan) for row in data.follower.row_names()])
    return dict(zip(names, extrema.exact(table, table.start, values, given).tolist(), strict=True))


def _crisp_table(data: ModelData, theta: float | None, case: Mapping[str, float] | None) -> Table:
    """Return the table at θ, or at the parameters of a scenario or of a sweep along one of them."""
    if case is None:
        table = data.table_around(theta)
    else:
        uncertainty = data.uncertainty()
        point = uncertainty.nominal.copy()
        for entry, name in enumerate(uncertainty.names):
            if name not in case:
                raise OptionError(
                    f"The solution has no value for {name!r}. Give one with model.at."
                )
            point[entry] = case[name]
        table = uncertainty.table_at(point)
    table, _ = without_residue(table)  # the model as a solve reads it
    row, column, (start, end) = merged_cells(table, theta)
    return replace(table, row=row, column=column, start=start, end=end)


class _Check:
    """A crisp table at a point. `duals` has one for each follower's row, or NaN if not given."""

    def __init__(self, data: ModelData, table: Table, point: Floats, duals: Floats) -> None:
        self.data, count = data, table.variable_columns
        whole = table.integer[:count] & (np.abs(point - np.round(point)) <= VERIFICATION)
        point = np.where(whole, np.round(point), point)  # or a big-M would multiply the error
        self.table, self.point, self.duals, self.whole = table, point, duals, whole
        shape = (len(table.direction), table.constant_column + 1)
        terms = sparse.csr_array((table.start, (table.row, table.column)), shape=shape)
        columns = table.column_values(point, duals)
        self.activity = activity = terms @ columns
        exact = np.concatenate([whole, table.integer[count:], [True]])
        units = natural_units(table, columns, exact)
        sizes = np.where(exact, 0.0, np.maximum(np.abs(columns), np.append(units, 0.0)))
        # A product's error follows from its factors'.
        products, (a, b) = slice(table.first_product, -1), table.factors
        sizes[products] = sizes[a] * np.abs(columns[b]) + sizes[b] * np.abs(columns[a])
        sizes[products] += VERIFICATION * sizes[a] * sizes[b]
        row_errors = abs(terms) @ (VERIFICATION * sizes + ROUNDING * np.abs(columns))
        self.row_excess = np.where(table.direction == 0, abs(activity), -table.direction * activity)
        self.row_broken = self.row_excess > row_errors
        # An integer's bound may itself be rounded, as 0.1 * 30 is.
        bound_errors = VERIFICATION * np.where(whole, 1.0, sizes[:count])
        self.bound_excess = np.array([table.lower[:count] - point, point - table.upper[:count]])
        self.bound_broken = self.bound_excess > bound_errors

        # The follower's problem, in terms of a move away from the given reply, in natural units.
        # If it is convex, the reply is best exactly if no move pays at the gradient.
        self.own = own = slice(table.leader_columns, count)
        rows = slice(FIRST_CONSTRAINT, FIRST_CONSTRAINT + table.follower_rows)
        self.sense = float(table.direction[FOLLOWER_OBJECTIVE])
        costs = self.sense * terms[[FOLLOWER_OBJECTIVE]].toarray().ravel()
        slopes = _slopes(table, columns)[:, own]
        gains, entries = costs[own] + costs @ slopes, terms[rows, own] + terms[rows] @ slopes
        upper = sparse.csr_array((-costs[products], (a, b)), shape=(len(sizes),) * 2)
        hessian, errors = (upper + upper.T)[:, own], VERIFICATION * sizes + TIE * np.abs(columns)
        doubt = errors @ abs(hessian) + TIE * np.abs(costs[own])
        self.signs = signs = np.where(table.direction[rows] > 0, -1.0, 1.0)
        identity = sparse.eye_array(len(gains))
        normals = sparse.vstack([sparse.diags_array(signs) @ entries, -identity, identity])
        slack = -np.append(signs * activity[rows], self.bound_excess[:, own])
        self.tolerated = ~np.append(self.row_broken[rows], self.bound_broken[:, own])
        # What is tight but for rounding is taken as tight. Then rounding neither empties a thin
        # feasible set, nor leaves room whose worth at a penalty would hide a real gain.
        slack[np.abs(slack) <= np.append(row_errors[rows], np.tile(bound_errors[own], 2))] = 0
        units = np.where(table.integer[own], 1.0, units[own])
        self.moves = Deviations(
            gains=np.where(np.abs(gains) > doubt, gains, 0.0) * units,
            doubt=doubt * units,
            sizes=sizes[own] / units,
            integer=table.integer[own],
            normals=sparse.csr_array(normals @ sparse.diags_array(units)),
            slack=slack,
            equality=np.append(table.direction[rows] == 0, np.zeros(2 * len(gains), bool)),
        )
        self.curvature = sparse.diags_array(units) @ hessian[own] @ sparse.diags_array(units)
        # One value's error shifts many gains together, and so cannot excuse every move among them.
        shifts = sparse.diags_array(errors) @ hessian @ sparse.diags_array(units)
        self.shifts = shifts[abs(shifts).sum(axis=1) > 0]
        least_doubt = TIE * np.abs(gains) + ROUNDING * np.abs(columns) @ abs(hessian)
        gains = np.where(np.abs(gains) > least_doubt, gains, 0.0)
        self.sharp = replace(self.moves, gains=gains * units, doubt=least_doubt * units)

    def require_convex(self) -> None:
        """Otherwise a reply that no short move improves need not be the best."""
        curved = np.unique(self.curvature.nonzero()[0])
        _, group = connected_components(self.curvature, directed=False)
        for label in np.unique(group[curved]):
            own = np.flatnonzero(group == label)
            matrix = self.curvature[own][:, own].toarray()
            scale = np.sqrt(np.abs(matrix.diagonal()) + (matrix.diagonal() == 0))
            spectrum = np.linalg.eigvalsh(matrix / np.outer(scale, scale))
            names = listing([self.data.follower.variables[j].name for j in own], 3)
            if self.moves.integer.any():
                cause = "has integer variables too. Make them continuous"
            elif spectrum[0] < -RESIDUE * np.abs(spectrum).max():
                cause = "is not convex in them. Let it minimise a sum of squares of linear terms"
            else:
                continue
            raise ModelError(
                f"verify cannot check a follower whose objective is quadratic in {names}, and "
                f"which {cause}, or replace the quadratic terms by linear pieces."
            )

    def violations(self) -> dict[str, float]:
        data, found = self.data, {}
        constraints, bounds, variables = data.constraints(), data.bound_rows(), data.variables
        for i in np.flatnonzero(self.row_broken[FIRST_CONSTRAINT:]):
            level, name, _ = constraints[i]
            if isinstance(name, Hidden):  # a piece's rows fail only where the user's own do
                continue
            excess = self.row_excess[FIRST_CONSTRAINT + i]
            found[bounds.get(int(i), f"{level.role} constraint {name!r}")] = float(excess)
        for side, j in np.argwhere(self.bound_broken):
            if variables[j].name in data.leader.hidden or isinstance(variables[j].name, Hidden):
                continue
            place = f"{('lower', 'upper')[side]} bound of {variables[j].name!r}"
            found[place] = float(self.bound_excess[side, j])
        point = self.point
        for j in np.flatnonzero(self.table.integer[: len(point)] & ~self.whole):
            found[f"integrality of {variables[j].name!r}"] = float(abs(point[j] - round(point[j])))
        return found

    def best_gain(self) -> tuple[float, bool]:
        """Return `Deviations.best_gain`, for whole steps that start from whole numbers."""
        moves, reply = self.moves, self.point[self.own]
        shift = np.where(moves.integer, np.round(reply) - reply, 0.0)
        gain, is_beaten = replace(moves, slack=moves.slack - moves.normals @ shift).best_gain()
        gain += float(moves.gains @ shift)
        is_shared = self.shifts.nnz > self.shifts.shape[0] and self.sharp.gains.any()
        if is_shared and not (is_beaten or shift.any()) and self.sharp.pays_despite(self.shifts):
            moves, gain, is_beaten = self.sharp, self.sharp.best_gain()[0], True
        if self.curvature.count_nonzero() and gain > -math.inf and (gain or moves.violated.any()):
            gain = min(gain, curved_gain(moves, self.curvature))
        # Where staying put is allowed, a loss is only rounding.
        return max(gain, 0.0) if self.tolerated.all() and not shift.any() else gain, is_beaten

    def dual_violations(self) -> dict[str, float]:
        """Check the given duals against a reply that is optimal.

        Let the follower break their rows at a price of μ >= 0 each. The duals are part of an
        optimal dual solution exactly if it then gains nothing:
        μ·slack + max (gains − μ·normals)·move = 0, over the other rows and the bounds.
        The maximum is concave, so short moves decide it, and rounding cannot make it infinite.
        """
        moves, given = self.moves, np.flatnonzero(~np.isnan(self.duals))
        names = self.data.follower.row_names()
        mu, normals = (self.sense * self.signs * self.duals)[given], moves.normals[given]
        # A dual near zero counts at the size of the smallest cost, which no penalty widens.
        terms = np.abs(moves.gains) * moves.sizes
        noise = VERIFICATION * min(terms[terms > 0], default=0.0) + ROUNDING * terms.sum()
        row_sizes = abs(normals) @ moves.sizes
        negative = (
            ~moves.equality[given] & (mu < 0) & ((-mu * row_sizes > noise) | (row_sizes == 0))
        )
        if negative.any():
            return {
                f"sign of {dual_name(names[row])}": float(-value)
                for row, value in zip(given[negative], mu[negative], strict=True)
            }
        doubt = moves.doubt + VERIFICATION * (np.abs(mu) @ abs(normals)) + noise / moves.sizes
        reduced, box = moves.gains - mu @ normals, sparse.eye_array(len(doubt))
        reduced[np.abs(reduced) <= doubt] = 0
        slack, equality = moves.slack.copy(), moves.equality.copy()
        slack[given], equality[given] = math.inf, False
        freed = replace(moves, gains=reduced, doubt=doubt, slack=slack, equality=equality)
        short = freed.with_rows(box, moves.sizes).with_rows(-box, moves.sizes)
        gain, is_beaten = short.best_gain()
        idle = float(mu @ moves.slack[given])
        return {"optimality of the duals": idle + gain} if is_beaten or idle > noise else {}


def _slopes(table: Table, values: Floats) -> sparse.csr_array:
    """Return the derivative of each product's column by each column, at these values."""
    products = np.tile(np.arange(table.first_product, table.constant_column), 2)
    cells = values[table.factors[::-1]].ravel(), (products, table.factors.ravel())
    return sparse.csr_array(cells, shape=(len(values), len(values)))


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


def _point(model: Model, values: Any) -> tuple[dict[str, float], dict[str, float]]:
    """Return the values of the variables, hidden ones too, and the duals by full name."""
    data, names = data_of(model), dict.fromkeys(variable.name for variable in model.variables)
    rows = list(data.follower.rows)
    used = [rows[row] for row in data.table().dual_rows]
    given, duals = {}, dict(getattr(values, "duals", {})) if used else {}
    for key, value in _mapping(values).items():
        name, price = name_of(key), price_of(key)
        if name in names:
            given[name] = value
        elif row := price.row if price and not price.is_product else row_in(name):
            duals[row] = value
        else:
            raise OptionError(f"The model has no variable {name!r}.{suggestion(name, names)}")
    if data.game is not None:
        full_names = {short: full for full, short in data.game.short_names.items()}
        duals = {full_names.get(row, row): value for row, value in duals.items()}
    for row in duals:
        if row not in data.follower.rows:
            raise OptionError(f"The follower has no constraint {row!r}.{suggestion(row, rows)}")
    if duals:
        data.follower.require_duals(min(duals))
    missing = [name for name in names if name not in given]
    if absent := missing or [dual_name(row) for row in used if row not in duals]:
        what = "variable of both levels" if missing else "dual that the model uses, under that key"
        raise OptionError(
            f"No value is given for {reprlib.repr(absent)[1:-1]}. "
            f"verify needs one for every {what}."
        )
    point = {name: finite(given[name], f"The value of {name!r}", OptionError) for name in names}
    if data.game is not None:
        point |= {mirror: point[name] for mirror, name in data.game.mirrors.items()}
    return point, {
        row: finite(value, f"The value of {dual_name(row)}", OptionError)
        for row, value in duals.items()
    }

"""The grey bilevel model."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np

from greymilp.arrays import Floats
from greymilp.errors import ModelError, OptionError
from greymilp.modeling import (
    arrays,
    assumptions,
    copying,
    editing,
    parameters,
    printout,
    rewriting,
    whitening,
)
from greymilp.modeling.algebra import spread
from greymilp.modeling.axes import axes_of, entry_name
from greymilp.modeling.checks import finite, valid_name
from greymilp.modeling.expression import Constraint, Indexed, Linear, Parameter, Variable, name_of
from greymilp.modeling.grey import Grey, whitened
from greymilp.modeling.labelled import keyed_entries
from greymilp.modeling.level import Level, level_data
from greymilp.modeling.level_data import LevelData
from greymilp.modeling.model_data import ModelData
from greymilp.modeling.pieces.hidden import Hidden, term_of
from greymilp.modeling.registry import Registry
from greymilp.modeling.terms import FIRST_CONSTRAINT, Row, Terms
from greymilp.modeling.text import schema
from greymilp.modeling.text.views import Section, as_html, as_text
from greymilp.notices import warn


class Model:
    """A leader decides x, then a follower answers with an optimum y of its own LP, MILP or QP.

    `model.leader` and `model.follower` are each a `Level`. Any coefficient may be a `Grey` or hold
    parameters. A model can be printed, copied and pickled. Its expressions also serve in the copies
    that its methods return.

    >>> from greymilp import Grey
    >>> model = Model("tiny")
    >>> x = model.leader.add_variable("x", upper=4)
    >>> y = model.follower.add_variable("y")
    >>> model.leader.maximize(x - y)
    >>> model.follower.maximize(y)
    >>> model.follower.add_constraint(x + y <= Grey(5, 7), "shared")
    'shared'
    >>> model
    <Model 'tiny', grey: 1 + 1 variables, 0 + 1 constraints (leader + follower)>
    """

    # The last result of `data_of` that took a rewriting, with what the model held then.
    _rewritten: tuple[list[object], ModelData] | None = None

    def __init__(self, name: str = "model") -> None:
        self.name = valid_name(name, "a model")
        self._registry = Registry()
        self.leader = Level("leader", self._registry)
        self.follower = Level("follower", self._registry)
        self._followers: dict[str, Level] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rewritten": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_followers": {}} | state)  # an older release's pickle has none

    def add_follower(self, name: str) -> Level:
        """Add a follower with its own variables, objective and constraints, and return it.

        Followers play Nash: each takes the variables of the others as given, wherever they stand
        in its objective or its constraints. `model.follower` is one of them, unless it stays empty.
        """
        name = valid_name(name, "a follower")
        if name in ("leader", "follower", *self._followers):
            raise ModelError(f"The model has a player named {name!r} already. Choose another name.")
        if ":" in name:
            raise ModelError(
                f"The follower's name {name!r} holds a colon, which parts it from the name of a "
                "constraint. Use another sign."
            )
        self._followers[name] = Level("follower", self._registry, name)
        return self._followers[name]

    @property
    def followers(self) -> Mapping[str, Level]:
        """Each follower by its name, which for `model.follower` is "follower"."""
        own = level_data(self.follower)
        is_empty = not (own.variables or own.rows or own.objective)
        first = {} if is_empty and self._followers else {"follower": self.follower}
        return MappingProxyType(first | self._followers)

    @classmethod
    def from_arrays(
        cls, *, a: Any, b: Any, d: Any, A: Any, B: Any, r: Any, c: Any = None, name: str = "model"
    ) -> Model:
        """Build max a·x + b·y, where y solves max c·x + d·y s.t. A x + B y <= r, and x, y >= 0.

        Each argument is an array, a sparse matrix or a `Grey` of those. The variables are named
        x1, x2, … and y1, y2, …, and the rows c1, c2, …. pandas objects are matched by position.
        """
        model = cls(name)
        leader, follower = levels_of(model)
        arrays.fill(leader, follower, dict(a=a, b=b, c=c, d=d, A=A, B=B, r=r))  # noqa: C408
        return model

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Model:
        """Build a model from the schema of model files."""
        return filled_from(cls(), data)

    def to_dict(self) -> dict[str, Any]:
        """Return the model in the schema of model files, as strict JSON data."""
        return schema.as_data(levels_of(self), _as_written(self))

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The leader's variables, then each follower's."""
        return tuple(variable for level in levels_of(self) for variable in level.variables)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters, each with its `name`, `low`, `high`, `nominal` and `integer`."""
        return tuple(self._registry.parameters.values())

    @property
    def is_crisp(self) -> bool:
        """Whether no coefficient is grey."""
        return _as_written(self).is_crisp

    def variable(self, name: str) -> Variable:
        """Return the variable of this name."""
        return self._registry.variable(name)

    def parameter(self, name: str) -> Parameter:
        """Return the parameter of this name."""
        return self._registry.parameter(name)

    def add_parameter(
        self, name: str, interval: Grey | float, nominal: float | None = None, integer: bool = False
    ) -> Parameter:
        """Add an uncertain number that has one value wherever it stands.

        It may stand in any coefficient, constant or bound, as in `(2 * gas + 4) * burn`. Under θ
        it is low + θ (high − low). `nominal` is its usual value, by default the middle.

        With `integer` it takes only whole values, as an attack or an outage does. θ and the middle
        then give the nearest one, and of two the lower.
        """
        return parameters.declare(self._registry, name, interval, nominal, integer)

    def add_parameters(
        self, name: str, index: Any, interval: Any, nominal: Any = None, integer: Any = False
    ) -> Indexed:
        """Add a parameter for each entry of `index`, which is as for `add_variables`.

        `interval`, `nominal` and `integer` are one value, or one for each entry.
        """
        return parameters.declare_many(self._registry, name, index, interval, nominal, integer)

    def assume(self, constraints: Any, name: str | None = None) -> list[str]:
        """Limit the parameters by one linear constraint or by many, and return their names.

        A limit is refused if it leaves no values, or rules out nominal values that were given.
        """
        rows = []
        if name is not None:
            valid_name(name, "an assumption")
        for key, constraint in list(keyed_entries(constraints)):
            if not isinstance(constraint, Constraint):
                raise ModelError(
                    f"{reprlib.repr(constraint)}, given as an assumption, is not a constraint. "
                    "Compare an expression that holds a parameter with <=, >= or ==."
                )
            terms = self._registry.terms_of(constraint.expression, f"'{constraint!r}'")
            label = entry_name(name, key) if name and key else name
            rows.append((label, Row(terms, constraint.relation)))
        return assumptions.assume(self._registry, rows)

    def at(self, values: Mapping[Any, Any]) -> Model:
        """Return the model in which these parameters are numbers, and the others stay.

        A key is a parameter, an indexed collection, or the name of either. A value may lie outside
        its interval. A collection takes one number, an array by position, or a dict, Series or
        DataFrame by label. An assumption goes on limiting the parameters that it has left, and is
        dropped once it has none. Nominal values that it rules out go back to the middle.
        """
        return self._copy(values=parameters.values_by_name(self._registry, values))

    def whiten(
        self,
        theta: float | None = None,
        *,
        alpha: Any = None,
        beta: Any = None,
        delta: Any = None,
        gamma: Any = None,
        rho: Any = None,
        sigma: Any = None,
        zeta: Any = None,
    ) -> Model:
        """Return the crisp model with each grey number at low + θ (high − low).

        The keywords give the groups a, b, c, d, A, B and r of `from_arrays` a θ of their own: one
        number, or an array with one for each coefficient. The rows of `rho`, `sigma` and `zeta`
        are the follower's constraints, then the leader's. A product goes with its follower's
        variable, or else with its leader's. A term of duals alone takes `theta`.
        """
        groups = (alpha, beta, delta, gamma, rho, sigma, zeta)
        if any(group is not None for group in groups):
            self._require_one_follower("A theta for each group", "Give one theta, or use model.at.")
            for term in list(_as_written(self).leader.internal)[:1]:
                raise ModelError(
                    f"The groups have no place for the term {term_of(term)}. Give one theta."
                )
        thetas = whitening.term_thetas((data := _as_written(self)).table(), theta, groups)
        return self._whitened(data, thetas, "With a theta for each group", "give one theta")

    def ideal(self) -> Model:
        """Return the crisp model with both objectives at their best and every row loosest.

        It is an error if a term has no such end, as in a grey equality or on a variable that can
        change sign, or if a parameter would need two values.
        """
        return self._extreme("ideal", 1)

    def critical(self) -> Model:
        """Return the crisp model with both objectives at their worst and every row tightest."""
        return self._extreme("critical", -1)

    def fix(self, values: Mapping[Any, Any]) -> Model:
        """Return the model with these leader variables fixed, as a committed decision."""
        if not isinstance(values, Mapping):
            raise OptionError(
                f"fix takes a dict such as {{'x': 1}}, not {reprlib.repr(values)}. "
                "A solution that has a point gives one as solution.plan."
            )
        fixed = {}
        for key, value in one_by_one(values):
            variable = self.variable(name_of(key))
            if variable.role != "leader":
                raise ModelError(
                    f"{variable.name!r} is the follower's variable. Fix only the leader's."
                )
            fixed[variable.name] = _fixed_value(variable, value)
        return self._copy(fixed=fixed)

    def widen(self, share: float, only: str | Iterable[str] | None = None) -> Model:
        """Return the model with each crisp coefficient and right-hand side made ±share grey.

        `only` picks among "costs", "matrix" and "rhs". Coefficients that are grey or hold a
        parameter, zeros, the bounds of variables and the numbers inside terms such as `abs` stay as
        they are. Every signed coefficient rises with θ, so `y >= 100` becomes
        `[0.9, 1.1] y >= [90, 110]`, and changes can cancel.
        """
        table, index, _, parameter = (data := _as_written(self)).written()
        cell = table.row * (table.constant_column + 1) + table.column
        kept = np.isin(cell, cell[parameter >= 0])
        kept |= np.isin(table.row - FIRST_CONSTRAINT, list(data.bound_rows()))
        widened = whitening.widened(table, share, only, objectives=len(levels_of(self)))
        start, end = np.where(kept, [table.start, table.end], widened)
        return self._copy(copying.split_rows(replace(table, start=start, end=end), index))

    def with_coefficients(
        self,
        *,
        leader: Mapping[Any, Linear | float] | None = None,
        follower: Mapping[Any, Linear | float] | None = None,
        constraints: Mapping[Any, Mapping[Any, Linear | float]] | None = None,
        rhs: Mapping[Any, Linear | float] | None = None,
    ) -> Model:
        """Return the model with the named coefficients replaced by numbers, Greys or parameters.

        `leader` and `follower` map variables, products and duals to their costs in an objective.
        `constraints` maps a constraint to such a dict, and `rhs` maps it to its right-hand side,
        with all variables on the left and the constant on the right. If both levels use a
        constraint's name, write `("leader", name)` or `("follower", name)`. Followers from
        `add_follower` go by their names, there and as the keys of `follower`.
        """
        copy = self._copy()
        editing.edit(levels_of(copy), leader, follower, constraints, rhs)
        if copy._registry.prices:
            _as_written(copy).table()  # refuses a new dual that does not exist
        return copy

    def _require_one_follower(self, what: str, advice: str) -> None:
        if self._followers:
            raise ModelError(
                f"{what} is defined for a leader and `model.follower` alone, and {self.name!r} has "
                f"the follower {next(iter(self._followers))!r}. {advice}"
            )

    def _extreme(self, kind: str, side: int) -> Model:
        self._require_one_follower(f"The {kind} model", "Use value_range or sweep.")
        # Only the rewriting tells which end is better inside a piece, and for whom.
        table = (data := rewriting.rewritten(self.name, levels_of(self), may_share=False)).table()
        favour = whitening.favourable_side(table)
        for term in np.flatnonzero(table.grey & (favour == 0))[:1]:
            if isinstance(data.bound_rows().get(table.row[term] - FIRST_CONSTRAINT), Hidden):
                cause = "either end may be the better one there. Make it crisp"
            elif table.direction[table.row[term]] == 0:
                cause = "an equality has no looser end. Make it crisp or an inequality"
            elif table.column[term] < table.variable_columns:
                cause = "the variable can change sign. Bound the variable on one side of 0"
            else:
                cause = (
                    "the term can change sign. Bound its variables on one side of 0, "
                    "take duals of inequalities only"
                )
            raise ModelError(
                f"The {kind} model is not defined: {data.describe_term(table, term)} is grey, "
                f"and {cause}, or use value_range."
            )
        thetas = 1.0 * (whitening.ends_towards(table, side * favour) == table.end)
        return self._whitened(data, thetas, f"In the {kind} model", "use decide")

    def _whitened(self, data: ModelData, thetas: Floats, place: str, advice: str) -> Model:
        """Return the crisp model with a θ for each term, which must be one for each parameter."""
        table = data.table()
        values, point = whitened(table.start, table.end, thetas), {}
        if self.parameters or data.lowered:
            uncertainty = data.uncertainty()
            least, most = uncertainty.thetas_of(thetas)
            for name in np.array(uncertainty.names)[(least < most)[: len(self.parameters)]][:1]:
                raise ModelError(
                    f"{place}, the parameter {str(name)!r} would take two values at once. Give it "
                    f"one with model.at, or {advice}."
                )
            u = uncertainty.at_theta(least)
            values = uncertainty.values(u) if uncertainty.whole else values
            point = dict(zip(uncertainty.names, u.tolist(), strict=False))
            for row in np.flatnonzero(uncertainty.assumptions.broken(u))[:1]:
                warn(
                    f"This whitening breaks the assumption {uncertainty.assumptions.names[row]!r}. "
                    "For values that meet it, use model.at."
                )
            if data.lowered:
                return at_point(self, u, data)
        return with_numbers(self, values, values, point)

    def _copy(
        self,
        parts: list[Terms] | None = None,
        fixed: Mapping[str, float] | None = None,
        values: Mapping[str, float] | None = None,
    ) -> Model:
        copy, levels = Model(self.name), levels_of(self)
        for level in levels:
            level.goal(self.name)  # refuses an incomplete model
        twins = [_level_named(copy, level.label) for level in levels]
        copying.fill(twins, levels, parts, fixed or {}, values or {}, repr(self.name))
        return copy

    def _headline(self) -> str:
        leader, *followers = levels_of(self)
        who = "follower" if len(followers) == 1 else f"{len(followers)} followers"
        return (
            f"Model {self.name!r}, {'crisp' if self.is_crisp else 'grey'}: "
            f"{len(leader.variables)} + {sum(len(f.variables) for f in followers)} variables, "
            f"{len(leader.rows)} + {sum(len(f.rows) for f in followers)} constraints "
            f"(leader + {who})"
            + (f", {count} parameter{'s' * (count > 1)}" if (count := len(self.parameters)) else "")
        )

    def _sections(self) -> list[Section]:
        return [Section(self._headline(), []), *printout.sections(levels_of(self))]

    def __repr__(self) -> str:
        return f"<{self._headline()}>"

    def __str__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise OptionError(
            f"Expected a Model, not {reprlib.repr(model)}. "
            "Load a file with greymilp.read(path), or a dict with Model.from_dict(data)."
        )
    return model


def data_of(model: object) -> ModelData:
    """Return a model as the solver takes it, with one follower. Anything else is refused."""
    model = require_model(model)
    levels = levels_of(model)
    if not (model._followers or model._registry.pieces):
        return ModelData(model.name, levels[0], levels[1])
    content = rewriting.content(model.name, levels)
    if model._rewritten is None or model._rewritten[0] != content:
        model._rewritten = content, rewriting.rewritten(model.name, levels)
    return model._rewritten[1]


def covering(model: Model, points: Floats) -> Model:
    """Return the model with pieces that hold at these values of its parameters, one to a row."""
    ends = zip(model.parameters, points.min(axis=0), points.max(axis=0), strict=False)
    reach = {p.name: (low, high) for p, low, high in ends if low < p.low or high > p.high}
    if not (reach and model._registry.pieces):
        return model
    copy = model._copy()
    copy._registry.reach = reach
    return copy


def _as_written(model: Model) -> ModelData:
    return rewriting.as_written(model.name, levels_of(model))


def levels_of(model: Model) -> list[LevelData]:
    """Return the leader and then each follower, as they were written."""
    return [level_data(level) for level in (model.leader, *model.followers.values())]


def _level_named(model: Model, label: str) -> LevelData:
    """Return the leader or `model.follower`, or else a new follower."""
    is_new = label not in ("leader", "follower")
    return level_data(model.add_follower(label) if is_new else getattr(model, label))


def filled_from(model: Model, data: Any, relax_follower: bool = False) -> Model:
    """Fill an empty model from the schema of model files. It keeps its name if they have none."""
    model.name = schema.fill(partial(_level_named, model), data, model.name, relax_follower)
    return model


def at_point(model: Model, point: Floats, solved: ModelData | None = None) -> Model:
    """Return the crisp copy at a point of the uncertainty of `solved`, by default `data_of`."""
    written = _as_written(model)
    named = dict(zip(model._registry.parameters, point.tolist(), strict=False))
    point = rewriting.written_point(written, solved or data_of(model), point)
    values = written.uncertainty().values(point)
    return with_numbers(model, values, values, named)


def with_numbers(
    model: Model, start: Floats, end: Floats, point: Mapping[str, float] | None = None
) -> Model:
    """Return a copy without parameters, with new numbers in the order of its written table.

    `point` has the parameters' values that gave those numbers, if they are known.
    """
    table, _, subjects, _ = (data := _as_written(model)).written()
    if model._registry.scaled:
        uncertainty = data.uncertainty()
        table, subjects = uncertainty.table, uncertainty.subjects
    parts = copying.split_rows(replace(table, start=start, end=end), subjects)
    copy = model._copy(parts, values=dict.fromkeys(model._registry.parameters, 0.0))
    copy._registry.settled = model._registry.settled | dict(point or {})
    return copy


def one_by_one(values: Mapping[Any, Any]) -> Iterator[tuple[Any, Any]]:
    for key, value in values.items():
        if isinstance(key, Indexed):
            each = spread(value, key.shape, axes_of(key), f"The value for {key!r}")
            yield from zip(key.values(), each, strict=True)
        else:
            yield key, value


def _fixed_value(variable: Variable, value: object) -> float:
    name = variable.name
    number = finite(value, f"The value of {name!r}")
    give = 1e-9 if variable.integer else 0.0  # as in a solve, a bound of 0.1 * 30 allows 3
    if not variable.lower - give <= number <= variable.upper + give:
        raise ModelError(
            f"{name!r} cannot be fixed at {number!r}. "
            f"Choose a value within its bounds, {variable.lower:g} to {variable.upper:g}."
        )
    if variable.integer and not number.is_integer():
        raise ModelError(f"{name!r} is integer, so fix it at a whole number, not {number!r}.")
    return number

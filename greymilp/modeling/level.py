"""One decision maker: its variables, objective and constraints."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np

from greymilp.errors import ModelError
from greymilp.modeling.algebra import entries_of, spread
from greymilp.modeling.axes import entry_name, is_many, keys_of, parse_index
from greymilp.modeling.checks import valid_name
from greymilp.modeling.expression import (
    Constraint,
    Expression,
    Indexed,
    Linear,
    Role,
    Variable,
    to_expression,
)
from greymilp.modeling.labelled import keyed_entries
from greymilp.modeling.level_data import Bound, LevelData, Sense
from greymilp.modeling.prices import Price
from greymilp.modeling.registry import Registry
from greymilp.modeling.terms import Row, Terms


class Level:
    """The leader or a follower of a `Model`."""

    def __init__(self, role: Role, registry: Registry, name: str = "") -> None:
        self.role = role
        self._data = LevelData(role, registry, name=name)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_data" not in state:  # an earlier release kept it all here, and at first had no roles
            data = LevelData(**{name.lstrip("_"): value for name, value in state.items()})
            for variable in data.variables:
                object.__setattr__(variable, "role", data.role)
            state = {"role": data.role, "_data": data}
        vars(self).update(state)

    @property
    def sense(self) -> Sense | None:
        """Either "maximize" or "minimize", or None until there is an objective."""
        return self._data.sense

    @property
    def variables(self) -> tuple[Variable, ...]:
        """This level's variables, in the order of their creation."""
        return tuple(self._data.variables)

    @property
    def constraints(self) -> Mapping[str, Row]:
        """This level's constraints, by name."""
        return MappingProxyType(self._data.rows)

    def add_variable(
        self,
        name: str,
        lower: Bound = 0,
        upper: Bound = None,
        integer: bool = False,
        recourse: bool = False,
    ) -> Variable:
        """Add a variable. None or infinity means no bound, and a bound may hold parameters.

        An uncertain bound is held as a row, which a conflict names `x.lower` or `x.upper`. So a
        plan that breaks it is infeasible, and no error.

        With `recourse`, the leader chooses it once the parameters and the reply are known. It is
        then no part of a plan, and no follower's row or objective may hold it.
        """
        return self._data.add_variable(name, lower, upper, integer, recourse)

    def add_variables(
        self,
        name: str,
        index: Any,
        lower: Any = 0,
        upper: Any = None,
        integer: Any = False,
        recourse: Any = False,
    ) -> Indexed:
        """Add a variable for each entry of `index`, named as `x[0]` or `x[a,b]`.

        `index` is a count, a list of keys or a pandas index, or a tuple of those for several axes.
        Each other argument is one value, or one for each entry.
        """
        name = valid_name(name, "a variable")
        shape, axes = parse_index(index, name)
        given = {"lower": lower, "upper": upper, "integer": integer, "recourse": recourse}
        settings = [
            spread(value, shape, axes, f"'{what}' of {name!r}") for what, value in given.items()
        ]
        entries = np.empty(shape, dtype=np.object_)
        variables = Indexed(entries, axes)
        with self._data.all_or_nothing():
            for place, (key, *setting) in enumerate(zip(variables.keys(), *settings, strict=True)):
                entries.flat[place] = self.add_variable(entry_name(name, key), *setting)
        return variables

    def maximize(self, objective: Linear | float) -> None:
        """Set this level's objective, in place of any earlier one."""
        self._set_objective("maximize", objective)

    def minimize(self, objective: Linear | float) -> None:
        """Set this level's objective, in place of any earlier one."""
        self._set_objective("minimize", objective)

    def add_constraint(self, constraint: Constraint, name: str | None = None) -> str:
        """Add a constraint such as `x + y <= Grey(4, 6)`, and return its name.

        That is any text, unique in the level: by default `leader_1` or `follower_1`, and so on.
        """
        place = f"{self._data.whose} constraint" + ("" if name is None else f" {name!r}")
        if isinstance(constraint, Indexed):
            raise ModelError(
                f"{constraint!r}, given as {place}, has many entries. Call add_constraints."
            )
        if not isinstance(constraint, Constraint):
            raise ModelError(
                f"{reprlib.repr(constraint)}, given as {place}, is not a constraint. Compare an "
                "expression that holds a variable with <=, >= or ==."
            )
        terms = self._terms(constraint.expression, place)
        return self._data.add_row(Row(terms, constraint.relation), name)

    def add_constraints(self, constraints: Any, name: str | None = None) -> list[str]:
        """Add many constraints, and return their names: `name[0]` or `name[a,b]`.

        `constraints` is a comparison such as `A @ x <= b`, a dict, a list or a generator.
        """
        if name is not None:
            valid_name(name, "a constraint")
        # A generator runs first, since it may itself add to the model.
        entries = list(keyed_entries(constraints))
        with self._data.all_or_nothing():
            return [
                self.add_constraint(constraint, entry_name(name, key) if name and key else name)
                for key, constraint in entries
            ]

    def dual(self, name: Any, index: Any = None) -> Any:
        """Return the dual of the follower's constraint `name`, signed as in `Solution.duals`.

        It may stand in the leader's rows and objective, alone or in a product.
        The constraint may be added later. A list or dict of names gives an indexed collection.
        So does the name given to `add_constraints`, with the `index` of those constraints.
        """
        if self.role == "leader":
            raise ModelError("Only the follower's constraints have duals. Use model.follower.dual.")
        if index is not None:
            shape, axes = parse_index(index, valid_name(name, "a constraint"))
            keyed = [entry_name(name, key) for key in keys_of(shape, axes)]
            name = Indexed(np.array(keyed, dtype=np.object_).reshape(shape), axes)
        if is_many(name):
            names, axes = entries_of(name)
            duals = np.fromiter(map(self.dual, names.flat), np.object_)
            return Indexed(duals.reshape(names.shape), axes)
        if isinstance(name, Constraint):
            raise ModelError(f"dual takes the name that add_constraint returns, not '{name!r}'.")
        row = self._data.full_name(valid_name(name, "a constraint"))
        return Expression([Price(row), 1.0, 1.0], self._data.registry.token)

    def __iadd__(self, other: object) -> NoReturn:
        raise ModelError(
            f"A level takes no +=. Call model.{self.role}.add_constraint(...), maximize(...) or "
            "minimize(...)."
        )

    def _set_objective(self, sense: Sense, objective: Linear | float) -> None:
        self._data.set_objective(sense, self._terms(objective, f"{self._data.whose} objective"))

    def _terms(self, value: Linear | float, place: str) -> Terms:
        return self._data.registry.terms_of(to_expression(value), place)

    def __repr__(self) -> str:
        data = self._data
        return f"<{data.label}: {len(data.variables)} variables, {len(data.rows)} constraints>"


def level_data(level: Level) -> LevelData:
    return level._data

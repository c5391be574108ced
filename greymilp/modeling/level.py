"""One decision maker: its variables, objective and constraints."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Literal, NoReturn

import numpy as np

from greymilp.errors import LimitError, ModelError
from greymilp.limits import MAX_ROWS, MAX_TERMS, MAX_VARIABLES
from greymilp.modeling.algebra import spread
from greymilp.modeling.axes import entry_name, parse_index
from greymilp.modeling.checks import as_float, finite, valid_name
from greymilp.modeling.expression import Constraint, Linear, Variable, to_expression
from greymilp.modeling.indexed import Indexed, keyed_entries
from greymilp.modeling.terms import CONSTANT, Row, Terms

Sense = Literal["maximize", "minimize"]


@dataclass(eq=False)
class Registry:
    """What the two levels of a model share."""

    token: object = field(default_factory=object)
    variables: dict[str, Variable] = field(default_factory=dict)
    term_count: int = 0


class Level:
    """The leader or the follower of a `Model`."""

    def __init__(self, role: Literal["leader", "follower"], registry: Registry) -> None:
        self.role = role
        self.sense: Sense | None = None
        self._registry = registry
        self._variables: list[Variable] = []
        self._objective: Terms | None = None
        self._rows: dict[str, Row] = {}

    @property
    def variables(self) -> tuple[Variable, ...]:
        return tuple(self._variables)

    @property
    def constraints(self) -> Mapping[str, Row]:
        return MappingProxyType(self._rows)

    def add_variable(
        self,
        name: str,
        lower: float | None = 0,
        upper: float | None = None,
        integer: bool = False,
    ) -> Variable:
        """Add a variable. None or infinity means no bound. Only the leader's may be integer."""
        name = valid_name(name, "a variable")
        known = self._registry.variables
        if name in known:
            raise ModelError(f"The variable {name!r} is declared twice. Rename one of them.")
        if len(known) >= MAX_VARIABLES:
            raise LimitError(f"A model may have {MAX_VARIABLES:,} variables at most.")
        if not isinstance(integer, bool | np.bool_):
            raise ModelError(
                f"'integer' of {name!r} must be true or false, not {reprlib.repr(integer)}."
            )
        if integer and self.role == "follower":
            raise ModelError(
                f"The follower's variable {name!r} is integer, but the follower must solve an LP. "
                "Make it continuous, or give it to the leader."
            )
        low = _bound(lower, -math.inf, f"The lower bound of {name!r}")
        high = _bound(upper, math.inf, f"The upper bound of {name!r}")
        if low > high:
            raise ModelError(
                f"The variable {name!r} has its lower bound {low:g} above its upper bound "
                f"{high:g}. Change one of them; the lower bound is 0 unless you give it."
            )
        variable = Variable(name, low, high, bool(integer), len(known), self._registry.token)
        known[name] = variable
        self._variables.append(variable)
        return variable

    def add_variables(
        self, name: str, index: Any, lower: Any = 0, upper: Any = None, integer: Any = False
    ) -> Indexed:
        """Add a variable for each entry of `index`, named as `x[0]` or `x[a,b]`.

        `index` is a count, a list of keys or a pandas index, or a tuple of those for several axes.
        Each other argument is one value, or one for each entry.
        """
        name = valid_name(name, "a variable")
        shape, axes = parse_index(index, name)
        settings = [
            spread(value, shape, axes, f"'{what}' of {name!r}")
            for what, value in (("lower", lower), ("upper", upper), ("integer", integer))
        ]
        entries = np.empty(shape, dtype=np.object_)
        variables = Indexed(entries, axes)
        with self._all_or_nothing():
            for place, (key, *setting) in enumerate(zip(variables.keys(), *settings, strict=True)):
                entries.flat[place] = self.add_variable(entry_name(name, key), *setting)
        return variables

    def maximize(self, objective: Linear | float) -> None:
        """Set this level's objective, in place of any earlier one."""
        self._set_objective("maximize", self._terms(objective, f"the {self.role}'s objective"))

    def minimize(self, objective: Linear | float) -> None:
        """Set this level's objective, in place of any earlier one."""
        self._set_objective("minimize", self._terms(objective, f"the {self.role}'s objective"))

    def add_constraint(self, constraint: Constraint, name: str | None = None) -> str:
        """Add a constraint such as `x + y <= Grey(4, 6)`, and return its name."""
        place = f"the {self.role}'s constraint" + ("" if name is None else f" {name!r}")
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
        return self._add_row(Row(terms, constraint.relation), name)

    def add_constraints(self, constraints: Any, name: str | None = None) -> list[str]:
        """Add many constraints, and return their names: `name[0]` or `name[a,b]`.

        `constraints` is a comparison such as `A @ x <= b`, a dict, a list or a generator.
        """
        if name is not None:
            valid_name(name, "a constraint")
        # A generator runs first, since it may itself add to the model.
        entries = list(keyed_entries(constraints))
        with self._all_or_nothing():
            return [
                self.add_constraint(constraint, entry_name(name, key) if name and key else name)
                for key, constraint in entries
            ]

    def __iadd__(self, other: object) -> NoReturn:
        raise ModelError(
            f"A level takes no +=. Call model.{self.role}.add_constraint(...), maximize(...) or "
            "minimize(...)."
        )

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Take back the additions of a call that fails, so that a notebook can run it again."""
        variables, rows, terms = len(self._variables), len(self._rows), self._registry.term_count
        try:
            yield
        except BaseException:
            while len(self._variables) > variables:
                del self._registry.variables[self._variables.pop().name]
            while len(self._rows) > rows:
                self._rows.popitem()
            self._registry.term_count = terms
            raise

    def _set_objective(self, sense: Sense, terms: Terms) -> None:
        replaced = 0 if self._objective is None else len(self._objective.variable)
        self._count_terms(len(terms.variable) - replaced)
        self.sense, self._objective = sense, terms

    def _add_row(self, row: Row, name: str | None) -> str:
        if name is None:
            number = len(self._rows) + 1
            while (name := f"{self.role}_{number}") in self._rows:
                number += 1
        name = valid_name(name, "a constraint")
        if name in self._rows:
            raise ModelError(
                f"The {self.role} has two constraints named {name!r}. Rename one of them."
            )
        if len(self._rows) >= MAX_ROWS:
            raise LimitError(f"A level may have {MAX_ROWS:,} constraints at most.")
        self._count_terms(len(row.terms.variable))
        self._rows[name] = row
        return name

    def _count_terms(self, added: int) -> None:
        if self._registry.term_count + added > MAX_TERMS:
            raise LimitError(f"A model may have {MAX_TERMS:,} terms at most.")
        self._registry.term_count += added

    def _terms(self, value: Linear | float, place: str) -> Terms:
        expression = to_expression(value)
        variables, start, end = expression.parts()
        if expression.owner is not None and expression.owner is not self._registry.token:
            stranger = next(v.name for v in variables if v is not None)
            raise ModelError(
                f"The variable {stranger!r} in {place} belongs to another model. "
                f"Use this model's own, for example model.variable({stranger!r})."
            )
        indices = [CONSTANT if v is None else v.index for v in variables]
        return Terms.collect(indices, start, end, place)

    def __repr__(self) -> str:
        return f"<{self.role}: {len(self._variables)} variables, {len(self._rows)} constraints>"


def _bound(value: object, missing: float, what: str) -> float:
    if isinstance(value, Linear):
        raise ModelError(f"{what} must be a plain number. Write {value!r} in a constraint.")
    if value is None or as_float(value, what) == missing:
        return missing
    return finite(value, what)

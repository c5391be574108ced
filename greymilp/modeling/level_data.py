"""What one level holds, and the checks on all that is added to it. `Level` is its public face."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from greymilp.errors import LimitError, ModelError
from greymilp.limits import MAX_ROWS, MAX_TERMS, MAX_VARIABLES
from greymilp.modeling.checks import as_float, finite, valid_name
from greymilp.modeling.expression import (
    Linear,
    RecourseVariable,
    Role,
    Variable,
    to_expression,
)
from greymilp.modeling.prices import dual_name, fault_in_a_followers_row
from greymilp.modeling.registry import Registry
from greymilp.modeling.terms import Row, Terms

Sense = Literal["maximize", "minimize"]
Side = Literal["lower", "upper"]
SIDES: tuple[Side, Side] = ("lower", "upper")
Bound = float | Linear | Terms | None


@dataclass(eq=False)
class LevelData:
    role: Role
    registry: Registry
    sense: Sense | None = None
    variables: list[Variable] = field(default_factory=list)
    objective: Terms | None = None
    rows: dict[str, Row] = field(default_factory=dict)
    # The solver's bounds are plain numbers, so any other is a row, by variable and side.
    bounds: dict[tuple[str, Side], Row] = field(default_factory=dict)
    name: str = ""  # of a follower from `add_follower`
    # What a rewriting has added, and no result shows: variables' names, and rows.
    hidden: set[str] = field(default_factory=set)
    internal: dict[str, Row] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return self.name or self.role

    @property
    def title(self) -> str:
        """The level as a message names it."""
        return f"the follower {self.name!r}" if self.name else f"the {self.role}"

    @property
    def whose(self) -> str:
        return f"{self.name}'s" if self.name else f"the {self.role}'s"

    def full_name(self, row: str) -> str:
        """Return a row's name among those of all followers, as `north:capacity`."""
        return f"{self.name}:{row}" if self.name else row

    def add_variable(
        self,
        name: str,
        lower: Bound = 0,
        upper: Bound = None,
        integer: bool = False,
        recourse: bool = False,
    ) -> Variable:
        name = valid_name(name, "a variable")
        known = self.registry.variables
        if name in known:
            raise ModelError(f"The variable {name!r} is declared twice. Rename one of them.")
        if name in self.registry.parameters:
            raise ModelError(f"The variable {name!r} has the name of a parameter. Rename one.")
        if len(known) >= MAX_VARIABLES:
            raise LimitError(f"A model may have {MAX_VARIABLES:,} variables at most.")
        for what, given in (("integer", integer), ("recourse", recourse)):
            if not isinstance(given, bool | np.bool_):
                raise ModelError(
                    f"{what!r} of {name!r} must be true or false, not {reprlib.repr(given)}."
                )
        if recourse and self.role == "follower":
            raise ModelError(
                f"{name!r} is a follower's variable, which is always chosen once the parameters "
                "are known. Use recourse=True for the leader's variables only."
            )
        low, lower_terms = self._bound(lower, -math.inf, f"The lower bound of {name!r}")
        high, upper_terms = self._bound(upper, math.inf, f"The upper bound of {name!r}")
        if low > high:
            raise ModelError(
                f"The variable {name!r} has its lower bound {low:g} above its upper bound "
                f"{high:g}. Change one of them; the lower bound is 0 unless you give it."
            )
        variable = self.add_checked_variable(name, low, high, bool(integer), bool(recourse))
        if lower_terms is not None:
            self.bounds[name, "lower"] = _bound_row(variable, "lower", lower_terms)
        if upper_terms is not None:
            self.bounds[name, "upper"] = _bound_row(variable, "upper", upper_terms)
        return variable

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """Take back the additions of a call that fails, so that a notebook can run it again."""
        variables, rows, terms = len(self.variables), len(self.rows), self.registry.term_count
        try:
            yield
        except BaseException:
            while len(self.variables) > variables:
                variable = self.registry.variables.pop(name := self.variables.pop().name)
                self.registry.recourse.pop(variable.index, None)
                for side in SIDES:
                    self.bounds.pop((name, side), None)
            while len(self.rows) > rows:
                self.rows.popitem()
            self.registry.term_count = terms
            raise

    def goal(self, model: str = "model") -> tuple[Sense, Terms]:
        """Return the sense and the objective, or refuse the model of this name as incomplete."""
        if self.sense is None or self.objective is None:
            is_absent = self.role == "follower" and not (self.name or self.variables or self.rows)
            if is_absent and self.registry.recourse:  # a two-stage model needs no follower
                return "minimize", Terms.of([], "")
            raise ModelError(
                f"T{self.title[1:]} of {model!r} has no objective. "
                f"Call {'its ' if self.name else f'model.{self.role}.'}maximize(...) or "
                "minimize(...)."
            )
        return self.sense, self.objective

    def set_objective(self, sense: Sense, terms: Terms) -> None:
        self.check_prices(terms, None)
        replaced = 0 if self.objective is None else len(self.objective.variable)
        self.count_terms(len(terms.variable) - replaced)
        self.sense, self.objective = sense, terms

    def add_checked_variable(
        self, name: str, low: float, high: float, integer: bool, recourse: bool = False
    ) -> Variable:
        """Add a variable whose name and bounds are known to be valid, as those of a copy are."""
        known, kind = self.registry.variables, RecourseVariable if recourse else Variable
        variable = kind(name, low, high, integer, len(known), self.registry.token, self.role)
        known[name] = variable
        if recourse:
            self.registry.recourse[variable.index] = variable
        self.variables.append(variable)
        return variable

    def add_hidden_variable(
        self, name: str, low: float, high: float, recourse: bool, integer: bool = False
    ) -> Variable:
        """Add a variable of a rewriting's, under a name that is not taken."""
        while name in self.registry.variables or name in self.registry.parameters:
            name += "_"
        self.hidden.add(name)
        return self.add_checked_variable(name, low, high, integer, recourse)

    def add_row(self, row: Row, name: str | None) -> str:
        if name is None:
            number = len(self.rows) + 1
            while (name := f"{self.label}_{number}") in self.rows:
                number += 1
        name = valid_name(name, "a constraint")
        if name in self.rows:
            raise ModelError(
                f"T{self.title[1:]} has two constraints named {name!r}. Rename one of them."
            )
        if len(self.rows) >= MAX_ROWS:
            raise LimitError(f"A level may have {MAX_ROWS:,} constraints at most.")
        self.check_prices(row.terms, name)
        self.count_terms(len(row.terms.variable))
        self.rows[name] = row
        return name

    def all_rows(self) -> list[tuple[str | tuple[str, Side], Row]]:
        """Return the constraints, the rows of bounds, and the internal ones, as in a `Table`."""
        return [*self.rows.items(), *self.bounds.items(), *self.internal.items()]

    def row_names(self) -> list[str]:
        """Name `all_rows`, with the row of a bound as `y.upper`."""
        return [*self.rows, *map(".".join, self.bounds), *self.internal]

    def _bound(self, value: object, missing: float, what: str) -> tuple[float, Terms | None]:
        """Return a bound as a number, or else no bound and the terms for its row."""
        if issubclass(type(value), Linear):
            value = self.registry.terms_of(to_expression(value), what[0].lower() + what[1:])
        if isinstance(value, Terms):
            self.registry.require_constant(value, what, "Write it as a constraint.")
            return (missing, value) if (number := value.number()) is None else (number, None)
        if value is None or as_float(value, what) == missing:
            return missing, None
        return finite(value, what), None

    def add_bound_as_row(self, variable: Variable, side: Side, bound: Terms) -> None:
        """Add a further bound, as a constraint with a name such as `x.upper`."""
        name = f"{variable.name}.{side}"
        while name in self.rows:
            name += "_"
        self.add_row(_bound_row(variable, side, bound), name)

    def check_prices(self, terms: Terms, row: str | None) -> None:
        """Refuse what cannot stand in the row of this name, or for None in the objective."""
        if self.role == "leader":
            return
        whose = self.whose if self.name else "The follower's"
        place = f"{whose} objective" if row is None else f"{whose} constraint {row!r}"
        inside = self.registry.pieces_in([terms]).values()
        sums = [terms, *(argument for piece in inside for argument in piece.arguments)]
        for variable in (v for own in sums for v in self.registry.recourse_in(own)):
            raise ModelError(
                f"{place} holds {variable.name!r}, which is recourse: it is chosen after the "
                "reply. Use it at the leader's level only, or leave out recourse=True."
            )
        for price in (price for own in sums for price in self.registry.prices_in(own)):
            if price.row is not None:
                raise ModelError(
                    f"{place} holds {price!r}, but its duals follow from its "
                    "problem and cannot be a part of it. Use duals at the leader's level only."
                )
            if row is not None and (fault := fault_in_a_followers_row(price)):
                raise ModelError(f"{place} holds {fault}")

    def require_duals(self, row: str) -> None:
        for variable in self.variables:
            if variable.integer:
                raise ModelError(
                    f"{dual_name(row)} does not exist, because the follower's variable "
                    f"{variable.name!r} is integer and only an LP has duals. Make the follower "
                    "continuous, or leave out the dual."
                )

    def count_terms(self, added: int) -> None:
        if self.registry.term_count + added > MAX_TERMS:
            raise LimitError(f"A model may have {MAX_TERMS:,} terms at most.")
        self.registry.term_count += added


def sums_of(levels: Iterable[LevelData]) -> Iterator[Terms]:
    """Yield the terms of each objective and constraint."""
    for level in levels:
        yield from [level.objective] if level.objective else []
        yield from (row.terms for row in level.rows.values())


def _bound_row(variable: Variable, side: Side, bound: Terms) -> Row:
    ends = np.append(1.0, -bound.start), np.append(1.0, -bound.end)
    terms = Terms(np.append(variable.index, bound.variable), *ends)
    return Row(terms, ">=" if side == "lower" else "<=")

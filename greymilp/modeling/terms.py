"""How a model stores its numbers: one row at a time, or all of them in one table."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.errors import ModelError
from greymilp.limits import MAX_MAGNITUDE
from greymilp.modeling.expression import Relation
from greymilp.modeling.grey import whitened
from greymilp.tolerances import net_sum

Term = tuple[int, float, float]
CONSTANT = -1  # the `Terms.variable` of a constant
LEADER_OBJECTIVE, FOLLOWER_OBJECTIVE, FIRST_CONSTRAINT = 0, 1, 2  # values of `Table.row`


@dataclass(frozen=True, eq=False, slots=True)
class Terms:
    """An expression: each term's index in the `Registry`, and its coefficient at θ = 0 and 1.

    A variable stands twice only if it has both a rising and a falling grey coefficient. They
    cancel as θ drifts but add up over the box, so they cannot be merged.
    """

    variable: Indices
    start: Floats
    end: Floats

    @classmethod
    def collect(
        cls,
        variable: Sequence[int] | Indices,
        start: Sequence[float] | Floats,
        end: Sequence[float] | Floats,
        place: str,
    ) -> Terms:
        """Merge like terms and drop zeros. `place` names the row in errors."""
        indices = np.asarray(variable, dtype=np.intp)
        values = np.array([start, end], dtype=np.float64)
        if not np.abs(values).max(initial=0) <= MAX_MAGNITUDE:
            raise ModelError(
                f"A coefficient in {place} is larger than {MAX_MAGNITUDE:g}. Use larger units."
            )
        if len(set(indices.tolist())) < len(indices):
            indices, values = _merge(indices, values)
        kept = values.any(axis=0)
        return cls(indices[kept], values[0, kept], values[1, kept])

    @classmethod
    def of(cls, terms: Sequence[Term], place: str) -> Terms:
        variable, start, end = zip(*terms, strict=True) if terms else ((), (), ())
        return cls.collect(variable, start, end, place)

    @classmethod
    def crisp(cls, coefficients: Mapping[int, float], constant: float, place: str) -> Terms:
        values = [*coefficients.values(), constant]
        return cls.collect([*coefficients, CONSTANT], values, values, place)

    def number(self) -> float | None:
        """Return the plain number that this is, if it is nothing more."""
        is_plain = (self.variable == CONSTANT).all() and (self.start == self.end).all()
        return float(self.start.sum()) if is_plain else None

    def each(self) -> list[Term]:
        return [*zip(self.variable.tolist(), self.start.tolist(), self.end.tolist(), strict=True)]


@dataclass(frozen=True, eq=False, slots=True)
class Row:
    """The constraint `terms relation 0`: its right-hand side is minus the constant term."""

    terms: Terms
    relation: Relation

    def bound(self) -> Terms:
        """Return the bound that this row puts on its one variable."""
        terms, rest = self.terms, self.terms.variable < 0
        return Terms(terms.variable[rest], -terms.start[rest], -terms.end[rest])

    def text(
        self, spell: Callable[[list[Term]], str], constants: Container[int] = (CONSTANT,)
    ) -> str:
        """Write the row with its constants on the right, given how to write a sum."""
        terms = self.terms.each()
        left = [term for term in terms if term[0] not in constants]
        right = [(index, -start, -end) for index, start, end in terms if index in constants]
        return f"{spell(left)} {self.relation} {spell(right)}"


class Mirrors(NamedTuple):
    """The leader's columns through which followers see each other, and the rows that give them."""

    columns: Indices
    rows: Indices

    def __bool__(self) -> bool:
        return len(self.columns) > 0


@dataclass(frozen=True, eq=False)
class Table:
    """Every term of a model, sorted by row.

    Rows: the two objectives, the follower's constraints, the leader's constraints. Each level's
    end with a row for each bound that is no plain number.
    Columns: the leader's variables, the follower's variables, each dual that is used, each
    product that is used, and one for constants. Duals and products are free and continuous here.
    A dual is the change of the follower's optimum per unit of its row's right-hand side.
    """

    row: Indices
    column: Indices
    start: Floats
    end: Floats
    # Per row: +1 where larger is better or looser (max, >=), -1 for min and <=, 0 for =.
    direction: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    leader_columns: int
    follower_rows: int
    # Per dual column: its constraint among the follower's, counted from 0.
    dual_rows: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    # Per product column, two columns, which may be the same: the lower one above the other, except
    # that a dual stands above a variable.
    factors: Indices = field(default_factory=lambda: np.empty((2, 0), dtype=np.intp))
    # The leader's columns that are no part of a plan: they are chosen after the reply.
    recourse: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))

    def __setstate__(self, state: dict[str, object]) -> None:
        empty = np.empty((2, 0), dtype=np.intp)  # an older release's pickle has less
        vars(self).update({"dual_rows": empty[0], "factors": empty, "recourse": empty[0]} | state)

    @property
    def variable_columns(self) -> int:
        return self.first_product - len(self.dual_rows)

    @property
    def first_product(self) -> int:
        return self.constant_column - len(self.factors[0])

    @property
    def constant_column(self) -> int:
        return len(self.lower)

    @property
    def has_prices(self) -> bool:
        return self.variable_columns < self.constant_column

    @property
    def has_integer_follower(self) -> bool:
        return bool(self.integer[self.leader_columns :].any())

    @property
    def is_linear(self) -> bool:
        """Whether the follower is an LP, and the model has no prices."""
        return not (self.has_prices or self.has_integer_follower)

    @property
    def has_fixed_plan(self) -> bool:
        return bool((self.lower == self.upper)[self.plan_columns].all())

    @property
    def plan_columns(self) -> Indices:
        return np.delete(np.arange(self.leader_columns), self.recourse)

    @property
    def waits(self) -> Flags:
        """Per column, and for the constant: whether it is recourse, or a product with some."""
        waits = np.zeros(self.constant_column + 1, dtype=np.bool_)
        waits[self.recourse] = True
        waits[self.first_product : -1] = waits[self.factors].any(axis=0)
        return waits

    @cached_property
    def mirrors(self) -> Mirrors:
        """The recourse that the follower sees, which only `modeling.game` writes."""
        if not len(self.recourse):
            return Mirrors(self.recourse, self.recourse)
        is_leaders = self.row >= FIRST_CONSTRAINT + self.follower_rows
        held = self.column[~is_leaders & (self.row != LEADER_OBJECTIVE)]
        products = held[(held >= self.first_product) & (held < self.constant_column)]
        seen = np.append(held, self.factors[:, products - self.first_product])
        # A mirror's product with a binary gets a column and rows of its own, which hold the mirror.
        for _ in range(2):
            seen = np.intersect1d(seen, self.recourse)
            rows = np.unique(self.row[is_leaders & np.isin(self.column, seen)])
            seen = self.column[np.isin(self.row, rows)]
        return Mirrors(np.intersect1d(seen, self.recourse), rows)

    @property
    def grey(self) -> Flags:
        return np.not_equal(self.start, self.end)

    @property
    def on_follower(self) -> Flags:
        """Per term: whether its variable is the follower's."""
        return (self.column >= self.leader_columns) & (self.column < self.variable_columns)

    @property
    def on_reply(self) -> Flags:
        """Per term: whether it holds a follower's variable, a dual or a product."""
        return (self.column >= self.leader_columns) & (self.column < self.constant_column)

    @property
    def on_recourse(self) -> Flags:
        return self.waits[self.column]

    @property
    def on_product(self) -> Flags:
        return (self.column >= self.first_product) & (self.column < self.constant_column)

    @property
    def sizes(self) -> Floats:
        """Per term: the largest size of its coefficient over θ."""
        return np.asarray(np.maximum(np.abs(self.start), np.abs(self.end)))

    def terms_of(self, row: int) -> Indices:
        return np.arange(*np.searchsorted(self.row, [row, row + 1]))

    def values_at(self, points: Floats) -> Floats:
        """Return a row of the terms' values for each point, which is a θ or already such a row."""
        return points if points.ndim == 2 else whitened(self.start, self.end, points[:, None])

    def with_values(self, values: Floats) -> Table:
        """Return the crisp table whose terms have these values."""
        return replace(self, start=values, end=values)

    def plan_in(self, values: Floats) -> Floats:
        """Return the leader's part of the columns' values, or of rows of them. Recourse is NaN."""
        plan = values[..., : self.leader_columns].copy()
        plan[..., self.recourse] = np.nan
        return plan

    def with_plan(self, plan: Floats) -> Table:
        """Return the table with the leader's variables fixed as `Model.fix` would, but for NaN."""
        lower, upper, given = self.lower.copy(), self.upper.copy(), np.flatnonzero(~np.isnan(plan))
        lower[given] = upper[given] = plan[given]
        return replace(self, lower=lower, upper=upper)

    def boxes_around(self, column: int, value: float) -> Iterator[Table]:
        """Yield the table with an integer at, below and above a whole value, where it can be."""
        lower, upper = self.lower[column], self.upper[column]
        for low, high in ((value, value), (lower, value - 1), (value + 1, upper)):
            if low <= high:
                box = replace(self, lower=self.lower.copy(), upper=self.upper.copy())
                box.lower[column], box.upper[column] = low, high
                yield box

    def rounded_bounds(self) -> tuple[Floats, Floats]:
        """Return the columns' bounds, with those of integers made whole."""
        # A bound such as 0.1 * 30 is meant to be the whole number beside it.
        lower = np.where(self.integer, np.ceil(self.lower - 1e-9), self.lower)
        upper = np.where(self.integer, np.floor(self.upper + 1e-9), self.upper)
        return lower, upper

    def column_signs(self) -> Floats:
        """Per column: +1 if it is never negative, -1 if never positive, else 0."""
        signs = np.where(self.lower >= 0, 1.0, np.where(self.upper <= 0, -1.0, 0.0))
        # A larger right-hand side loosens a <= row, which can only help the follower.
        duals = (
            -self.direction[FOLLOWER_OBJECTIVE] * self.direction[FIRST_CONSTRAINT + self.dual_rows]
        )
        signs = self._extended(signs[: self.variable_columns], duals)
        signs[self.first_product : -1][self.factors[0] == self.factors[1]] = 1.0
        return signs

    def column_values(self, values: Floats, duals: Floats) -> Floats:
        """Return every column's value, from the variables' and from all the follower's duals."""
        return self._extended(values, duals[self.dual_rows])

    def _extended(self, variables: Floats, duals: Floats) -> Floats:
        single = np.append(variables, duals)
        return np.concatenate([single, single[self.factors].prod(axis=0), [1.0]])


def _merge(indices: Indices, values: Floats) -> tuple[Indices, Floats]:
    groups: dict[int, list[tuple[float, float]]] = {}
    for index, start, end in zip(indices.tolist(), *values.tolist(), strict=True):
        groups.setdefault(index, []).append((start, end))
    merged_indices, merged_values = [], []
    for index, group in groups.items():
        parts = [_sum_of(group)]
        falling = [ends for ends in group if ends[0] > ends[1]]
        if falling and any(start < end for start, end in group):
            up, down = _sum_of([ends for ends in group if ends[0] <= ends[1]]), _sum_of(falling)
            if up[0] < up[1] and down[0] > down[1]:  # rounding can make either one crisp
                parts = [up, down]
        merged_indices += [index] * len(parts)
        merged_values += parts
    return np.array(merged_indices, dtype=np.intp), np.array(merged_values).T


def _sum_of(group: Sequence[tuple[float, float]]) -> list[float]:
    return [net_sum(values) for values in zip(*group, strict=True)]

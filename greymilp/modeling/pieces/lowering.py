"""Rewrite a model's levels without pieces: whose column each one is, and on which side."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np

from greymilp.errors import ModelError
from greymilp.modeling.level_data import LevelData, sums_of
from greymilp.modeling.pieces.columns import (
    ABOVE,
    BELOW,
    EXACT,
    Builder,
    MissingBoundError,
    Operand,
    is_convex,
    side_of_arguments,
)
from greymilp.modeling.pieces.hidden import ArgumentRow, term_of
from greymilp.modeling.pieces.ranges import Range, Ranges, Signed, times
from greymilp.modeling.prices import product
from greymilp.modeling.registry import PRODUCT
from greymilp.modeling.terms import CONSTANT, Row, Terms
from greymilp.tolerances import net_sum

# The side on which a sum may err, so that its row or objective is no easier than as written.
_SIDES = {"minimize": ABOVE, "<=": ABOVE, "maximize": BELOW, ">=": BELOW, "=": EXACT}


@dataclass(frozen=True, eq=False)
class Lowered:
    """A leader and its followers, with hidden variables and internal rows in place of pieces."""

    levels: list[LevelData]
    arguments: list[ArgumentRow]
    origins: dict[Terms, Terms]  # the sum as written, for each new one that has its bare Greys
    bounding: set[tuple[str, str]]  # the role and full name of each row that an M may rest on
    bounded: set[int]  # the hidden variables whose bounds and rows rest on those


class _Use(NamedTuple):
    """Where a sum stands."""

    level: LevelData
    place: str  # such as "the leader's objective"
    side: int


def lowered(levels: Sequence[LevelData], name: str, may_share: bool = True) -> Lowered:
    """With `may_share`, the leader uses a follower's column of a piece wherever that is exact."""
    return _Lowering(levels, name).run(may_share)


class _Lowering:
    def __init__(self, levels: Sequence[LevelData], name: str) -> None:
        self._written, self._name = levels, name
        self._registry = registry = levels[0].registry.extended()
        self._pieces = registry.pieces_in(sums_of(levels))
        self._subjects = levels[0].registry.subjects()
        self._variables = list(registry.variables.values())
        self._owners = {v.index: level.label for level in levels for v in level.variables}
        self._factors = {
            index: [int(terms.variable[0]) for terms in piece.arguments]
            for index, piece in self._pieces.items()
            if piece.kind == PRODUCT
        }
        self._multiplied = {factor for pair in self._factors.values() for factor in pair}
        self._waiting: set[int] = set()  # the pieces whose value a plan does not settle
        for index, piece in self._pieces.items():  # each comes after those inside it
            if any(map(self._waits, piece.arguments)):
                self._waiting.add(index)
        self._columns: dict[tuple[int, LevelData, int], int] = {}
        # By piece and by what multiplies it: a follower's column that is then exact.
        self._exact: dict[tuple[int, int], int] = {}
        twins = [
            replace(
                level, registry=registry, variables=[*level.variables], hidden=set(), internal={}
            )
            for level in levels
        ]
        self._result = Lowered(twins, [], {}, set(), set())
        self._bounded: set[int] = set()  # the pieces that took their ranges from the rows

    def run(self, may_share: bool) -> Lowered:
        leader, *followers = self._result.levels
        for level in (*followers, leader):
            sense, objective = level.goal(self._name)
            use = _Use(level, f"{level.whose} objective", _SIDES[sense])
            level.objective = self._rewritten(objective, use)
            level.check_prices(level.objective, None)
            if may_share and level is not leader:
                self._note_exact(objective, use)
            level.rows = dict(level.rows)
            for name, row in level.rows.items():
                use = _Use(level, f"{level.whose} constraint {name!r}", _SIDES[row.relation])
                if (terms := self._rewritten(row.terms, use)) is not row.terms:
                    level.check_prices(terms, name)
                    level.rows[name] = Row(terms, row.relation)
            for name, row in level.internal.items():
                level.check_prices(row.terms, term_of(name))
        behind = self._implied.rows_behind(self._bounded) if self._bounded else ()
        self._result.bounding.update(key for k, (key, _) in enumerate(self._rows) if k in behind)
        return self._result

    def _waits(self, terms: Terms) -> bool:
        """Whether a sum holds a Grey, a parameter, a reply, a dual or recourse."""
        registry, indices = self._registry, terms.variable.tolist()
        prices = registry.prices_in(terms)
        if (terms.start != terms.end).any() or any(price.rows for price in prices):
            return True
        indices += [index for price in prices for index in price.indices]
        variables = [self._variables[index] for index in indices if index > CONSTANT]
        return any(i in registry.scaled or i in self._waiting for i in indices) or any(
            variable.recourse or variable.role == "follower" for variable in variables
        )

    def _ranges(self, rows: Sequence[Signed]) -> Ranges:
        # A larger right-hand side loosens a <= row, which can only help its follower.
        dual_signs = {
            level.full_name(name): -_SIDES[level.goal(self._name)[0]] * _SIDES[row.relation]
            for level in self._written[1:]
            for name, row in level.rows.items()
        }
        return Ranges(self._written[0].registry.extended(), self._pieces, dual_signs, rows)

    @cached_property
    def _rows(self) -> list[tuple[tuple[str, str], Signed]]:
        """Each side of each row, under the row's role and full name."""
        return [
            ((level.role, level.full_name(name) if name in level.rows else name), (row.terms, sign))
            for level in self._written
            for name, (_, row) in zip(level.row_names(), level.all_rows(), strict=True)
            for sign in (ABOVE, BELOW)
            if _SIDES[row.relation] in (sign, EXACT)
        ]

    @cached_property
    def _declared(self) -> Ranges:
        """From the variables' bounds alone. These hold whatever a follower tries."""
        return self._ranges([])

    @cached_property
    def _plain(self) -> Ranges:
        """From the rows without pieces, whose rewriting thus rests on nothing of its own."""
        return self._ranges([row for _, row in self._rows if not self._registry.pieces_in(row[:1])])

    @cached_property
    def _implied(self) -> Ranges:
        return self._ranges([row for _, row in self._rows])

    def _cells(self, terms: Terms) -> dict[int, Range]:
        """Return the range of the coefficient of each piece, or of each product with one."""
        registry, parts = self._registry, defaultdict(list)
        for index, start, end in terms.each():
            if (subject := registry.unscaled(index)) in self._pieces:
                reach = (1, 1) if subject == index else registry.reach_of(registry.scaled[index][0])
                parts[subject].append([a * b for a in (start, end) for b in reach])
        return {
            subject: (net_sum([*map(min, corners)]), net_sum([*map(max, corners)]))
            for subject, corners in parts.items()
        }

    def _slopes(self, terms: Terms) -> dict[int, dict[int, Range]]:
        """Return the range of what multiplies each piece, by the other factor if it has one."""
        slopes: dict[int, dict[int, Any]] = defaultdict(dict)
        for subject, cell in self._cells(terms).items():
            if subject not in self._factors:
                slopes[subject][CONSTANT] = cell
                continue
            for piece, other in (self._factors[subject], self._factors[subject][::-1]):
                if piece in self._pieces:
                    low, high = self._declared.of(other)
                    if low < 0 < high and other not in self._pieces:
                        low, high = self._plain.of(other)
                    both = np.add(slopes[piece].get(other, 0.0), times(cell, (low, high)))
                    slopes[piece][other] = both.tolist()
        return slopes

    def _rewritten(self, terms: Terms, use: _Use) -> Terms:
        if not (terms.variable < CONSTANT).any() or not (slopes := self._slopes(terms)):
            return terms
        registry = self._registry

        def column(piece: int, other: int) -> int:
            if piece not in self._pieces:
                return piece
            if use.level.role == "leader":
                for key in ((piece, CONSTANT), (piece, other)):
                    if key in self._exact:
                        return self._exact[key]
            factors = slopes[piece].keys() - {CONSTANT}
            return self._column(piece, use._replace(side=use.side * _sign(slopes[piece])), factors)

        def rewritten(index: int) -> int:
            if (subject := registry.unscaled(index)) not in self._pieces:
                return index
            if subject in self._factors:
                left, right = self._factors[subject]
                new = self._product(column(left, right), column(right, left))
            else:
                new = column(subject, CONSTANT)
            return (
                new if subject == index else registry.scaled_index(registry.scaled[index][0], new)
            )

        result = replace(terms, variable=np.array([*map(rewritten, terms.variable.tolist())]))
        self._result.origins[result] = terms
        return result

    def _product(self, *indices: int) -> int:
        registry = self._registry
        if len(self._variables) < len(registry.variables):
            self._variables = list(registry.variables.values())
        factors = (registry.prices[i] if i < CONSTANT else self._variables[i] for i in indices)
        return registry.index_of(product(*factors))

    def _note_exact(self, objective: Terms, use: _Use) -> None:
        """A follower who pays for a column leaves no slack in it, so the leader needs no other."""
        cells = self._cells(objective)
        for piece, slopes in self._slopes(objective).items():
            sign = _sign(slopes)
            column = self._columns.get((piece, use.level, use.side * sign))
            if column is None or piece not in self._waiting:
                continue
            if net_sum([min(sign * low, sign * high) for low, high in slopes.values()]) > 0:
                self._exact[piece, CONSTANT] = column
            elif all(min(sign * low, sign * high) >= 0 for low, high in slopes.values()):
                # Where a price is zero the column may be slack, but their product is still exact.
                for subject in cells.keys() & self._factors.keys():
                    (other, own), (low, high) = self._factors[subject], cells[subject]
                    if own == piece and other not in self._pieces and low * high > 0:
                        self._exact[piece, other] = column

    def _column(self, index: int, use: _Use, factors: Collection[int] = ()) -> int:
        """Return the column of a piece. `factors` are the variables and pieces that multiply it."""
        piece, leader = self._pieces[index], self._result.levels[0]
        if use.level is not leader and (factors or not is_convex(piece, use.side)):
            if index not in self._waiting:  # to the follower it is a number, which must be exact
                use = use._replace(level=leader, side=EXACT)
            elif not is_convex(piece, use.side):
                self._refuse_shape(index, use)
            elif own := [j for j in factors if self._owners.get(j) == use.level.label]:
                self._refuse_factor(index, use, self._variables[own[0]].name)
        if (key := (index, use.level, use.side)) not in self._columns:
            self._columns[key] = self._new_column(index, use)
        return self._columns[key]

    def _new_column(self, index: int, use: _Use) -> int:
        piece, is_leaders = self._pieces[index], use.level.role == "leader"
        is_factor = index in self._multiplied
        # A bound from the rows is kept for where it is needed, since it hides them from a conflict.
        needs_bounds = is_leaders and (is_factor or not is_convex(piece, use.side))
        ranges = self._implied if needs_bounds else self._declared
        inner = use._replace(side=side_of_arguments(piece, use.side))
        operands = [
            Operand(self._rewritten(terms, inner), *limits)
            for terms, limits in zip(piece.arguments, ranges.arguments[index], strict=True)
        ]
        recourse = is_leaders and index in self._waiting
        term = repr(self._subjects[index])
        builder = Builder(use.level, term, recourse, is_capped=is_leaders or is_factor)
        first = len(self._registry.variables)
        try:
            column = builder.piece(piece, operands, use.side, ranges.of_piece(index))
        except MissingBoundError:
            self._refuse_range(index, use, ranges)
        if needs_bounds:
            self._bounded.add(index)
            self._result.bounded.update(range(first, len(self._registry.variables)))
        origins = self._result.origins
        self._result.arguments.extend(builder.rows)
        for name, terms in builder.sources.items():
            origins[use.level.internal[name].terms] = origins.get(terms, terms)
        return column

    def _refuse_shape(self, index: int, use: _Use) -> NoReturn:
        piece, term = self._pieces[index], self._subjects[index]
        if not any(is_convex(piece, side) for side in (ABOVE, BELOW)):
            cause = "its slopes both rise and fall"
        elif use.side == EXACT:
            cause = (
                "it must be exact there: it stands in an equality, inside a term that both rises "
                "and falls, or with a factor that can change sign"
            )
        else:
            more, shape = ("larger", "convex") if use.side == BELOW else ("smaller", "concave")
            cause = f"the term is {shape}, and a {more} value of it helps the follower"
        if use.level.name:
            cause += ", or may be so: a rival's variable inside it counts as one of its own"
        raise ModelError(
            f"{term!r} in {use.place} makes the follower's problem non-convex, because {cause}. A "
            "follower may minimise or limit from above an abs, a maximum or a piecewise with "
            "rising slopes, and do the opposite with a minimum or falling slopes. Change the sign "
            "or the bounds of its factor, or write the choice with binary variables of the "
            "follower's. A term of parameters alone can be a parameter of its own."
        )

    def _refuse_factor(self, index: int, use: _Use, variable: str) -> NoReturn:
        raise ModelError(
            f"{self._subjects[index]!r} multiplies {variable!r} in {use.place}, which is no convex "
            "use. If it holds only parameters, make it a parameter of its own, or settle them with "
            "model.at. Otherwise write the product as a square."
        )

    def _refuse_range(self, index: int, use: _Use, ranges: Ranges) -> NoReturn:
        culprit = next(ranges.unbounded(index))
        name = repr(ranges.subject(culprit))
        ends = zip(("lower", "upper"), ranges.of(culprit), strict=True)
        sides = [side for side, end in ends if math.isinf(end)]
        fix = (
            f"Give it {' and '.join(f'{side}=' for side in sides)}"
            if culprit > CONSTANT
            else "Limit it by a constraint of the leader's"
        )
        raise ModelError(
            f"{self._subjects[index]!r} is not used in a convex way in {use.place}, so it needs "
            f"binaries, and they need bounds on all that it holds. But {name!r} has no "
            f"{' or '.join(sides)} bound, and none follows from the constraints. {fix}."
        ) from None


def _sign(slopes: dict[int, Range]) -> int:
    """Return 1 if the sum of some ranges is never negative, -1 if never positive, and else 0."""
    low, high = (net_sum(ends) for ends in zip(*slopes.values(), strict=True))
    return 1 if low >= 0 else -1 if high <= 0 else 0

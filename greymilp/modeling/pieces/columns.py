"""The hidden columns and rows that stand for one piece.

Each piece is built from extrema: abs(a) is max(a, -a), and `piecewise` is a line plus a multiple of
max(a - b, 0) at each kink b. A column t is held on the *side* of its piece that its use calls for:
`ABOVE` where a smaller value is better, `BELOW` where a larger one is, and otherwise `EXACT`.
Above a maximum is its epigraph, t >= a for each argument. Below it, binaries pick one a >= t.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from greymilp.modeling.expression import Relation
from greymilp.modeling.level_data import LevelData
from greymilp.modeling.pieces.hidden import MARK, ArgumentRow, Hidden
from greymilp.modeling.pieces.ranges import Range
from greymilp.modeling.pieces.shapes import Points, kinks_of, slopes_of
from greymilp.modeling.registry import Definition
from greymilp.modeling.terms import CONSTANT, Row, Term, Terms
from greymilp.tolerances import net_sum

ABOVE, EXACT, BELOW = 1, 0, -1
_RELATIONS: tuple[Relation, ...] = ("<=", ">=")
FREE = -math.inf, math.inf


class MissingBoundError(Exception):
    """Binaries are needed, and an argument has no finite range to give their M."""


class Operand(NamedTuple):
    """A sum of variables and hidden columns, with the range of its true value."""

    terms: Terms
    low: float
    high: float

    def moved(self, factor: float = 1.0, shift: float = 0.0) -> Operand:
        """Return factor × this + shift."""
        scaled = [(index, factor * a, factor * b) for index, a, b in self.terms.each()]
        terms = Terms.of([*scaled, (CONSTANT, shift, shift)], "a piece")
        ends = (net_sum([factor * end, shift]) for end in (self.low, self.high))
        return Operand(terms, *sorted(ends))


class _Kink(NamedTuple):
    place: float
    excess: list[Term]  # by how much the argument lies beyond it
    is_passed: int | None  # its binary, if it has one


ZERO = Operand(Terms.of([], ""), 0.0, 0.0)


def is_convex(piece: Definition, side: int) -> bool:
    """Whether the points on this side of a piece form a convex set, and so need no binaries."""
    if piece.kind == "piecewise":
        return all(change * side > 0 for _, change in kinks_of(piece.points))
    return side == (BELOW if piece.kind == "minimum" else ABOVE)


def side_of_arguments(piece: Definition, side: int) -> int:
    """Return the side on which the arguments must be held, for the piece to be on this one."""
    if piece.kind != "piecewise":
        return EXACT if piece.kind == "abs" else side
    slopes = slopes_of(piece.points)
    return side if min(slopes) >= 0 else -side if max(slopes) <= 0 else EXACT


class Builder:
    """Adds the columns and rows of one piece to a level.

    With `is_capped`, a column also gets the bound on its slack side, which products and plans need.
    """

    def __init__(self, level: LevelData, term: str, recourse: bool, is_capped: bool) -> None:
        self._level, self._term = level, term
        self._recourse, self._is_capped = recourse, is_capped
        self.rows: list[ArgumentRow] = []
        self.sources: dict[str, Terms] = {}  # by row: the argument that it holds

    def piece(self, piece: Definition, operands: list[Operand], side: int, limits: Range) -> int:
        """Return the index of the column of a piece, whose range is `limits`."""
        if piece.kind in ("abs", "piecewise") or side == EXACT:
            # A bare Grey that stood in two rows would be two numbers.
            inner = side_of_arguments(piece, side)
            operands = [
                self._as_column(each, inner) if (each.terms.start != each.terms.end).any() else each
                for each in operands
            ]
        if piece.kind == "piecewise":
            line = self._piecewise(piece.points, operands[0], side)
            return self._extremum([Operand(line, *limits)], 1, side, limits)
        if piece.kind == "abs":
            operands = [operands[0], operands[0].moved(-1.0)]
        return self._extremum(operands, -1 if piece.kind == "minimum" else 1, side, limits)

    def _as_column(self, operand: Operand, side: int) -> Operand:
        column = self._extremum([operand], 1, side, (operand.low, operand.high))
        return operand._replace(terms=Terms.crisp({column: 1.0}, 0.0, self._term))

    def _piecewise(self, points: Points, x: Operand, side: int) -> Terms:
        (first, height), slope = points[0], slopes_of(points)[0]
        terms = [(index, slope * a, slope * b) for index, a, b in x.terms.each()]
        terms += [(CONSTANT, part, part) for part in (height, -slope * first)]
        kinks = []
        for place, change in kinks_of(points):
            excess, own_side = x.moved(shift=-place), side if change > 0 else -side
            limits = max(excess.low, 0.0), max(excess.high, 0.0)
            column = self._extremum([excess, ZERO], 1, own_side, limits)
            terms.append((column, change, change))
            if excess.low < 0 < excess.high:
                kinks.append(_Kink(place, [(column, 1.0, 1.0)], self.rows[-1].binary))
        if len(kinks) > 1 and any(kink.is_passed is not None for kink in kinks):
            ends = _Kink(x.low, x.moved(shift=-x.low).terms.each(), None), _Kink(x.high, [], None)
            self._fill_in_order([ends[0], *kinks, ends[1]])
        return Terms.of(terms, self._term)

    def _fill_in_order(self, kinks: list[_Kink]) -> None:
        """Add the rows of the incremental model, whose LP is the convex hull that big-Ms miss.

        A segment is full if a later kink is passed, and empty unless an earlier one is.
        """
        for k, (left, right) in enumerate(pairwise(kinks), 1):
            fill = [*left.excess, *((index, -a, -b) for index, a, b in right.excess)]
            width = right.place - left.place
            earlier = [kink.is_passed for kink in kinks[:k] if kink.is_passed is not None]
            later = [kink.is_passed for kink in kinks[k:] if kink.is_passed is not None]
            self._row([*fill, (earlier[-1] if earlier else CONSTANT, -width, -width)], "<=")
            self._row([*fill, *((index, -width, -width) for index in later[:1])], ">=")

    def _extremum(self, operands: Sequence[Operand], sign: int, side: int, limits: Range) -> int:
        """Return a column on a side of the largest operand, or for sign -1 of the least."""
        low, high = limits
        if not self._is_capped:
            low, high = (low, math.inf) if side == ABOVE else (-math.inf, high) if side else FREE
        column = self._variable(low, high)
        # From here on a minimum is the maximum of the negated operands.
        ranges = [sorted((sign * each.low, sign * each.high)) for each in operands]
        rivals = [] if sign * side == ABOVE else _rivals(ranges)
        big_ms = _big_ms({k: ranges[k] for k in rivals}) if len(rivals) > 1 else {}
        binaries = {k: self._variable(0.0, 1.0, integer=True) for k in big_ms}
        under, over = _RELATIONS[::sign]
        numbers = [sign * n for each in operands if (n := each.terms.number()) is not None]
        floor = max(numbers, default=-math.inf)
        for k, operand in enumerate(operands):
            gap: list[Term] = [*operand.terms.each(), (column, -1.0, -1.0)]
            is_bound = operand.terms.number() is not None and sign * side == ABOVE
            if k in binaries:
                if side == EXACT:
                    self._row(gap, under)
                big_m = sign * big_ms[k]
                name = self._row([*gap, (binaries[k], big_m, big_m)], over)
            elif k in rivals:
                name = self._row(gap, "=" if side == EXACT else over)
            elif is_bound and len(numbers) < len(operands):
                continue  # the column's own bound says as much
            else:
                name = self._row(gap, under)
            self.rows.append(ArgumentRow(name, column, binaries.get(k), sign, floor))
            self.sources[name] = operand.terms
        if binaries:
            others = 1.0 - len(binaries)
            self._row(
                [*((j, 1.0, 1.0) for j in binaries.values()), (CONSTANT, others, others)], "="
            )
        return column

    def _variable(self, low: float, high: float, integer: bool = False) -> int:
        name = Hidden(f"{self._term}{MARK}{len(self._level.registry.variables)}")
        return self._level.add_hidden_variable(name, low, high, self._recourse, integer).index

    def _row(self, terms: list[Term], relation: Relation) -> str:
        level = self._level
        name = Hidden(f"{self._term}{MARK}{len(level.registry.variables)}.{len(level.internal)}")
        level.internal[name] = Row(Terms.of(terms, self._term), relation)
        return name


def _rivals(ranges: Sequence[Sequence[float]]) -> list[int]:
    """Return the operands that can be the largest. One that at most ties with another is not."""
    surest = max(range(len(ranges)), key=lambda k: ranges[k][0])
    least = ranges[surest][0]
    return [k for k, (_, high) in enumerate(ranges) if k == surest or net_sum([high, -least]) > 0]


def _big_ms(ranges: dict[int, Sequence[float]]) -> dict[int, float]:
    """Return by how much each operand can fall short of the largest."""
    if not np.isfinite(list(ranges.values())).all():
        raise MissingBoundError
    second, top = sorted(ranges, key=lambda k: ranges[k][1])[-2:]
    return {k: ranges[second if k == top else top][1] - low for k, (low, _) in ranges.items()}

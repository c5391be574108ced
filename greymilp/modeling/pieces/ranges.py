"""The range of every term of a model, by interval arithmetic on its bounds and rows."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.limits import MAX_MAGNITUDE
from greymilp.modeling.pieces.shapes import piece_value
from greymilp.modeling.registry import PRODUCT, Definition, Registry
from greymilp.modeling.terms import CONSTANT, Terms
from greymilp.tolerances import cancels

Range = tuple[float, float]
Signed = tuple[Terms, float]  # a sum, and what multiplies it
SPARE_ROUNDS = 8  # that only tighten bounds, after the last that found a new one


class Ranges:
    """What holds at every feasible point, for all values of the Greys and the parameters.

    `rows` are sums that are at most zero, and `dual_signs` has each dual's sign by its row.
    """

    def __init__(
        self,
        registry: Registry,
        pieces: Mapping[int, Definition],
        dual_signs: Mapping[str, float],
        rows: Sequence[Signed] = (),
    ) -> None:
        self._pieces, self._registry = pieces, registry
        self._factors = {
            index: [registry.index_of(factor) for factor in price.factors]
            for index, price in list(registry.prices.items())
            if price.is_product
        }
        self.low, self.high = np.full((2, registry.size), [[-np.inf], [np.inf]])
        self.low[CONSTANT] = self.high[CONSTANT] = 1.0
        for variable in registry.variables.values():
            self.low[variable.index], self.high[variable.index] = variable.lower, variable.upper
        for index, price in registry.prices.items():
            if not price.is_product and (sign := dual_signs.get(price.rows[0])):
                (self.low if sign > 0 else self.high)[index] = 0.0
        arguments = [(terms, 1.0) for piece in pieces.values() for terms in piece.arguments]
        self._arguments = _Sums(registry, arguments)
        self.arguments: dict[int, list[Range]] = {}  # by piece
        self._rows = _Sums(registry, [*rows, *self._rows_of_pieces()]) if rows else None
        self._propagate(self._rows)

    def of(self, index: int) -> Range:
        return float(self.low[index]), float(self.high[index])

    def of_piece(self, index: int) -> Range:
        """Return the range that its arguments alone give a piece."""
        return _range_of(self._pieces[index], self.arguments[index])

    def rows_behind(self, pieces: Iterable[int]) -> set[int]:
        """Return the places of the rows on which the ranges of some pieces' arguments may rest."""
        found: set[int] = set()
        pending = [inner for piece in pieces for inner in self._inside(piece)]
        seen, (rows_of, columns_of) = set(), self._rows.narrowings() if self._rows else ({}, {})
        while pending:
            if (index := pending.pop()) not in seen:
                seen.add(index)
                rows = set(rows_of.get(index, ())) - found
                found |= rows
                pending += self._inside(index) + [j for row in rows for j in columns_of[row]]
        return found

    def subject(self, index: int) -> object:
        return self._registry.subjects()[index]

    def unbounded(self, index: int) -> Iterator[int]:
        """Yield each variable or dual inside a term that lacks a bound."""
        if not (inner := self._inside(index)):
            yield index
        for own in inner:
            if not math.isfinite(self.high[own] - self.low[own]):
                yield from self.unbounded(own)

    def _inside(self, index: int) -> list[int]:
        """Return the terms of a piece, or the factors of a product."""
        sums = self._pieces[index].arguments if index in self._pieces else ()
        terms = [self._registry.unscaled(i) for own in sums for i in own.variable.tolist()]
        return terms + self._factors.get(index, [])

    def _rows_of_pieces(self) -> Iterator[Signed]:
        """Yield what a piece says of its arguments, so that abs(x) <= 5 bounds x."""
        for index, piece in self._pieces.items():
            for sign in {"abs": (1, -1), "maximum": (1,), "minimum": (-1,)}.get(piece.kind, ()):
                own = -1.0 if piece.kind != "minimum" else 1.0
                for terms in piece.arguments:
                    ends = np.append(sign * terms.start, own), np.append(sign * terms.end, own)
                    yield Terms(np.append(terms.variable, index), *ends), 1.0

    def _propagate(self, rows: _Sums | None) -> None:
        spare = SPARE_ROUNDS
        while spare:
            before = np.array([self.low, self.high])
            if rows is not None:
                self._narrow(*rows.implied(self.low, self.high))
            self._narrow(*self._from_parts())
            after = np.array([self.low, self.high])
            if np.array_equal(before, after):
                return
            # Without rows, each round settles one more depth of nesting, and so all must run.
            is_new = rows is None or np.isinf(after).sum() < np.isinf(before).sum()
            spare = SPARE_ROUNDS if is_new else spare - 1

    def _narrow(self, low: Floats, high: Floats) -> None:
        low = np.maximum(self.low, np.where(np.abs(low) <= MAX_MAGNITUDE, low, -np.inf))
        high = np.minimum(self.high, np.where(np.abs(high) <= MAX_MAGNITUDE, high, np.inf))
        # Bounds cross by rounding, or if no point is feasible. Either way the wider ones hold.
        self.low, self.high = (
            np.maximum(self.low, np.minimum(low, np.maximum(high, self.low))),
            np.minimum(self.high, np.maximum(high, np.minimum(low, self.high))),
        )

    def _from_parts(self) -> tuple[Floats, Floats]:
        """Return the ranges that products and pieces take from their factors and arguments."""
        low, high = self.low.copy(), self.high.copy()
        if self._factors:
            places, (left, right) = list(self._factors), np.array([*self._factors.values()]).T
            least, high[places] = times((low[left], high[left]), (low[right], high[right]))
            low[places] = np.where(left == right, np.maximum(least, 0.0), least)
        each = zip(*(ends.tolist() for ends in self._arguments.ranges(low, high)), strict=True)
        for index, piece in self._pieces.items():
            self.arguments[index] = [next(each) for _ in piece.arguments]
            low[index], high[index] = _range_of(piece, self.arguments[index])
        return low, high


def times(left: Iterable[Any], right: Iterable[Any]) -> tuple[Floats, Floats]:
    """Multiply two ranges, or two arrays of them. Zero times infinity is zero."""
    with np.errstate(invalid="ignore"):
        corners = np.array([np.multiply(a, b) for a in left for b in right])
    corners = np.where(np.isnan(corners), 0.0, corners)
    return corners.min(axis=0), corners.max(axis=0)


def _range_of(piece: Definition, arguments: list[Range]) -> Range:
    if piece.kind == PRODUCT:
        least, most = times(*arguments)
        return float(least), float(most)
    if piece.kind in ("maximum", "minimum"):
        lows, highs = zip(*arguments, strict=True)
        pick = max if piece.kind == "maximum" else min
        return pick(lows), pick(highs)
    ((low, high),) = arguments
    if piece.kind == "abs":
        return max(low, -high, 0.0), max(-low, high)
    # The extremes lie at the ends or at a breakpoint. A flat end at infinity gives NaN.
    places = np.clip([low, high, *(place for place, _ in piece.points)], low, high)
    with np.errstate(invalid="ignore"):
        values = piece_value(piece.kind, [places], piece.points)
    return float(np.nanmin(values)), float(np.nanmax(values))


class _Sums:
    """Sums in which each variable, dual, product and piece has one coefficient: an interval."""

    def __init__(self, registry: Registry, sums: Sequence[Signed]) -> None:
        size, self._count = registry.size, len(sums)
        subject, factor = np.arange(size), np.ones((2, size))
        for index, (parameter, own) in registry.scaled.items():
            subject[index], factor[:, index] = own % size, registry.reach_of(parameter)
        row = np.repeat(np.arange(len(sums)), [len(terms.variable) for terms, _ in sums])
        indices = np.concatenate([terms.variable for terms, _ in sums])
        start = np.concatenate([sign * terms.start for terms, sign in sums])
        end = np.concatenate([sign * terms.end for terms, sign in sums])
        cells, cell = np.unique(row * size + subject[indices], return_inverse=True)
        self._row, column = np.divmod(cells, size)
        self._column = np.where(column < len(registry.variables), column, column - size)
        self._has_narrowed = np.zeros(len(cells), dtype=np.bool_)
        ends = times((start, end), factor[:, indices])
        self._ends = [_net_sums(cell, own, len(cells)) for own in ends]

    def ranges(self, low: Floats, high: Floats) -> list[Floats]:
        ends = times(self._ends, (low[self._column], high[self._column]))
        return [_net_sums(self._row, own, self._count) for own in ends]

    def implied(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Return the bounds that follow if each sum is at most zero."""
        row, column, (smallest, largest) = self._row, self._column, self._ends
        least, _ = times(self._ends, (low[column], high[column]))
        # A row's largest term is left out of its sum, since taking it off again would lose digits.
        order = np.lexsort((-np.abs(least), row))
        tops = order[np.diff(row[order], prepend=-1) > 0]
        top, others = np.zeros(self._count), least.copy()
        top[row[tops]], others[tops] = least[tops], 0.0
        rest = _net_sums(row, others, self._count)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            room = np.where(np.isinf(others), np.inf, others - rest[row] - top[row])
            room[cancels(room, np.abs(top[row])) & np.isfinite(room)] = 0.0
            room[tops] = -rest[row[tops]]
            limits = np.array([room / smallest, room / largest])
        highs = np.where(smallest > 0, limits.max(axis=0), np.inf)
        lows = np.where(largest < 0, limits.min(axis=0), -np.inf)
        self._has_narrowed |= (highs < high[column]) | (lows > low[column])
        low, high = low.copy(), high.copy()
        np.minimum.at(high, column, highs)
        np.maximum.at(low, column, lows)
        return low, high

    def narrowings(self) -> tuple[dict[int, list[int]], dict[int, list[int]]]:
        """Return the sums that have narrowed each term's range, and the terms of each sum."""
        rows_of: dict[int, list[int]] = defaultdict(list)
        columns_of: dict[int, list[int]] = defaultdict(list)
        cells = zip(self._row.tolist(), self._column.tolist(), self._has_narrowed, strict=True)
        for row, column, has_narrowed in cells:
            columns_of[row].append(column)
            rows_of[column] += [row] if has_narrowed and column != CONSTANT else []
        return rows_of, columns_of


def _net_sums(group: Indices, terms: Floats, count: int) -> Floats:
    sums, sizes = (np.bincount(group, own, count) for own in (terms, np.abs(terms)))
    return np.where(cancels(sums, sizes) & np.isfinite(sums), 0.0, sums)

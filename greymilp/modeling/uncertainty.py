"""All that is uncertain in a model, as arrays: its terms are `base + matrix @ u`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from greymilp.arrays import Flags, Floats, Indices
from greymilp.errors import ModelError
from greymilp.modeling.assumptions import Assumptions
from greymilp.modeling.grey import whitened
from greymilp.modeling.registry import Registry
from greymilp.modeling.tabulation import Written
from greymilp.modeling.terms import Table
from greymilp.tolerances import INTEGRALITY, cancels


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A point u has an entry for each named parameter, and then one for each bare `Grey`.

    θ is the line from `low` to `high`, along which a whole entry is rounded. `table` rounds
    nothing. The terms are those of `table`, and of no rewriting of it: take a point or a line
    first, and presolve that.
    """

    table: Table
    base: Floats
    matrix: sparse.csr_array  # terms × entries of u
    names: tuple[str, ...]
    bare_terms: Indices  # the one term of each entry of u that has no name
    low: Floats
    high: Floats
    nominal: Floats  # a default one may break the assumptions: see `checked_nominal`
    assumptions: Assumptions
    subjects: Indices  # per term, the `Registry` index of what it multiplies
    whole: tuple[int, ...] = ()  # the entries that move in whole steps

    @classmethod
    def of(cls, written: Written, registry: Registry) -> Uncertainty:
        table, parameter = written.table, written.parameter.copy()
        named = list(registry.parameters.values())
        bare = np.flatnonzero(table.grey)
        parameter[bare] = len(named) + np.arange(len(bare))
        factor = np.where(table.grey, np.sign(table.end - table.start), table.start)
        low = np.append([p.low for p in named], (factor * table.start)[bare])
        high = np.append([p.high for p in named], (factor * table.end)[bare])
        nominal = np.append([p.nominal for p in named], (low + high)[len(named) :] / 2)

        held = parameter >= 0
        term, first = _merged(written, factor * np.append(high - low, 0.0)[parameter])
        entries = factor[held], (term[held], parameter[held])
        unfilled = cls(
            replace(table, row=table.row[first], column=table.column[first]),
            np.bincount(term[~held], factor[~held], len(first)).astype(np.float64),
            sparse.csr_array(entries, shape=(len(first), len(low))),
            tuple(registry.parameters),
            term[bare],
            low,
            high,
            nominal,
            Assumptions.of(registry, registry.assumptions, len(low)),
            written.subject[first],
            tuple(p.index for p in named if p.integer and p.low < p.high),
        )
        return replace(unfilled, table=unfilled.table_between(low, high))

    def in_units(self, units: Floats) -> Uncertainty:
        """Return the same with each entry of u divided by its unit, which is 1 for a named one."""
        matrix = sparse.csr_array(self.matrix @ sparse.diags_array(units))
        low, high, nominal = self.low / units, self.high / units, self.nominal / units
        return replace(self, matrix=matrix, low=low, high=high, nominal=nominal)

    def values(self, u: Floats) -> Floats:
        """Return each term's value at a point, or a row of them for each row of points."""
        values = self.base + (self.matrix @ u.T).T
        sizes = np.abs(self.base) + (abs(self.matrix) @ np.abs(u.T)).T
        return np.where(cancels(values, sizes), 0.0, values)  # as for 0.1 gas - 3 at 30

    def table_at(self, u: Floats) -> Table:
        values = self.values(u)
        return replace(self.table, start=values, end=values)

    def table_between(self, start: Floats, end: Floats) -> Table:
        """Return the table that drifts from one point to another as θ goes from 0 to 1."""
        return replace(self.table, start=self.values(start), end=self.values(end))

    @cached_property
    def is_whole(self) -> Flags:
        return np.isin(np.arange(len(self.low)), self.whole)

    def rounded(self, u: Floats) -> Floats:
        """Put each whole entry at the nearest whole number, and of two at the lower."""
        return np.where(self.is_whole, np.ceil(u - 0.5 - INTEGRALITY) + 0.0, u)

    def at_theta(self, theta: float | Floats) -> Floats:
        """Return the point at a θ, or at one for each entry. A column of θ gives a row for each."""
        return self.rounded(whitened(self.low, self.high, theta))

    def ends_around(self, theta: float) -> Floats:
        """Return the ends of the line on which the whole entries stay as they are at this θ."""
        return np.where(self.is_whole, self.at_theta(theta), [self.low, self.high])

    def grid_along(self, entry: int, thetas: Floats) -> Floats:
        """Return θ for one entry alone. If it is whole, they are the nearest that make it so."""
        if not self.is_whole[entry]:
            return thetas
        width = self.high[entry] - self.low[entry]
        return np.asarray(np.unique(np.round(thetas * width)) / width)

    def checked_nominal(self) -> Floats:
        """Return the nominal point for a use that needs it to meet the assumptions."""
        for row in np.flatnonzero(self.assumptions.broken(self.nominal))[:1]:
            raise ModelError(
                f"The nominal values break the assumption {self.assumptions.names[row]!r}. They "
                "are the middles of the intervals by default, so give its parameters nominal=."
            )
        return self.nominal

    def ends_along(self, entry: int) -> Floats:
        """Return the two points at which one entry is at its ends, and the others are nominal."""
        ends = np.tile(self.checked_nominal(), (2, 1))
        ends[:, entry] = self.low[entry], self.high[entry]
        return ends

    def thetas_of(self, thetas: Floats) -> tuple[Floats, Floats]:
        """Return the least and the greatest θ of each entry of u, if each term takes its own.

        One that moves no term is at its nominal value.
        """
        entries, width = self.matrix.tocoo(), self.high - self.low
        least, most = np.full(len(width), np.inf), np.full(len(width), -np.inf)
        np.minimum.at(least, entries.col, thetas[entries.row])
        np.maximum.at(most, entries.col, thetas[entries.row])
        idle = np.isinf(least) | (width == 0)
        least[idle] = most[idle] = ((self.nominal - self.low) / np.where(width, width, 1))[idle]
        return least, most


def _merged(written: Written, drift: Floats) -> tuple[Indices, Indices]:
    """Return the term that each entry joins, and each term's first entry.

    As in `Terms`, the entries of a cell become one term, or two if some rise and some fall.
    """
    table = written.table
    _, cell = np.unique(table.row * (table.constant_column + 1) + table.column, return_inverse=True)
    apart = (drift < 0) & (np.bincount(cell, drift > 0) > 0)[cell]
    _, first, group = np.unique(2 * cell + apart, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[group], np.sort(first)

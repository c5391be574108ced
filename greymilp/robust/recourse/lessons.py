"""What a harmful reply teaches: the aims along which the recourse is hurt, from its duals."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.driver.tables import solve_table
from greymilp.modeling.terms import FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.reductions.builder import Rewriting
from greymilp.reductions.recourse import (
    SecondFollower,
    after_reply,
    holds_reply,
    recourse_rows,
    seen_terms,
    term_factors,
)
from greymilp.robust.opposing import Aim, aims_of
from greymilp.robust.recourse.answers import free_recourse, violation_costs
from greymilp.robust.recourse.opposing import Blend, BlendedOpposition, parts_of_terms
from greymilp.tolerances import RESIDUE, TIE

DIGITS = 7  # aims whose directions agree in so many are the same


def perturbed_at(
    table: Table, share: float, values: Floats, columns: Floats, budget: Budget
) -> Rewriting:
    """Return the table whose follower is perturbed against every aim, as they are at one point."""
    opposition, lessons = BlendedOpposition(table), Lessons(table)
    columns = np.nan_to_num(columns, nan=1.0)
    aims = [aim for aim in aims_of(table) if not lessons.stands_for(aim)]
    for aim in (*aims, *lessons.slopes_at(values, columns, budget)):
        opposition.perturb(aim, share, values, columns)
    return opposition.with_copies([]).with_recourse(table.recourse)


class Lessons:
    """The blends that have been learnt of one table. Arrays are the values of terms or columns."""

    def __init__(self, table: Table) -> None:
        self._table, self._rows = table, recourse_rows(table)
        self._sense = float(table.direction[LEADER_OBJECTIVE])
        self.blends: list[Blend] = []
        self.latest: dict[int, Blend] = {}  # by part: the weighted rows that last hurt a plan
        self.rounds = 0  # in which something was new
        self._directions: set[tuple[int, bytes]] = set()

    @cached_property
    def _part(self) -> Indices:
        return parts_of_terms(self._table)

    @cached_property
    def _is_reply(self) -> Flags:
        return holds_reply(self._table)

    def stands_for(self, aim: Aim) -> bool:
        """Whether blends take the place of an aim."""
        return bool(len(self._table.recourse)) and aim[0] in (LEADER_OBJECTIVE, *self._rows)

    def learn_each_row(self) -> None:
        """Without a plan to learn from, oppose the objective and each row alone."""
        table = self._table
        for aim in filter(self.stands_for, aims_of(table)):
            for part in np.unique(self._part[(table.row == aim[0]) & self._is_reply]).tolist():
                if (blend := Blend(part, (aim,))) not in self.blends:
                    self.blends.append(blend)
                    self.latest.setdefault(part, blend)

    def learn(
        self, values: Floats, promised: Floats, worst: Floats, broken: list[int], budget: Budget
    ) -> bool:
        """Learn from the parts where the `worst` columns break rows, or earn less than `promised`.

        Return whether any blend is new.
        """
        table, count = self._table, len(self.blends)
        if broken:
            parts = set(self._part[np.isin(table.row, broken)].tolist())
        else:
            costs = np.flatnonzero((table.row == LEADER_OBJECTIVE) & (self._part >= 0))
            falls = self._sense * values[costs] * (promised - worst)[table.column[costs]]
            is_hurt = np.bincount(self._part[costs], falls - TIE * np.abs(falls)) > 0
            parts = set(np.flatnonzero(is_hurt).tolist())
        for weights in self._row_weights(values, worst, bool(broken), budget):
            for blend, direction in self._blends(weights, values, parts):
                self.latest[blend.part] = blend
                if (blend.part, direction) not in self._directions:
                    self._directions.add((blend.part, direction))
                    self.blends.append(blend)
                    parts.remove(blend.part)
            if not parts:
                break
        if not self._is_linear:  # the worst reply may then lie inside the set of best ones
            self.blends += [b for b in self._targets(worst, parts) if b not in self.blends]
        return len(self.blends) > count

    def slopes_at(self, values: Floats, columns: Floats, budget: Budget) -> list[Blend]:
        """Return each part's aim at a reply, to perturb the follower by."""
        if not len(self._table.recourse):
            return []
        parts = set(self._part[self._is_reply].tolist()) - {-1}
        weights = next(self._row_weights(values, columns, False, budget))
        return [blend for blend, _ in self._blends(weights, values, parts)]

    @cached_property
    def _is_linear(self) -> bool:
        table = self._table
        is_curved = table.waits[term_factors(table)].all(axis=0)
        return not (table.integer[table.recourse].any() or is_curved.any())

    def _row_weights(
        self, values: Floats, columns: Floats, is_broken: bool, budget: Budget
    ) -> Iterator[Floats]:
        """Yield what a unit more in each row is worth after a reply, from the recourse's duals.

        Integers are first held, and then relaxed, which tells where a fixed cost sets in.
        """
        table, rows = self._table, self._rows
        rewriting, factors = after_reply(table, columns[None])
        alone = rewriting.table.with_values(rewriting.at(values[None])[0] * factors[0])
        elastic = None
        if is_broken:
            costs = violation_costs(table, np.intersect1d(table.row[seen_terms(table)], rows))
            elastic = np.append([0.0, 0.0], costs[rows])
        relaxed = replace(alone, integer=np.zeros_like(alone.integer))
        free = free_recourse(relaxed, np.zeros(1))
        for own in (free[~alone.integer[free]], free)[: 1 + alone.integer[free].any()]:
            second = SecondFollower.of(relaxed, own, elastic=elastic)
            held = second.table.with_plan(second.plans(columns[None, table.recourse])[0])
            duals = np.nan_to_num(solve_table(held, budget).duals[0])
            weights = np.zeros(len(table.direction))
            weights[rows] = -table.direction[FOLLOWER_OBJECTIVE] * duals
            weights[LEADER_OBJECTIVE] = 0.0 if is_broken else self._sense
            yield weights

    def _blends(
        self, weights: Floats, values: Floats, parts: set[int]
    ) -> Iterator[tuple[Blend, bytes]]:
        """Yield each part's blend of these rows, with its direction, unless it has none."""
        table = self._table
        terms = np.flatnonzero(self._is_reply & (weights[table.row] != 0))
        for part in sorted(parts):
            own = terms[self._part[terms] == part]
            slopes = weights[table.row[own]] * values[own]
            column, place = np.unique(table.column[own], return_inverse=True)
            direction = np.bincount(place, slopes, len(column))
            is_kept = np.abs(direction) > RESIDUE * np.bincount(place, np.abs(slopes), len(column))
            if is_kept.any():
                rows = np.unique(table.row[own])
                blend = Blend(part, tuple(zip(rows.tolist(), weights[rows].tolist(), strict=True)))
                direction = (direction / np.abs(direction).max()).round(DIGITS) + 0.0
                yield blend, np.append(column[is_kept], direction[is_kept]).tobytes()

    def _targets(self, worst: Floats, parts: set[int]) -> Iterator[Blend]:
        table = self._table
        for part in sorted(parts):
            columns = np.unique(table.column[(self._part == part) & table.on_follower])
            if len(columns):
                target = zip(columns.tolist(), worst[columns].tolist(), strict=True)
                yield Blend(part, target=tuple(target))

"""Apply every rewriting until none is left, and carry points back to the model as written."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.budget import Budget
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, Table
from greymilp.reductions.big_ms import with_modest_big_ms
from greymilp.reductions.presolve.bids import bids_as_quantities
from greymilp.reductions.presolve.draft import DUAL, FOLLOWER, LEADER, Cells, Draft, Point, sums
from greymilp.reductions.presolve.limits import idle_rows, singleton_rows
from greymilp.reductions.presolve.parallel import parallel_rows, split_variables
from greymilp.reductions.presolve.substitution import (
    defined_variables,
    fixed_variables,
    observed_totals,
)
from greymilp.reductions.reduction import Reduction, Task
from greymilp.results.labels import Labels, listing
from greymilp.results.outcomes import Outcomes, Run
from greymilp.settings import settings
from greymilp.tolerances import RESIDUE, VERIFICATION

# Each is tried only once those before it have nothing left to do.
RULES: tuple[Callable[[Draft], bool], ...] = (
    singleton_rows,
    fixed_variables,
    idle_rows,
    parallel_rows,
    split_variables,
    defined_variables,
    observed_totals,
    bids_as_quantities,
)
MOST_STEPS = 100  # a step takes many rows at once, so only an odd model gets here
BATCH = 2_000_000  # terms times θ, on the way back


@dataclass(frozen=True, eq=False)
class Presolve(Reduction):
    """The reduced table has the same optimum at each θ."""

    presolved: Presolved

    @classmethod
    def apply(cls, task: Task, thetas: Floats, budget: Budget) -> Presolve | None:
        if task.options.big_m or not settings().presolve:  # a user's M is for the pairs as written
            return None
        # Big-Ms go first, since the draft adds up a row's constants, and M would round the others.
        theta = float(thetas[0]) if len(thetas) == 1 else None
        draft = Draft(with_modest_big_ms(task.table), task.labels, theta)
        for _ in range(MOST_STEPS if (draft.lower <= draft.upper).all() else 0):
            if not any(rule(draft) for rule in RULES) or budget.is_spent:
                break
        if not draft.inverses:
            return None
        presolved = Presolved(task.table, task.labels, draft)
        start = None if task.start is None else presolved.plan(task.start)
        if start is not None and np.isnan(start).all():
            start = None
        reduced = replace(task, table=presolved.table, labels=presolved.labels, start=start)
        return cls(task, reduced, presolved)

    def invert(self, found: Outcomes) -> Outcomes:
        """Undo the rules, and check each point again, since rounding can grow on the way back."""
        table = self.original.table
        blank = Outcomes.blank(table, found.thetas, self.original.options.method)
        outcomes = replace(found, values=blank.values, duals=blank.duals)
        cells = Cells.of(table, table.row, table.column, np.array([table.start, table.end]))
        costs = cells.at(table.row == FOLLOWER_OBJECTIVE)
        is_broken = np.zeros(len(found.thetas), dtype=np.bool_)
        points = np.flatnonzero(~np.isnan(found.objectives))
        width = BATCH // (len(table.row) + table.constant_column + 1) + 1
        for own in (points[first : first + width] for first in range(0, len(points), width)):
            point = self.presolved.restored(found.thetas[own], found.values[own], found.duals[own])
            outcomes.values[own] = point.values[:, : table.variable_columns] + 0.0
            if not table.has_integer_follower:
                duals = point.duals[:, FIRST_CONSTRAINT:]
                outcomes.duals[own] = duals[:, : table.follower_rows] + 0.0
            outcomes.follower_objectives[own] = point.activities(costs)[:, FOLLOWER_OBJECTIVE]
            is_broken[own] = ~fits(table, cells, point)
        for place, run in enumerate(found.runs):
            if run.big_ms or run.note:
                outcomes.runs[place] = self._renamed(run)
        outcomes.put(is_broken, blank.take(np.flatnonzero(is_broken)))  # its bound is in doubt too
        return outcomes

    def _renamed(self, run: Run) -> Run:
        """Return a run's big-Ms and note in the names and units of the written model."""
        draft, big_ms, note = self.presolved.draft, [], run.note
        for big_m in run.big_ms:
            name, unit = draft.pairs.get(big_m.pair, (big_m.pair, 1.0))
            value = big_m.value * unit if big_m.kind == "slack" else big_m.value / unit
            big_ms.append(replace(big_m, pair=name, value=value))
        if note and draft.open_bids:
            note += f" A bound is missing on the bid {listing(draft.open_bids, 3)}."
        return replace(run, big_ms=tuple(big_ms), note=note)


class Presolved:
    """A finished draft as a table again."""

    def __init__(self, written: Table, labels: Labels, draft: Draft) -> None:
        self.written, self.draft = written, draft
        cells, one = draft.cells, draft.one
        leaders, followers, duals = (
            np.flatnonzero(draft.kind == k) for k in (LEADER, FOLLOWER, DUAL)
        )
        is_left = draft.priced | (draft.is_plain & (draft.per_row(None) > 0))
        self._columns, self._rows = (
            np.append(leaders, followers),
            np.flatnonzero(is_left & draft.follows),
        )
        rows = np.concatenate(
            [np.arange(FIRST_CONSTRAINT), self._rows, np.flatnonzero(is_left & ~draft.follows)]
        )
        single = np.append(self._columns, duals)
        row_of, column_of = np.zeros(len(draft.direction), np.intp), np.zeros_like(draft.same_as)
        row_of[rows], column_of[single] = np.arange(len(rows)), np.arange(len(single))
        is_product = cells.price != one
        pairs = (
            column_of[cells.price[is_product]] * len(single) + column_of[cells.column[is_product]]
        )
        products, product_of = np.unique(pairs, return_inverse=True)
        column_of[one] = len(single) + len(products)
        column, order = column_of[cells.column], np.argsort(row_of[cells.row], kind="stable")
        column[is_product] = len(single) + product_of
        self.table = Table(
            row_of[cells.row[order]],
            column[order],
            cells.ends[0, order],
            cells.ends[1, order],
            draft.direction[rows],
            np.append(draft.lower[single], np.full(len(products), -np.inf)),
            np.append(draft.upper[single], np.full(len(products), np.inf)),
            np.append(draft.integer[single], np.zeros(len(products), dtype=np.bool_)),
            len(leaders),
            len(self._rows),
            row_of[FIRST_CONSTRAINT + written.dual_rows] - FIRST_CONSTRAINT,
            np.array(np.divmod(products, len(single))),
        )
        self.labels = Labels(
            labels.model,
            tuple(draft.column_names[j] for j in self._columns.tolist()),
            tuple(draft.row_names[i] for i in rows[FIRST_CONSTRAINT:].tolist()),
            len(leaders),
            len(self._rows),
        )

    def plan(self, values: Floats) -> Floats:
        """Return the leader's values here for those of the written variables, or NaN if unknown."""
        same_as = self.draft.same_as[self._columns[: self.table.leader_columns]]
        return np.asarray(np.append(values, np.nan)[np.where(same_as < len(values), same_as, -1)])

    def restored(self, thetas: Floats, values: Floats, duals: Floats) -> Point:
        """Return points of this table in the numbers of the written one's rows and columns."""
        draft = self.draft
        point = Point(
            thetas, *(np.zeros((len(thetas), len(a))) for a in (draft.kind, draft.priced))
        )
        point.values[:, self._columns], point.values[:, draft.one] = values, 1.0
        point.duals[:, self._rows] = np.nan_to_num(duals)
        point.duals[:, FOLLOWER_OBJECTIVE] = -1.0
        point.values[:, draft.kind == DUAL] = point.duals[
            :, FIRST_CONSTRAINT + self.written.dual_rows
        ]
        for inverse in reversed(draft.inverses):
            inverse(point)
        return point


def fits(table: Table, cells: Cells, point: Point) -> Flags:
    """Whether each point meets the table's rows and bounds, with duals that prove its reply best.

    Each has passed the strict check in the reduced model. This one is of the way back.
    """
    own = slice(table.variable_columns)
    rows, columns = point.duals.shape[1], point.values.shape[1]

    def blurred(numbers: Floats) -> Floats:
        sizes = np.abs(numbers)
        return np.asarray(VERIFICATION * sizes + RESIDUE * sizes.max(axis=1, keepdims=True))

    # Integers and constants are exact, so a big-M gives its row no play.
    errors = blurred(point.values)
    errors[:, np.append(np.flatnonzero(table.integer), table.first_product)] = 0.0
    play = sums(np.abs(point.terms(cells, errors[:, cells.column])), cells.row, rows)
    in_rows, sense = (
        slice(FIRST_CONSTRAINT, len(table.direction)),
        table.direction[FIRST_CONSTRAINT:],
    )
    activity, play = point.activities(cells)[:, in_rows], play[:, in_rows]
    holds = (np.where(sense == 0, np.abs(activity), -sense * activity) <= play).all(axis=1)
    values, near = point.values[:, own], blurred(point.values)[:, own]
    above, below = values - table.lower[own], table.upper[own] - values
    holds &= (np.minimum(above, below) >= -near).all(axis=1)
    if table.has_integer_follower:
        return np.asarray(holds)
    goal, blur = table.direction[FOLLOWER_OBJECTIVE], blurred(point.duals)
    duals = point.duals[:, in_rows]
    is_wrong = (goal * sense * duals > 0) | (np.abs(activity) > play)
    holds &= ~(is_wrong & (np.abs(duals) > blur[:, in_rows])).any(axis=1)
    cells = cells.slopes(np.arange(table.leader_columns, table.variable_columns))
    gains = goal * point.reduced_costs(cells)[:, own]
    noise = sums(np.abs(point.terms(cells, blur[:, cells.row])), cells.column, columns)[:, own]
    would_move = ((gains > noise) & (below > near)) | ((gains < -noise) & (above > near))
    return np.asarray(holds & ~would_move[:, table.leader_columns :].any(axis=1))

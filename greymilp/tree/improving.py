"""Improve the best point at one θ, with a share of the search's work."""

import itertools
from collections.abc import Iterator

import numpy as np

from greymilp.backends.highs import Answer
from greymilp.deadline import Deadline
from greymilp.problem.linear import Fixes
from greymilp.tree import integers, strategies
from greymilp.tree.finders import finder_of
from greymilp.tree.findings import Findings
from greymilp.tree.lps import TwinLPs
from greymilp.tree.node import Node
from greymilp.tree.search import Search

SHARE, LEAST_SHARE = 0.25, 0.04  # it falls from one to the other while nothing improves
PART_WORK = 60  # for one part of the model, in solves of the leader's LP
DIVE_DEPTH = 200


def look_for_any(lps: TwinLPs, root: Answer) -> None:
    """Look for a first point: near the root's, then by a dive on the integers."""
    finder_of(lps).near(root.v, answer=root)
    fixes: Fixes = {}
    answer = root
    while lps.cutoff == np.inf and (fractions := lps.kkt.fractions(answer.v)).max(initial=0) > 1e-6:
        parts = integers.split(lps.kkt, fixes, answer.v, (fractions > 1e-6) * (1 - fractions))
        if len(fixes) > DIVE_DEPTH or any(endless for _, endless in parts):
            return
        tried = [(part, lps.solve_with(part)) for part, _ in parts]
        if not (tried := [entry for entry in tried if entry[1].has_point]):
            return
        fixes, answer = min(tried, key=lambda entry: entry[1].bound)
    if lps.cutoff == np.inf and fixes:
        finder_of(lps).near(answer.v, answer=answer)


class Improver:
    def __init__(self, findings: Findings, point: int, deadline: Deadline) -> None:
        self._findings, self._point, self._deadline = findings, point, deadline
        self._lps: TwinLPs | None = None
        self._random = np.random.default_rng(0)
        self._steps: Iterator[None] = iter(())
        self._cutoff = np.nan  # when the steps were started
        self._useful = 0.0  # the search's work at the last improvement

    def run(self, spent: float) -> None:
        """Go on until it has had its share of this much work."""
        lps = self._lps = self._lps or TwinLPs(self._findings, self._point, self._deadline)
        while (
            lps.work < max(SHARE * min(self._useful * 2, spent), LEAST_SHARE * spent)
            or lps.cutoff != self._cutoff
        ):
            if lps.cutoff != self._cutoff:
                self._useful = spent
                if lps.has_point:
                    finder_of(lps).descend()
                self._cutoff, self._steps = lps.cutoff, self._moves(lps)
            if lps.cutoff == -np.inf or lps.work >= SHARE * spent:
                return
            next(self._steps, None)
            lps.charge(1.0)

    def _moves(self, lps: TwinLPs) -> Iterator[None]:
        if not lps.has_point:
            if (root := lps.solve_with({})).has_point:
                look_for_any(lps, root)
            return
        for _ in itertools.zip_longest(self._neighbours(lps), range(10**9)):
            if self._random.random() < 0.1 or not len(lps.kkt.integers):
                self._search_part(lps)
            yield

    def _neighbours(self, lps: TwinLPs) -> Iterator[None]:
        """Move one integer by a step, and then two in opposite ways."""
        kkt, v = lps.kkt, self._findings.v[self._point].copy()
        values, (lower, upper) = (
            v[kkt.integers],
            (side[kkt.integers] for side in kkt.primal.bounds({})),
        )
        up, down = (
            self._random.permutation(np.flatnonzero(can))
            for can in (values < upper, values > lower)
        )
        singles = [*(([k], []) for k in up), *(([], [k]) for k in down)]
        swaps = (([k], [j]) for k in up for j in down if k != j)
        for raised, lowered in itertools.chain(singles, swaps):
            moved = v.copy()
            moved[kkt.integers[raised]] += kkt.steps[raised]
            moved[kkt.integers[lowered]] -= kkt.steps[lowered]
            finder_of(lps).near(moved, "neighbour")
            yield

    def _search_part(self, lps: TwinLPs) -> None:
        """Hold the best point's tight rows and integers, but for those near one variable."""
        lp = self._findings.kkt.primal
        if not lp.columns:
            return
        near = np.zeros(lp.columns + lp.rows, dtype=np.bool_)
        columns, rows = near[: lp.columns], near[lp.columns :]
        short = np.bincount(lp.row)[lp.row] <= max(lp.columns // 3, 3)  # a total over all is no tie
        wanted = min(self._random.integers(15, 70), lp.columns // 2)
        while columns.sum() < max(wanted, 1):
            before = columns.sum()
            rows[lp.row[columns[lp.column] & short]] = True
            reached = np.unique(lp.column[rows[lp.row] & ~columns[lp.column]])
            columns[self._random.permutation(reached)[: wanted - before]] = True
            if columns.sum() == before:
                columns[self._random.integers(lp.columns)] = True
        rows[lp.row[columns[lp.column]]] = True
        if (fixes := finder_of(lps).held(near)) is not None:
            root = Node(fixes, {}, np.array([self._point]), np.full(1, -np.inf))
            search = Search(
                lps,
                strategies.closing_rules(lps.relaxation),
                [root],
                "part of the model",
            )
            search.run(PART_WORK * 3 * lps.primal.call_work)

"""Branch on a reply (Xu and Wang 2014), where the follower's rows hold only integer x.

Take the follower's optimum ŷ at the node's mildest x. In one child, x stays that mild wherever it
could break ŷ, so the follower gains at least d·ŷ. In each other child, one such x is harsher.
With a budget on x, that is a search for the few choices that matter.
"""

import dataclasses

import numpy as np

from greymilp.backends import batches
from greymilp.backends.highs import Answer, Verdict, WarmLP
from greymilp.modeling.checks import Floats
from greymilp.problem import certificates
from greymilp.problem.linear import Fixes, Whitened
from greymilp.relaxation.structure import Structure
from greymilp.tree.budgets import Budgets
from greymilp.tree.finders import finder_of
from greymilp.tree.lps import TwinLPs
from greymilp.tree.node import Node
from greymilp.tree.visit import Visit

EXACT = 1e-11  # a reply that breaks a row by more than rounding error sets no floor


class ReplyChoice:
    def __init__(self, structure: Structure) -> None:
        kkt, lp, blocks = structure.kkt, structure.kkt.primal, structure.blocks
        assert kkt.linking is not None
        own = np.zeros(lp.rows, dtype=np.bool_)
        own[kkt.entry[kkt.entry >= lp.columns] - lp.columns] = True
        cost = np.zeros_like(lp.cost)
        cost[:, kkt.followers] = -kkt.dual.rhs
        self._lp = lp = dataclasses.replace(
            lp.with_rows(np.zeros((2, 0, lp.columns + 1)), own), cost=cost
        )
        self._follower: WarmLP | None = None
        self._links, self._followers, self._blocks = kkt.linking, kkt.followers, blocks
        self._budgets = Budgets(kkt, structure.thetas)
        cells = lp.column < kkt.followers.start
        self._row, self._link = lp.row[cells], np.searchsorted(kkt.linking, lp.column[cells])
        self._entries = lp.entries[:, cells]
        self._equality = lp.upper[lp.columns + self._row] == 0
        tightens = (self._entries > 0).any(axis=0) | self._equality
        self._mild_is_low = np.bincount(self._link, tightens, len(kkt.linking)) > 0
        steps = np.zeros(lp.columns)
        steps[kkt.integers] = kkt.steps
        self._steps = steps[kkt.linking]

    def branch(self, visit: Visit) -> list[Node] | None:
        node, lps = visit.node, visit.lps
        if (box := self._budgets.narrowed(np.array(visit.kkt.primal.bounds(node.fixes)))) is None:
            return []
        mild, harsh = self._corners(box)
        if not np.isfinite([mild, harsh]).all() or (reply := self._reply(lps, mild)) is None:
            return None
        assert self._follower is not None
        slack = certificates.with_slacks(self._follower.numbers, reply.v)[0][self._lp.columns :]
        broken = self._strain(harsh - mild) > np.maximum(slack, 0.0)
        moves = (harsh != mild)[self._link]
        breakers = np.unique(self._link[broken[self._row] & moves]).tolist()

        children = []
        for k in breakers:
            j, step = int(self._links[k]), np.sign(harsh[k] - mild[k]) * self._steps[k]
            harsher = box.copy()
            harsher[:, j] = sorted((mild[k] + step, harsh[k]))
            children += self._child(visit, harsher)
            box[:, j] = mild[k]
        rest = node.child(self._fixes(visit, box), node.zeros)
        if not self._raise_floors(lps, rest, reply, self._corners(box)[1] - mild) and not breakers:
            return None
        if lps.solve(rest).bound < lps.cutoff and rest.answer and rest.answer.has_point:
            finder_of(lps).near(reply.v if breakers else rest.answer.v)
        return [*children, rest]

    def _child(self, visit: Visit, box: Floats) -> list[Node]:
        """Return the child in this box, if any. One with a single choice gets its floor at once."""
        if (narrow := self._budgets.narrowed(box)) is None:
            return []
        child = visit.node.child(self._fixes(visit, narrow), visit.node.zeros)
        mild, harsh = self._corners(narrow)
        if np.array_equal(mild, harsh) and (reply := self._reply(visit.lps, mild)) is not None:
            self._raise_floors(visit.lps, child, reply, harsh - mild)
            visit.lps.solve(child)
        visit.lps.charge(1.0)
        return [child]

    def _corners(self, box: Floats) -> tuple[Floats, Floats]:
        low, high = box[:, self._links]
        return np.where(self._mild_is_low, low, high), np.where(self._mild_is_low, high, low)

    def _fixes(self, visit: Visit, box: Floats) -> Fixes:
        lp, links = visit.kkt.primal, self._links
        links = links[(box[0, links] > lp.lower[links]) | (box[1, links] < lp.upper[links])]
        ranges = zip(*box[:, links].tolist(), strict=True)
        return visit.node.fixes | dict(zip(links.tolist(), ranges, strict=True))

    def _reply(self, lps: TwinLPs, x: Floats) -> Answer | None:
        if self._follower is None:
            self._follower = WarmLP(self._lp, lps.theta, lps.deadline)
        elif self._follower.theta != lps.theta:
            self._follower.move_to(lps.theta)
        before, values = self._follower.work, x.tolist()
        fixes = dict(zip(self._links.tolist(), zip(values, values, strict=True), strict=True))
        answer = self._follower.solve(fixes, prove_optimal=False)
        lps.charge(self._follower.work - before)
        return answer if answer.verdict is Verdict.OPTIMAL else None

    def _strain(self, moves: Floats) -> Floats:
        """Return the most slack that x can take from each row, at any θ, by up to these moves."""
        terms = self._entries * moves[self._link]
        terms = np.where(self._equality, np.abs(terms), np.maximum(terms, 0.0)).max(axis=0)
        return np.asarray(np.bincount(self._row, terms, self._lp.rows), dtype=np.float64)

    def _raise_floors(self, lps: TwinLPs, node: Node, reply: Answer, moves: Floats) -> bool:
        """Let each block gain what it does in the reply, at the θ where no x there can break it.

        Return whether that raised a floor at the current θ.
        """
        assert self._follower is not None
        lp, thetas, followers = self._lp, lps.findings.thetas[node.points], self._followers
        numbers, v = self._follower.numbers, reply.v
        if len(thetas) > 1:
            numbers, v = Whitened(lp, thetas), batches.carry_primal(lp, reply, lps.theta, thetas)
        w, tolerance = certificates.with_slacks(numbers, v)
        w[..., lp.columns :] -= self._strain(moves)
        own, tolerance = slice(followers.start, None), tolerance - certificates.FEASIBILITY + EXACT
        holds = certificates.within(w[..., own], tolerance[..., own], lp.lower[own], lp.upper[own])
        terms = np.atleast_2d(-numbers.cost * v)[:, followers]
        terms -= certificates.ROUNDING * np.abs(terms)
        gains = np.zeros((self._blocks.count, len(thetas)))
        np.add.at(gains, self._blocks.of_variable, terms.T)
        gains = np.where(holds, gains - EXACT, -np.inf)
        floors, raised = dict(node.floors), False
        for column, gain in zip(lps.relaxation.values.tolist(), gains, strict=True):
            old = floors.get(column, np.full(len(lps.findings.thetas), -np.inf))
            new = floors[column] = old.copy()
            new[node.points] = np.fmax(old[node.points], gain)
            raised |= bool(new[lps.point] - certificates.FEASIBILITY > old[lps.point])
        node.floors = floors
        return raised

"""The leader's LP and the multipliers' LP at one θ."""

from greymilp.backends.highs import Answer, Verdict, WarmLP
from greymilp.deadline import Deadline
from greymilp.modeling.checks import Floats
from greymilp.relaxation.conflicts import open_slacks
from greymilp.relaxation.relaxation import Relaxation
from greymilp.tree.findings import Findings
from greymilp.tree.node import Node


class TwinLPs:
    def __init__(
        self,
        findings: Findings,
        point: int,
        deadline: Deadline,
        relaxation: Relaxation | None = None,
    ) -> None:
        self.findings, self.deadline = findings, deadline
        self.relaxation = relaxation or Relaxation(findings.kkt)
        self.kkt = self.relaxation.kkt
        self.point = point
        self.theta = float(findings.thetas[point])
        self.primal = WarmLP(self.kkt.primal, self.theta, deadline)
        self.dual = WarmLP(self.kkt.dual, self.theta, deadline)
        self.best: tuple[Answer, Answer] | None = None  # the last better point found at this θ

    @property
    def cutoff(self) -> float:
        return float(self.findings.cutoff[self.point])

    def move_to(self, point: int) -> None:
        if point != self.point:
            self.point, self.theta = point, float(self.findings.thetas[point])
            self.best = None
            self.primal.move_to(self.theta)
            self.dual.move_to(self.theta)

    def solve(self, node: Node, careful: bool = False) -> Node:
        node.answer = self.primal.solve(node.fixes, node.basis, careful)
        node.basis = node.answer.basis
        node.bound = max(node.bound, node.answer.bound)
        return node

    def open_slacks(self, answer: Answer) -> Floats:
        return open_slacks(self.kkt, self.primal.numbers, answer)

    def offer(self, answer: Answer, multipliers: Answer) -> None:
        ray = answer.ray if answer.verdict is Verdict.UNBOUNDED else None
        numbers = self.primal.numbers, self.dual.numbers
        before = self.cutoff
        self.findings.offer(self.point, numbers, answer.v, multipliers.v, ray)
        if self.cutoff < before:
            self.best = answer, multipliers

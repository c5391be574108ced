"""Run the chosen method at each θ, in this process."""

import contextlib
import importlib
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from greymilp.backends.pulp_milp import Claim
from greymilp.backends.scheduler import own_scheduler
from greymilp.deadline import Deadline, OutOfTimeError
from greymilp.errors import GreyMilpWarning, SolverError
from greymilp.methods import big_m, diagnosis, milp, vertex
from greymilp.modeling.checks import Floats, Indices
from greymilp.modeling.terms import Table
from greymilp.problem.kkt import KKT
from greymilp.problem.labels import Labels
from greymilp.problem.problem import Problem
from greymilp.problem.stretches import stretches_of_one_scale
from greymilp.runs.options import Options
from greymilp.runs.outcomes import Outcomes, Run
from greymilp.solution import BigM, Solution, Status
from greymilp.tree.findings import Findings
from greymilp.tree.proof import prove

# `auto` hands over to `branch` past either cap. The node cap comes first on all but large models,
# which keeps results the same from run to run.
AUTO_NODES, AUTO_SECONDS = 40, 2.0
MILP_SHARE = 0.5  # of a time limit, when a proof must follow
DERIVATION_SHARE = 0.3  # of the MILP's time
# One tree takes at most this many θ, and this many numbers in one batch.
BLOCK_POINTS, BLOCK_NUMBERS = 4096, 600_000

Advance = Callable[[int], object]


def no_progress(count: int) -> None:
    """The `Advance` of a run that nobody watches."""


@dataclass(frozen=True)
class Job:
    """All that a worker needs."""

    table: Table
    labels: Labels
    options: Options


@own_scheduler()
def solve_points(
    job: Job, thetas: Floats, deadline: Deadline, advance: Advance = no_progress
) -> Outcomes:
    """Solve at sorted, distinct θ. The deadline or Ctrl-C leaves the rest unfinished."""
    outcomes = Outcomes.blank(job.table, thetas, job.options.method)
    try:
        alone = np.ones(len(thetas), dtype=np.bool_)
        if job.options.method == "branch" and len(thetas) > 1:
            for points, table, shares in stretches_of_one_scale(job.table, thetas, deadline):
                _share_trees(table, shares, outcomes, points, deadline, advance)
                alone[points] = False
            # What a stretch's scale could not prove, a θ's own scale may.
            for point in np.flatnonzero(outcomes.unproven & ~alone).tolist():
                _solve_alone(job, outcomes, point, deadline)
        for point in np.flatnonzero(alone).tolist():
            _solve_alone(job, outcomes, point, deadline)
            advance(1)
    except OutOfTimeError:
        pass
    except KeyboardInterrupt:
        outcomes.interrupted = True
    return outcomes


def solution_at(job: Job, outcomes: Outcomes, point: int, deadline: Deadline) -> Solution:
    """Return one point's solution, with the cause if it is infeasible."""
    solution = outcomes.solution(point, job.labels, job.table)
    if solution.status is not Status.INFEASIBLE:
        return solution
    problem = Problem.from_table(job.table, solution.theta)
    with own_scheduler():
        reason, conflict = diagnosis.explain(problem, job.labels, deadline)
    return replace(solution, reason=reason, conflict=conflict)


def _share_trees(
    table: Table,
    thetas: Floats,
    outcomes: Outcomes,
    points: Indices,
    deadline: Deadline,
    advance: Advance,
) -> None:
    problem = Problem.from_table(table)
    kkt = KKT.from_problem(problem)
    width = kkt.primal.columns + kkt.primal.rows + kkt.dual.columns + 1
    blocks = math.ceil(len(points) / max(min(BLOCK_POINTS, BLOCK_NUMBERS // width), 1))
    for block in np.array_split(np.arange(len(points)), blocks):
        findings = Findings(kkt, thetas[block])
        try:
            prove(findings, deadline)
            advance(len(block))
        finally:
            outcomes.record(points[block], problem, findings, Run("branch"))


def _solve_alone(job: Job, outcomes: Outcomes, point: int, deadline: Deadline) -> None:
    deadline.check()
    problem = Problem.from_table(job.table, float(outcomes.thetas[point]))
    findings = Findings(KKT.from_problem(problem), np.zeros(1))
    method = job.options.method
    attempt = _MilpAttempt(job, problem, findings) if method in ("auto", "milp") else None
    try:
        if attempt is not None:
            attempt.solve(deadline)
        elif method == "branch":
            prove(findings, deadline)
        elif not findings.proven[0]:
            vertex.search(findings, deadline)
        findings.finished[0] = True
    finally:
        run = Run(method) if attempt is None else attempt.run()
        outcomes.record(np.array([point]), problem, findings, run)


class _MilpAttempt:
    """The MILP, then the proof that starts from its point."""

    def __init__(self, job: Job, problem: Problem, findings: Findings) -> None:
        self._job, self._problem, self._findings = job, problem, findings
        self._capped = job.options.method == "auto" and job.options.certify
        self._big_ms: big_m.BigMs | None = None
        self._claim = Claim.STOPPED
        self._milp_cutoff = math.inf

    def solve(self, deadline: Deadline) -> None:
        findings, options = self._findings, self._job.options
        if findings.proven[0]:
            return
        try:
            with contextlib.suppress(OutOfTimeError):
                self._solve_milp(deadline)
        except SolverError as error:
            if not self._capped or options.solver is not None:
                raise
            warnings.warn(f"{error} This solve went on with 'branch'.", GreyMilpWarning, 5)
        finally:
            self._milp_cutoff = float(findings.cutoff[0])
        if options.certify:
            prove(findings, deadline)
        elif self._claim is Claim.STOPPED and deadline.remaining() < math.inf:
            raise OutOfTimeError

    def _solve_milp(self, deadline: Deadline) -> None:
        options, kkt = self._job.options, self._findings.kkt
        importlib.import_module("pulp")  # a slow first import must not use up the cap
        own = deadline.part(
            MILP_SHARE if options.certify else 0.95, AUTO_SECONDS if self._capped else math.inf
        )
        if options.big_m is None:
            self._big_ms = big_m.derive(kkt, own.part(DERIVATION_SHARE))
        else:
            self._big_ms = big_m.fixed(self._problem, kkt, options.big_m)
        max_nodes = AUTO_NODES if self._capped else None
        self._claim = milp.search(
            self._findings, self._big_ms, options.solver, (own, deadline), max_nodes
        )

    def run(self) -> Run:
        findings, cutoff = self._findings, self._findings.cutoff[0]
        agreed_unbounded = self._claim is Claim.UNBOUNDED and cutoff == -math.inf
        improved = bool(cutoff < self._milp_cutoff) and not agreed_unbounded
        if self._capped and self._claim is Claim.STOPPED and (improved or cutoff == math.inf):
            return Run("branch")
        big_ms: tuple[BigM, ...] = ()
        if self._big_ms is not None:
            big_ms = describe_big_ms(self._problem, findings.kkt, self._job.labels, self._big_ms)
        return Run("milp", improved, big_ms, self._job.options.certify)


def describe_big_ms(
    problem: Problem, kkt: KKT, labels: Labels, big_ms: big_m.BigMs
) -> tuple[BigM, ...]:
    values = big_ms.values * big_m.user_units(problem, kkt)[:, : kkt.pairs]
    return tuple(
        BigM(name, kind, float(values[side, pair]), bool(big_ms.proven[side, pair]))
        for pair, name in enumerate(labels.multipliers(kkt)[: kkt.pairs])
        for side, kind in enumerate(("slack", "multiplier"))
    )

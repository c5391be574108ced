"""What becomes of a solution if the follower's ties go against the leader."""

from functools import partial

import numpy as np

from greymilp.budget import Budget, BudgetSpentError
from greymilp.lp.scheduler import own_scheduler
from greymilp.modeling.terms import LEADER_OBJECTIVE, Table
from greymilp.reductions.convexity import sees_one_reply
from greymilp.reductions.reduction import Task
from greymilp.results.labels import Labels
from greymilp.results.outcomes import Outcomes
from greymilp.results.solution import Solution, Ties, attach_ties, variable_values
from greymilp.robust.opposing import aims_of
from greymilp.robust.recourse.answers import rows_to_blame
from greymilp.robust.recourse.replies import answered_replies

GRACE_SECONDS = 0.25  # when the search has used up the time limit


def with_ties(task: Task, solution: Solution, budget: Budget | None = None) -> Solution:
    """Attach the check, to run when it is first read, for as long as the budget now has left."""
    if solution.objective is None:
        return solution
    seconds = None if budget is None else max(budget.remaining(), GRACE_SECONDS)
    return attach_ties(solution, partial(_ties_of, task.table, task.labels, solution, seconds))


@own_scheduler()
def _ties_of(table: Table, labels: Labels, solution: Solution, seconds: float | None) -> Ties:
    assert solution.objective is not None
    if sees_one_reply(table):
        return Ties(solution.objective, ())
    thetas, aims = np.array([solution.theta or 0.0]), aims_of(table)
    given = Outcomes.blank(table, thetas, solution.method)
    duals = [*solution.duals.values()]  # without those of the rows that stand for bounds
    given.values[0], given.duals[0, : len(duals)] = variable_values(solution), duals
    replies = answered_replies(table, aims, thetas, given, Budget(seconds), is_solution=True)
    worst, broken = solution.objective, set[int]()
    try:
        for (row, side), reply in zip(aims, replies, strict=True):
            if not reply.is_settled:
                return Ties()
            if row == LEADER_OBJECTIVE:
                worst -= side * float(reply.fall[0])
            elif reply.is_hurt[0]:
                broken.add(row)
    except BudgetSpentError:
        return Ties()
    return Ties(worst, tuple(labels.distinct_rows[i] for i in rows_to_blame(table, labels, broken)))

"""The one entrance to the solver: a task at some θ, in this process."""

from dataclasses import replace

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.driver.presolving import on_linear_rows, solve_relaxed
from greymilp.lp.scheduler import own_scheduler
from greymilp.reductions.convexity import require_convex_follower
from greymilp.reductions.lopsided import require_rows_hold
from greymilp.reductions.reduction import Task
from greymilp.results.outcomes import Outcomes
from greymilp.search.progress import Progress


@own_scheduler()
@on_linear_rows
def solve_points(
    task: Task, thetas: Floats, budget: Budget, watch: Progress | None = None
) -> Outcomes:
    """Solve at sorted, distinct θ. The budget or Ctrl-C leaves the rest unfinished."""
    require_convex_follower(task.table, task.labels, thetas)
    try:
        outcomes = solve_relaxed(task, thetas, budget, watch or Progress())
    except KeyboardInterrupt:  # outside a search, which keeps its own points
        return replace(Outcomes.blank(task.table, thetas, task.options.method), interrupted=True)
    require_rows_hold(task.table, task.labels, thetas, outcomes.values, outcomes.duals)
    return outcomes

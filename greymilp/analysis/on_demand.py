"""The work that a result does only when it is read, handed down since results lie below it."""

from greymilp.analysis.diagnosis import with_cause
from greymilp.arrays import Floats
from greymilp.budget import Budget, stops_on_ctrl_c
from greymilp.modeling.terms import Table
from greymilp.options import Options
from greymilp.reductions.reduction import Task
from greymilp.reductions.residue import without_residue
from greymilp.results.curve import Curve
from greymilp.results.outcomes import Outcomes
from greymilp.results.solution import Solution
from greymilp.robust.pessimistic.solve import solve_with_ties
from greymilp.robust.ties import with_ties
from greymilp.search.progress import Progress


class Solver:
    """Serves as `OnDemand`. It has no state, so a pickle holds only its name."""

    def cleaned(self, table: Table) -> Table:
        return without_residue(table)[0]

    def explained(self, curve: Curve, solution: Solution, budget: Budget) -> Solution:
        curve = curve.around(solution.theta)
        task = Task(curve.table, curve.labels, Options(ties=curve.ties))
        return with_ties(task, with_cause(task, solution, budget))

    @stops_on_ctrl_c()
    def continued(self, curve: Curve, points: Floats, seconds: float, gap: float) -> Outcomes:
        task = Task(curve.table, curve.labels, Options("branch", gap=gap, ties=curve.ties))
        return solve_with_ties(task, points, Budget(seconds), Progress())


def curve_from(task: Task, outcomes: Outcomes) -> Curve:
    """Keep what results need of a task. Its options stay behind: a user's solver may not pickle."""
    return Curve(task.table, task.labels, task.options.ties, outcomes, Solver(), task.stairs)

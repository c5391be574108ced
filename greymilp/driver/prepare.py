"""From a user's model to the task that is solved."""

from dataclasses import replace
from typing import Any

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.budget import Budget
from greymilp.driver.chain import solve_task
from greymilp.modeling.model import Model, covering, data_of
from greymilp.modeling.terms import Table
from greymilp.modeling.uncertainty import Uncertainty
from greymilp.notices import warn
from greymilp.options import Options
from greymilp.reductions.lopsided import warn_of_huge_coefficients, warn_of_lost_digits
from greymilp.reductions.reduction import Task
from greymilp.reductions.residue import without_residue
from greymilp.results.labels import Labels
from greymilp.search.start import read_start
from greymilp.tolerances import FEASIBILITY, PRODUCT_GAP

RESIDUE_SECONDS = 0.5


def task_of(model: Model, options: Options, start: Any = None) -> Task:
    written, labels = data_of(model).table(), Labels.of(model)
    table, doubtful = without_residue(written)
    warn_of_huge_coefficients(table, labels)
    warn_of_lost_digits(table, labels)
    if len(doubtful) and _readings_differ(written, table, doubtful, labels):
        term = int(doubtful[0])
        warn(
            f"The answer depends on {data_of(model).describe_term(table, term)}, of size "
            f"{written.sizes[term]:g}, which may be rounding error. It is taken as "
            f"{'it stands' if table.sizes[term] else 0}. Set it to 0 if it is no real number, "
            "and otherwise round it to fewer digits."
        )
    stairs = data_of(model).uncertainty() if data_of(model).has_whole_parameters else None
    return _started(Task(table, labels, options, stairs=stairs), read_start(model, start))


def _started(task: Task, plan: Floats | None) -> Task:
    return task if plan is None else replace(task, start=task.labels.exact_plan(task.table, plan))


def for_scenarios(model: Model, task: Task, points: Floats) -> tuple[Model, Task]:
    """Return a model and its task with pieces that also hold outside the parameters' intervals."""
    if (wider := covering(model, points)) is model:
        return model, task
    new, shown = task_of(wider, task.options), len(model.leader.variables)
    if task.start is None:
        return wider, new
    hidden = np.full(new.table.leader_columns - shown, np.nan)
    return wider, _started(new, np.append(task.start[:shown], hidden))


def _readings_differ(written: Table, cleaned: Table, terms: Indices, labels: Labels) -> bool:
    """Whether brief searches prove different answers with these terms as written, and as zero."""
    thetas, bounds = np.array([0.0, 0.5, 1.0] if written.grey.any() else [0.0]), []
    for share in (1.0, 0.0):
        start, end = cleaned.start.copy(), cleaned.end.copy()
        start[terms], end[terms] = share * written.start[terms], share * written.end[terms]
        task = Task(replace(cleaned, start=start, end=end), labels, Options("branch"))
        found = solve_task(task, thetas, Budget(RESIDUE_SECONDS))
        bounds.append(np.where(found.unproven, np.nan, found.bounds))
    differs = ~np.isclose(bounds[0], bounds[1], rtol=PRODUCT_GAP, atol=FEASIBILITY)
    return bool((differs & ~np.isnan(bounds).any(axis=0)).any())


def between(task: Task, uncertainty: Uncertainty, start: Floats, end: Floats) -> Task:
    """Return the task in which θ runs from one point of the parameters to another."""
    table, _ = without_residue(uncertainty.table_between(start, end))
    labels = task.labels.between(uncertainty.names, start, end)
    return replace(task, table=table, labels=labels, stairs=None)


def around(task: Task, theta: float | None) -> Task:
    """Return the task with its whole parameters held where this θ puts them."""
    if task.stairs is None or theta is None:
        return task
    return between(task, task.stairs, *task.stairs.ends_around(theta))

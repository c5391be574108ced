"""What releases 1 to 3 pickled or documented, as it is today: old module names and old states.

Their results held parts of the solver. Those come back as `Saved`, a mere bag of attributes, from
which `migrate` takes the data. So no class of today's solver has to fit an old pickle.
"""

import importlib
import sys
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from greymilp.analysis.on_demand import Solver
from greymilp.modeling.terms import LEADER_OBJECTIVE
from greymilp.results.curve import Curve
from greymilp.results.decision import Decision
from greymilp.results.outcomes import Outcomes, Run
from greymilp.results.solution import Deferred
from greymilp.results.state import MIGRATIONS, UNVERSIONED, State
from greymilp.results.sweep import Sweep, finished
from greymilp.results.verdict import Status

# Each module that is gone, with the modules that now hold its data classes.
MOVED: dict[str, tuple[str, ...]] = {
    "analysis.deciding.decision": ("results.decision",),
    "analysis.satisfaction": ("results.satisfaction", "satisfaction"),
    "analysis.verify": ("results.verification",),
    "curves.result": ("results.sweep",),
    "modeling.indexed": ("modeling.expression",),
    "problem.labels": ("results.labels",),
    "solution": ("results.solution", "results.verdict", "modeling.values"),
}
# Each module of the solver that a pickle names, with what it names there.
DROPPED: dict[str, tuple[str, ...]] = {
    "analysis.deciding.hindsight": ("Hindsight",),
    "analysis.deciding.report": ("_finished_hindsight",),
    "deciding.hindsight": ("Hindsight",),
    "deciding.report": ("_finished_hindsight",),
    "deciding.scenarios": ("Scenarios",),
    "problem.problem": ("Scale",),
    "runs.options": ("Options",),
    "runs.outcomes": ("Outcomes",),
    "runs.points": ("Job",),
}
# What an old status code stands for.
CODES = Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED, Status.FEASIBLE, Status.UNKNOWN


class Saved:
    """Stands in for any object of an earlier solver."""


def support_earlier_releases() -> None:
    for old, places in MOVED.items():
        for new in places:
            names = vars(importlib.import_module(f"greymilp.{new}"))
            vars(_module(old)).update({name: names[name] for name in names if name[0] != "_"})
    for old, classes in DROPPED.items():
        vars(_module(old)).update(dict.fromkeys(classes, Saved))
    vars(_module("runs.outcomes"))["Run"] = Run
    vars(_module("solution"))["TieCheck"] = Deferred
    MIGRATIONS[UNVERSIONED] = migrate


def _module(name: str) -> ModuleType:
    """Return a module of the package. One that is gone is made, along with its parents."""
    if (full := f"greymilp.{name}".rstrip(".")) not in sys.modules:
        parent, _, last = name.rpartition(".")
        sys.modules[full] = vars(_module(parent))[last] = ModuleType(full)
    return sys.modules[full]


def migrate(kind: type, state: State) -> State:
    """Bring a result without a version to version 4. A field that it lacks has a class default."""
    if issubclass(kind, Sweep):
        job, outcomes = state.pop("_job"), state.pop("_outcomes")
        sense, ties = job.table.direction[LEADER_OBJECTIVE], getattr(job.options, "ties", "best")
        curve = Curve(job.table, job.labels, ties, _outcomes(outcomes, float(sense)), Solver())
        return state | {"_curve": curve}
    if issubclass(kind, Decision):
        job, _, _, _, seconds, *_ = state["_finish_hindsight"].args
        so_far = state.pop("_glance")
        finish = partial(finished, so_far, seconds, job.options.gap)
        return state | {"_hindsight_so_far": so_far, "_finish_hindsight": finish}
    return state


def _outcomes(old: Any, sense: float) -> Outcomes:
    """Return outcomes whose verdicts are the statuses that were stored."""
    state = dict(vars(old))
    statuses = np.array(CODES)[state.pop("codes")]
    is_open = np.isin(statuses, [Status.FEASIBLE, Status.UNKNOWN])
    # Only a proof of infeasibility may have a bound that no plan meets.
    bounds = np.where(sense * old.bounds == -np.inf, sense * np.inf, old.bounds)
    state["bounds"] = np.where(statuses == Status.INFEASIBLE, -sense * np.inf, bounds)
    state["tolerances"] = np.where(statuses == Status.FEASIBLE, -np.inf, np.inf)
    state["has_ray"] = statuses == Status.UNBOUNDED
    state.setdefault("within_gap", ~is_open)
    state.setdefault("start_refused", np.zeros_like(is_open))
    return Outcomes(sense, **state)

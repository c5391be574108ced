"""A plan of the user's, as the first point of a search."""

import contextlib
import dataclasses
import math
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.budget import Budget, BudgetSpentError
from greymilp.errors import ModelError, OptionError
from greymilp.modeling.checks import finite
from greymilp.modeling.expression import name_of
from greymilp.modeling.model import Model, data_of, one_by_one
from greymilp.notices import warn
from greymilp.reductions.problem import Problem
from greymilp.results.solution import Solution
from greymilp.search.follower import Follower
from greymilp.search.followers import follower_of
from greymilp.search.plans import turns
from greymilp.search.proof import prove
from greymilp.settings import settings
from greymilp.tolerances import feasibility

SHARE, SECONDS = 0.3, 10.0  # for completing a plan, which is a search if it leaves much open
# How far a value may miss its bound or its whole number, as another solver's or a printed one does.
NEAR = 1e-6


def read_start(model: Model, start: Any) -> Floats | None:
    """Return a value for each of the leader's variables, NaN where the plan has none."""
    if isinstance(start, Solution):
        if start.objective is None:
            warn(f"The start's status is {start.status}. It has no point, so it is not used.")
            return None
        start = start.values if start.plan is None else start.plan
    if start is None:
        return None
    given = _named_values(model, start)
    plan = np.full(len(data_of(model).leader.variables), np.nan)
    for j, variable in enumerate(model.leader.variables):  # the follower's reply is worked out anew
        if (value := given.get(variable.name)) is None:
            continue
        nearest = min(max(value, variable.lower), variable.upper)
        plan[j] = round(nearest) if variable.integer else nearest
        if not math.isclose(plan[j], value, rel_tol=NEAR * (not variable.integer), abs_tol=NEAR):
            warn(
                f"The start is infeasible, so it is not used: {variable.name!r} is {value:.10g}. "
                f"Give it a {'whole ' * variable.integer}number from {variable.lower:g} to "
                f"{variable.upper:g}."
            )
            return None
    if np.isnan(plan).all():
        warn("The start gives no value to a variable of the leader's, so it is not used.")
        return None
    return plan


def _named_values(model: Model, start: Any) -> dict[str, float]:
    if not isinstance(start, Mapping):
        hint = " Call its to_dict()." if hasattr(start, "iloc") else ""
        shown = f"a {type(start).__name__}" if hasattr(start, "to_dict") else reprlib.repr(start)
        raise OptionError(
            f"start must be a Solution or a dict such as {{'x': 1}}, not {shown}.{hint}"
        )
    try:
        named = {model.variable(name_of(key)).name: value for key, value in one_by_one(start)}
    except ModelError as error:
        raise OptionError(f"start: {error}") from None
    return {
        name: finite(value, f"The start of {name!r}", OptionError) for name, value in named.items()
    }


def offer_start(plan: Floats, problem: Problem, follower: Follower) -> Flags:
    """Offer the best point that has the plan's values. Mark the θ where there is none."""
    incumbents = follower.incumbents
    kkt, given = incumbents.kkt, np.flatnonzero(~np.isnan(plan))
    lower, upper = kkt.primal.lower.copy(), kkt.primal.upper.copy()
    values = plan[given] / problem.scale.column[given]
    allowed = values.clip(lower[given], upper[given])  # a bound may be a row's, with its tolerance
    if (np.abs(values - allowed) > feasibility(np.abs(values))).any():
        return np.ones(len(incumbents.thetas), dtype=np.bool_)
    lower[given] = upper[given] = allowed
    held = dataclasses.replace(
        kkt, primal=dataclasses.replace(kkt.primal, lower=lower, upper=upper)
    )
    # Any point with the plan comes first, whatever the time. Its best completion gets only a share.
    first = follower_of(held, incumbents.thetas, follower.budget)
    if (
        first.plans is not None
        and len(first.thetas) == 1
        and kkt.primal.rows >= settings().rows_for_first_turn
    ):
        turns.find_any(first.plans, first.incumbents, 0)
    fixed = follower_of(held, incumbents.thetas, time_to_complete(plan, follower.budget))
    trial = fixed.incumbents
    trial.adopt(first.incumbents)
    with contextlib.suppress(BudgetSpentError):
        prove(fixed)
    trial.source[:] = "start"
    incumbents.adopt(trial)
    return np.asarray(trial.proven & (trial.cost == np.inf))


def time_to_complete(plan: Floats, budget: Budget) -> Budget:
    return budget.part(SHARE, SECONDS if np.isnan(plan).any() else np.inf)

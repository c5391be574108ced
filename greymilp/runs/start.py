"""A plan of the user's, as the first point of a search."""

import contextlib
import dataclasses
import reprlib
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from greymilp.deadline import Deadline, OutOfTimeError
from greymilp.errors import GreyMilpWarning, ModelError, OptionError
from greymilp.modeling.checks import Flags, Floats, finite
from greymilp.modeling.expression import name_of
from greymilp.modeling.model import Model, one_by_one
from greymilp.problem import certificates
from greymilp.problem.problem import Problem
from greymilp.solution import Solution
from greymilp.tree.findings import Findings
from greymilp.tree.proof import prove

SHARE, SECONDS = 0.3, 10.0  # for completing a plan, which is a search if it leaves much open


def read_start(model: Model, start: Any) -> Floats | None:
    """Return a value for each of the leader's variables, NaN where the plan has none."""
    if isinstance(start, Solution):
        if start.objective is None:
            _warn(f"The start is {start.status} and has no point, so it is not used.", 4)
            return None
        start = start.values if start.plan is None else start.plan
    if start is None:
        return None
    if not isinstance(start, Mapping):
        raise OptionError(
            f"start must be a Solution or a dict such as {{'x': 1}}, not {reprlib.repr(start)}."
        )
    plan = dict.fromkeys((variable.name for variable in model.leader.variables), np.nan)
    for key, value in one_by_one(start):
        try:
            name = model.variable(name_of(key)).name
        except ModelError as error:
            raise OptionError(f"start: {error}") from None
        number = finite(value, f"The start of {name!r}", OptionError)
        if name in plan:  # the follower's reply is worked out anew
            plan[name] = number
    values = np.array(list(plan.values()), dtype=np.float64)
    if np.isnan(values).all():
        _warn("The start gives no value to a variable of the leader's, so it is not used.", 4)
        return None
    return values


def offer_start(plan: Floats, problem: Problem, findings: Findings, deadline: Deadline) -> Flags:
    """Offer the best point that has the plan's values. Mark the θ where there is none."""
    kkt, given = findings.kkt, np.flatnonzero(~np.isnan(plan))
    lower, upper = kkt.primal.lower.copy(), kkt.primal.upper.copy()
    values = plan[given] / problem.scale.column[given]
    allowed = np.where(
        problem.integer[given], np.round(plan[given]) / problem.scale.column[given], values
    )
    allowed = np.clip(allowed, lower[given], upper[given])
    if (np.abs(values - allowed) > certificates.FEASIBILITY).any():
        return np.ones(len(findings.thetas), dtype=np.bool_)
    lower[given] = upper[given] = allowed
    held = dataclasses.replace(
        kkt, primal=dataclasses.replace(kkt.primal, lower=lower, upper=upper)
    )
    trial = Findings(held, findings.thetas)
    with contextlib.suppress(OutOfTimeError):
        prove(trial, deadline.part(SHARE, SECONDS if len(given) < len(plan) else np.inf))
    trial.source[:] = "start"
    findings.adopt(trial)
    return np.asarray(trial.proven & (trial.cost == np.inf))


def warn_if_refused(refused: Flags) -> None:
    if refused.any():
        where = f" at {refused.sum()} of {len(refused)} theta" if len(refused) > 1 else ""
        _warn(
            f"The start is infeasible{where}, so it is not used{' there' if where else ''}. "
            "To see why, solve model.fix(plan).",
            5,
        )


def _warn(message: str, depth: int) -> None:
    warnings.warn(message, GreyMilpWarning, stacklevel=depth)

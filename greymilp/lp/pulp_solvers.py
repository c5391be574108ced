"""The ways in which PuLP's solvers differ: how to copy one, limit it, and tell that it ran."""

import copy
import math
from collections.abc import Sequence
from typing import Any

from greymilp.errors import OptionError, SolverError

_WHOLE_SECONDS_ONLY = ("GLPK", "XPRESS")
_HIGHS_FAILURES = (
    *("kNotset", "kLoadError", "kModelError"),
    *("kPresolveError", "kSolveError", "kPostsolveError"),
)
_GUROBI_LOADED = 1  # the status of a model that was never optimised


def check_solver(solver: object) -> None:
    import pulp

    if not isinstance(solver, pulp.LpSolver):
        raise OptionError(
            f"solver must be a PuLP solver object such as pulp.HiGHS(msg=False), not {solver!r}."
        )
    if not solver.available():
        raise SolverError(
            f"The solver {type(solver).__name__} is not available. "
            "Install it, or leave out solver= to use CBC."
        )


def private_copy(solver: Any) -> Any:
    """Copy a solver with its settings, some of which PuLP's own `copy` leaves out.

    The copy frees nothing that belongs to the original.
    """
    private = copy.copy(solver)
    for name, value in vars(solver).items():
        if isinstance(value, list | dict):
            setattr(private, name, copy.copy(value))
    if hasattr(solver, "init_gurobi"):  # as before its first solve, so it makes a model of its own
        private.init_gurobi, private.model = False, None
        if solver.manage_env:
            private.env = None
    elif hasattr(solver, "__del__"):  # SAS and COPT would close the session that both share
        kind = type(solver)
        private.__class__ = type(kind.__name__, (kind,), {"__del__": lambda self: None})
    return private


def limit_time(solver: Any, seconds: float) -> None:
    """Lower the solver's time limit to `seconds`, in a form that it takes."""
    seconds = min(max(round(seconds, 3), 0.01), solver.timeLimit or math.inf)
    if seconds < math.inf:
        whole = solver.name.startswith(_WHOLE_SECONDS_ONLY)
        solver.timeLimit = max(math.floor(seconds), 1) if whole else seconds


def failed_to_run(solver: Any, problem: Any, variables: Sequence[Any], seconds: float) -> bool:
    """Whether a solver that gave no verdict and no point after `seconds` never searched.

    PuLP 3 has one status for that and for a stop at a limit, so ask the solver's own model.
    """
    import pulp

    native: Any = getattr(problem, "solverModel", None)
    if hasattr(native, "getModelStatus"):
        return native.getModelStatus().name in _HIGHS_FAILURES
    if hasattr(native, "SolCount"):
        return bool(native.Status == _GUROBI_LOADED)
    if native is not None or isinstance(solver, pulp.LpSolver_CMD):
        return False  # these raise when they cannot run
    timed_out = seconds >= (solver.timeLimit or math.inf)
    return not timed_out and all(variable.varValue is None for variable in variables)

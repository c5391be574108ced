"""A bilevel model from two PuLP problems, on PuLP 3 and 4."""

import math
import re
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from greymilp.errors import ModelError, OptionError, suggestion
from greymilp.modeling.checks import finite, flag
from greymilp.modeling.expression import Relation
from greymilp.modeling.level import Level
from greymilp.modeling.model import Model
from greymilp.modeling.terms import CONSTANT, Row, Terms

_RELATIONS: dict[int, Relation] = {-1: "<=", 0: "=", 1: ">="}
_PLACEHOLDER = "__dummy"  # PuLP's own variable in an empty objective
_UNNAMED_ROW = re.compile(r"_C\d+")


class _Domain(NamedTuple):
    lower: float
    upper: float
    integer: bool

    def __str__(self) -> str:
        return f"{'integer' if self.integer else 'continuous'} in [{self.lower}, {self.upper}]"


def from_pulp(
    leader: Any,
    follower: Any,
    follower_variables: Iterable[Any],
    *,
    name: str | None = None,
    relax_follower: bool = False,
) -> Model:
    """Build a crisp model from the leader's and the follower's `LpProblem`, changing neither.

    Variables are matched by name. `follower_variables` holds names or `LpVariable`s, and all
    other variables are the leader's. `relax_follower` makes the follower's integer variables
    continuous. Make coefficients grey afterwards, with `with_coefficients` or `widen`.
    """
    relax_follower = flag(relax_follower, "relax_follower")
    _check_problem(leader, "leader")
    _check_problem(follower, "follower")
    domains = _domains(leader, follower)
    followed = _follower_names(follower_variables, domains)
    model = Model(leader.name if name is None else name)
    for label, (lower, upper, integer) in domains.items():
        if label not in followed:
            model.leader.add_variable(label, lower, upper, integer)
        elif integer and not relax_follower:
            raise ModelError(
                f"The follower's variable {label!r} is integer, but the follower must solve an LP. "
                "Make it continuous, or pass relax_follower=True."
            )
        else:
            model.follower.add_variable(label, lower, upper)
    indices = {variable.name: variable.index for variable in model.variables}
    _copy_problem(leader, model.leader, indices)
    _copy_problem(follower, model.follower, indices)
    return model


def _check_problem(problem: Any, role: str) -> None:
    import pulp

    if not isinstance(problem, pulp.LpProblem):
        raise OptionError(f"The {role} must be a pulp.LpProblem, not {reprlib.repr(problem)}.")
    if problem.objective is None:
        raise ModelError(f"The {role}'s problem has no objective. Add one: problem += expression.")
    if problem.has_sos() if hasattr(problem, "has_sos") else problem.sos1 or problem.sos2:
        raise ModelError(
            f"The {role}'s problem has SOS constraints, which a bilevel LP cannot hold. "
            "Remove them, or model them with binary variables of the leader."
        )


def _variables(problem: Any) -> list[Any]:
    if hasattr(problem, "has_sos"):  # PuLP 4
        return list(problem.variables())
    # PuLP 3's variables() updates the problem's own lists, so ask a copy.
    return list(problem.copy().variables())


def _domains(leader: Any, follower: Any) -> dict[str, _Domain]:
    domains: dict[str, _Domain] = {}
    for role, problem in (("leader", leader), ("follower", follower)):
        seen = set()
        for variable in _variables(problem):
            name = variable.name
            if name == _PLACEHOLDER:
                continue
            if name in seen:
                raise ModelError(
                    f"The {role}'s problem has two variables named {name!r}. Rename one."
                )
            seen.add(name)
            domain = _Domain(
                -math.inf if variable.lowBound is None else variable.lowBound,
                math.inf if variable.upBound is None else variable.upBound,
                variable.cat != "Continuous",
            )
            if domains.setdefault(name, domain) != domain:
                raise ModelError(
                    f"{name!r} is {domains[name]} in the leader's problem, but {domain} in the "
                    "follower's. Declare it alike in both, and write any other limit as a "
                    "constraint of the level that sets it."
                )
    return domains


def _follower_names(given: Any, domains: Mapping[str, _Domain]) -> set[str]:
    import pulp

    if isinstance(given, str | pulp.LpVariable):
        given = [given]
    if isinstance(given, pulp.LpAffineExpression) or not isinstance(given, Iterable):
        raise OptionError("follower_variables must be a list of names or of PuLP variables.")
    names = set()
    for entry in given.values() if isinstance(given, Mapping) else given:
        if isinstance(entry, Iterable) and not isinstance(entry, str | pulp.LpVariable):
            names |= _follower_names(entry, domains)  # PuLP's nested dicts and matrices
            continue
        name = entry.name if isinstance(entry, pulp.LpVariable) else entry
        if not isinstance(name, str) or name not in domains:
            advice = suggestion(name, domains) or " List only variables that the problems use."
            raise ModelError(f"Neither problem has the variable {reprlib.repr(name)}.{advice}")
        names.add(name)
    if not names:
        raise OptionError("follower_variables is empty. List the variables that the follower sets.")
    return names


def _copy_problem(problem: Any, level: Level, indices: Mapping[str, int]) -> None:
    objective = _terms(problem.objective, indices, f"the {level.role}'s objective")
    level._set_objective("maximize" if problem.sense == -1 else "minimize", objective)
    for number, constraint in enumerate(problem.constraints(), 1):
        name = constraint.name
        if not name or _UNNAMED_ROW.fullmatch(name):
            name = None
        terms = _terms(constraint, indices, f"the {level.role}'s constraint {name or number!r}")
        level._add_row(Row(terms, _RELATIONS[constraint.sense]), name)


def _terms(expression: Any, indices: Mapping[str, int], place: str) -> Terms:
    variables, values = [], []
    for variable, value in expression.items():
        if variable.name != _PLACEHOLDER:
            variables.append(indices[variable.name])
            values.append(finite(value, f"The coefficient of {variable.name!r} in {place}"))
    values.append(finite(expression.constant, f"The constant of {place}"))
    return Terms.collect([*variables, CONSTANT], values, values, place)

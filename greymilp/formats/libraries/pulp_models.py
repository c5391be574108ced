"""A bilevel model from two PuLP problems, on PuLP 3 and 4."""

import math
import re
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from greymilp.errors import ModelError, OptionError, suggestion
from greymilp.modeling.checks import finite, flag
from greymilp.modeling.expression import Relation, name_of
from greymilp.modeling.level import Level, level_data
from greymilp.modeling.model import Model
from greymilp.modeling.terms import Row, Terms
from greymilp.notices import warn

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

    A variable needs the same bounds and category in both problems, and on PuLP 4 is declared in
    each. PuLP turns each of `-+[] >/` in a name into `_`, which can make two variables one without
    a trace, so let names differ in a letter or digit. SOS constraints are refused.
    """
    relax_follower = flag(relax_follower, "relax_follower")
    _check_problem(leader, "leader")
    _check_problem(follower, "follower")
    declared = {"leader": variables_of(leader), "follower": variables_of(follower)}
    domains, members = _domains(declared), list(_members(follower_variables))
    followed = _follower_names(members, domains)
    listed = [member for member in members if not isinstance(member, str)]
    for member in listed:  # PuLP 3's problems know only the variables that they use
        domains.setdefault(member.name, domain_of(member))
    _warn_of_clashes(declared["leader"], declared["follower"], listed)
    model = Model(leader.name if name is None else name)
    for label, (lower, upper, integer) in domains.items():
        level = model.follower if label in followed else model.leader
        is_relaxed = relax_follower and label in followed
        level.add_variable(label, lower, upper, integer and not is_relaxed)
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


def variables_of(problem: Any) -> list[Any]:
    # PuLP 3's variables() updates the problem's own lists, so ask a copy.
    asked = problem if hasattr(problem, "has_sos") else problem.copy()
    return [variable for variable in asked.variables() if variable.name != _PLACEHOLDER]


def domain_of(variable: Any) -> _Domain:
    return _Domain(
        -math.inf if variable.lowBound is None else variable.lowBound,
        math.inf if variable.upBound is None else variable.upBound,
        variable.cat != "Continuous",
    )


def _domains(declared: Mapping[str, list[Any]]) -> dict[str, _Domain]:
    domains: dict[str, _Domain] = {}
    for role, variables in declared.items():
        seen = set()
        for variable in variables:
            name, domain = variable.name, domain_of(variable)
            if name in seen:
                raise ModelError(
                    f"The {role}'s problem has two variables named {name!r}. Rename one."
                )
            seen.add(name)
            if domains.setdefault(name, domain) != domain:
                raise ModelError(
                    f"{name!r} is {domains[name]} in the leader's problem, but {domain} in the "
                    "follower's. Declare it alike in both, and write any other limit as a "
                    "constraint of the level that sets it."
                )
    return domains


def _members(given: Any) -> Iterator[Any]:
    """Yield the names and variables in PuLP's nested dicts and matrices."""
    import pulp

    if isinstance(given, str | pulp.LpVariable):
        yield given
    elif isinstance(given, pulp.LpAffineExpression) or not isinstance(given, Iterable):
        raise OptionError(
            "follower_variables must be a list of names or of PuLP variables, not hold "
            f"{reprlib.repr(given)}."
        )
    else:
        for entry in given.values() if isinstance(given, Mapping) else given:
            yield from _members(entry)


def _follower_names(members: list[Any], domains: Mapping[str, _Domain]) -> set[str]:
    if not members:
        raise OptionError("follower_variables is empty. List the variables that the follower sets.")
    names = {name_of(member) for member in members}
    any_is_used = not names.isdisjoint(domains)
    for member in members:
        # An unused variable is still a variable, but an unknown name may be misspelt.
        if (name := name_of(member)) not in domains and (name is member or not any_is_used):
            advice = suggestion(name, domains) or " List variables that the problems use."
            raise ModelError(f"Neither problem has the variable {reprlib.repr(name)}.{advice}")
    return names


def _warn_of_clashes(leaders: list[Any], followers: list[Any], listed: list[Any]) -> None:
    """Where the problems share objects, two objects of one name are probably two variables."""
    first = {variable.name: variable for variable in leaders}
    if not any(first.get(variable.name) is variable for variable in followers):
        return
    clashes = {v.name for v in followers + listed if first.setdefault(v.name, v) is not v}
    if clashes:
        warn(
            f"Different PuLP variables have one name, and are read as one variable: "
            f"{reprlib.repr(sorted(clashes))[1:-1]}. PuLP turns each of -+[] >/ in a name into _. "
            "Rename them if they differ, or else use one object in both problems.",
        )


def _copy_problem(problem: Any, level: Level, indices: Mapping[str, int]) -> None:
    objective = _terms(problem.objective, indices, f"the {level.role}'s objective")
    level_data(level).set_objective("maximize" if problem.sense == -1 else "minimize", objective)
    for number, constraint in enumerate(problem.constraints(), 1):
        name = constraint.name
        if not name or _UNNAMED_ROW.fullmatch(name):
            name = None
        terms = _terms(constraint, indices, f"the {level.role}'s constraint {name or number!r}")
        level_data(level).add_row(Row(terms, _RELATIONS[constraint.sense]), name)


def terms_of(expression: Any, indices: Mapping[str, int], place: str) -> dict[int, float]:
    return {
        indices[variable.name]: finite(value, f"The coefficient of {variable.name!r} in {place}")
        for variable, value in expression.items()
        if variable.name != _PLACEHOLDER
    }


def _terms(expression: Any, indices: Mapping[str, int], place: str) -> Terms:
    terms = terms_of(expression, indices, place)
    return Terms.crisp(terms, finite(expression.constant, f"The constant of {place}"), place)

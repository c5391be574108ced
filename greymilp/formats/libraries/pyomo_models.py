"""A bilevel model from a Pyomo model in which one block, or each of several, is a follower."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

from greymilp.errors import ModelError, OptionError
from greymilp.formats.exchange.assembly import add_rows
from greymilp.formats.exchange.program import RangedRow, unused_name
from greymilp.formats.libraries.pyomo_blocks import (
    active_entries,
    checked_blocks,
    followers_variables,
    held_rows,
    interact,
    is_inside,
    only_objective,
)
from greymilp.formats.libraries.pyomo_terms import (
    FIRST_ABSOLUTE,
    FIRST_PARAMETER,
    Expander,
    Term,
    degree_of,
    holds_parameter,
    merged,
)
from greymilp.modeling.algebra import spread
from greymilp.modeling.axes import Axis, is_many
from greymilp.modeling.checks import as_float, flag, is_number
from greymilp.modeling.expression import Relation
from greymilp.modeling.grey import Grey
from greymilp.modeling.level import Level, level_data
from greymilp.modeling.level_data import SIDES, Sense, Side
from greymilp.modeling.model import Model
from greymilp.modeling.prices import Piece, Scaled, Subject, product
from greymilp.modeling.registry import Registry
from greymilp.modeling.terms import Row, Terms
from greymilp.notices import warn
from greymilp.tolerances import net_sum


class _Sides(NamedTuple):
    """A row that holds a parameter or a product, as `terms relation 0` for each of its sides."""

    name: str
    sides: dict[Relation, list[Term]]


def from_pyomo(
    model: Any,
    follower: Any,
    follower_variables: Iterable[Any] | None = None,
    *,
    name: str | None = None,
    relax_follower: bool = False,
    parameters: Any = None,
) -> Model:
    """Build a model from a Pyomo model and the follower's block in it, changing neither.

    The block holds the follower's objective and rows, and the rest is the leader's. A row may be
    there by `Reference`. The follower sets the variables declared in its block, or else exactly
    those of `follower_variables`. Fixed variables become constants, and inactive parts are left
    out. `relax_follower` makes the follower's integer variables continuous. Quadratic terms and
    `abs` may stand wherever a `Model` takes them.

    `follower` may be an indexed block or a list. If they share no variable and no row,
    `model.follower` has the sum of their objectives, in the sense of the first. Otherwise they play
    Nash: each is one of `model.followers`, under its block's name, with its block's variables.

    `parameters` makes mutable Params uncertain. It maps each, or its name, to a `Grey`, and an
    indexed Param also to one for each entry. A Param's present value is its nominal one, or else
    the middle is, with a warning. A single Param cannot be a dict's key: give its name, or pass a
    `ComponentMap` or a list of pairs. Other Params count at their present values. An uncertain
    one that reaches no term gives a warning.

    Names are Pyomo's full names, and a ranged row `r` becomes `r_lower` and `r_upper`. Like terms
    that cancel but for rounding are zero. Other nonlinear terms, SOS, disjunctions and logical
    constraints are refused by name.
    """
    relax_follower = flag(relax_follower, "relax_follower")
    blocks = checked_blocks(model, follower)
    import pyomo.core as pyo

    result = Model(model.local_name if name is None else name)
    expander = Expander(_add_parameters(result, model, parameters))
    for variable in active_entries(model, pyo.Var):
        if not variable.fixed:
            expander.position(variable)
    active = active_entries(model, pyo.Objective)
    goals = [only_objective([each for each in active if not is_inside(each, *blocks)])]
    for block in blocks:
        own = [each for each in active_entries(block, pyo.Objective) if is_inside(each, block)]
        goals.append(only_objective(own, block))
    # Pyomo's objects cannot be keys themselves.
    costs = {id(g): expander.terms(g.expr, f"objective {g.name!r}", degree=2) for g in goals}
    written = {id(each): _row(each, expander) for each in active_entries(model, pyo.Constraint)}
    followed = followers_variables(model, blocks, follower_variables, expander.variables)
    is_game = len(blocks) > 1 and interact(blocks, goals[1:], followed)
    players = [
        result.add_follower(block.name.replace(":", " ")) if is_game else result.follower
        for block in blocks
    ]
    holders: dict[int, dict[Level, None]] = {}  # of each row, which followers may share
    for block, player in zip(blocks, players, strict=True):
        for row in held_rows(block):
            holders.setdefault(id(row), {})[player] = None
    rows = [
        (row, level) for key, row in written.items() for level in holders.get(key, [result.leader])
    ]

    subjects: dict[int, Subject] = dict(enumerate(map(Scaled, result.parameters), FIRST_PARAMETER))
    convert = partial(_terms, level_data(result.leader).registry, subjects)
    further: list[tuple[Level, str, Side, Terms]] = []
    for variable in list(expander.variables):
        is_followers = id(variable) in followed
        integer = variable.is_integer() and not (is_followers and relax_follower)
        level = result.leader
        if is_followers:
            level = players[_block_of(variable, blocks) if is_game else 0]
        bounds = _bounds(variable, expander, convert)
        level.add_variable(variable.name, bounds["lower"][0], bounds["upper"][0], integer)
        further += [
            (level, variable.name, side, bound) for side in SIDES for bound in bounds[side][1:]
        ]
    subjects |= dict(enumerate(level_data(result.leader).registry.variables.values()))
    for at, inside in enumerate(expander.absolutes, FIRST_ABSOLUTE):
        argument = tuple((_subject(subjects, own, "an abs"), v, v) for own, v in merged(inside))
        subjects[at] = Piece("abs", (argument,))
    aims: dict[Level, list[Any]] = {}
    for level, goal in zip([result.leader, *players], goals, strict=True):
        aims.setdefault(level, []).append(goal)
    for level, own in aims.items():
        minimizes = own[0].is_minimizing()
        terms = [
            (factors, value if goal.is_minimizing() == minimizes else -value)
            for goal in own
            for factors, value in costs[id(goal)]
        ]
        sense: Sense = "minimize" if minimizes else "maximize"
        level_data(level).set_objective(sense, convert(terms, f"the {level.role}'s objective"))
    taken = {row.name for row, _ in rows}
    for row, level in rows:
        if isinstance(row, RangedRow):
            add_rows(level, row, row.name, taken)
            continue
        for (relation, terms), side in zip(row.sides.items(), SIDES, strict=False):
            label = row.name if len(row.sides) == 1 else unused_name(f"{row.name}_{side}", taken)
            level_data(level).add_row(Row(convert(terms, f"the row {row.name!r}"), relation), label)
    for level, label, side, bound in further:
        level_data(level).add_bound_as_row(result.variable(label), side, bound)
    used = {parameter.name for parameter, _ in level_data(result.leader).registry.scaled.values()}
    if unused := [each.name for each in result.parameters if each.name not in used]:
        warn(
            f"No term holds the uncertain {reprlib.repr(unused)[1:-1]}, so its interval changes "
            "nothing. Write the Param itself in an active row or objective, and not its value."
        )
    return result


def _block_of(variable: Any, blocks: list[Any]) -> int:
    for place, block in enumerate(blocks):
        if is_inside(variable, block):
            return place
    raise ModelError(
        f"{variable.name!r} is in follower_variables but in no follower's block, so it is not "
        "known which of the rivals sets it. Declare it in the block of its follower."
    )


def _add_parameters(result: Model, model: Any, given: Any) -> list[Any]:
    """Declare the uncertain Params, and return their entries in the same order."""
    import pyomo.core as pyo

    pairs = list(given.items()) if isinstance(given, Mapping) else [] if given is None else given
    if not isinstance(pairs, list) or not all(type(p) is tuple and len(p) == 2 for p in pairs):
        raise OptionError(
            "parameters must be a dict such as {'price': Grey(2, 4)}, a ComponentMap or a list of "
            f"pairs, not {reprlib.repr(given)}."
        )
    entries = []
    for key, value in pairs:
        param = model.model().find_component(key) if isinstance(key, str) else key
        label = repr(key if isinstance(key, str) else getattr(key, "name", key))
        if getattr(param, "ctype", None) is not pyo.Param or not param.parent_component().mutable:
            raise ModelError(
                f"{label} in parameters is no mutable Param of the model. Give its full name, and "
                "declare it with mutable=True, or else Pyomo writes its value into the rows."
            )
        if param.model() is not model.model():
            raise ModelError(f"{label} belongs to another model. List this model's own.")
        own, intervals = [param], [value]
        if param.is_indexed():
            own, axes = list(param.values()), (Axis(param.keys()),)
            intervals = spread(value, (len(own),), axes, f"The interval of {label}")
        for entry, interval in zip(own, intervals, strict=True):
            nominal = entry(exception=False) if isinstance(interval, Grey) else None
            if (
                is_number(nominal)
                and not is_many(interval)
                and not interval.low <= nominal <= interval.high
            ):
                warn(
                    f"The value of {entry.name!r}, {nominal}, lies outside {interval!r}, so the "
                    "middle is its nominal value."
                )
                nominal = None
            result.add_parameter(entry.name, interval, nominal)
        entries += own
    return entries


def _terms(
    registry: Registry, subjects: Mapping[int, Subject], terms: list[Term], place: str
) -> Terms:
    found = []
    # Variables come first, then products, then the constant.
    for factors, value in sorted(merged(terms), key=lambda term: degree_of(term[0]) or math.inf):
        found.append((registry.index_of(_subject(subjects, factors, place)), value, value))
    return Terms.of(found, place)


def _subject(subjects: Mapping[int, Subject], factors: Sequence[int], place: str) -> Subject | None:
    try:
        return reduce(product, [subjects[at] for at in factors]) if factors else None
    except ModelError as error:
        raise ModelError(f"In {place}: {error}") from None


def _row(constraint: Any, expander: Expander) -> RangedRow | _Sides:
    place = f"constraint {constraint.name!r}"
    limits = _limits(constraint, f"The limits of the {place}", expander)
    terms = expander.terms(constraint.body, place, degree=2)
    is_curved = any(len(f) > 1 or max(f, default=0) >= FIRST_ABSOLUTE for f, _ in merged(terms))
    if (
        is_curved
        or holds_parameter(terms)
        or any(expander.parameters_in(limit) for _, limit in limits)
    ):
        relations: list[Relation] = ["="] if constraint.equality else [">=", "<="]
        sides = {
            relation: terms + [(f, -v) for f, v in expander.terms(limit, place, degree=0)]
            for relation, (value, limit) in zip(relations, limits, strict=False)
            if value is not None
        }
        return _Sides(constraint.name, sides)
    moved = [-value for factors, value in terms if not factors]
    coefficients = {factors[0]: value for factors, value in merged(terms) if factors}
    return RangedRow(constraint.name, *_interval(limits, moved, place, expander), coefficients)


def _bounds(
    variable: Any, expander: Expander, convert: Callable[[list[Term], str], Terms]
) -> dict[Side, list[Any]]:
    """Return all bounds on each side. There are several where a domain meets a parameter."""
    from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

    name, place = variable.name, f"variable {variable.name!r}"
    if not variable.is_continuous() and not variable.is_integer():
        raise ModelError(
            f"The domain of {name!r} is neither an interval nor a run of integers. "
            "Model its values with binary variables of the leader."
        )
    limits = _limits(variable, f"The bounds of {name!r}", expander)
    if not any(expander.parameters_in(limit) for _, limit in limits):
        lower, upper = _interval(limits, [], place, expander)
        return {"lower": [lower], "upper": [upper]}
    bounds: dict[Side, list[Any]] = {"lower": [-math.inf], "upper": [math.inf]}
    for side, (value, limit), kind in zip(
        SIDES, limits, (MaxExpression, MinExpression), strict=True
    ):
        if value is not None:
            parts = limit.args if isinstance(limit, kind) else [limit]
            parts = sorted(parts, key=expander.parameters_in)  # a number is the bound proper
            bounds[side] = [convert(expander.terms(p, place, degree=0), place) for p in parts]
    return bounds


def _limits(entry: Any, what: str, expander: Expander) -> list[tuple[Any, Any]]:
    """Return the value and the expression of each limit. The value of a missing one is None.

    An uncertain limit holds whatever its Params are now, so it is not evaluated: its value is NaN.
    """
    try:
        return [
            (math.nan if expander.parameters_in(limit) else getattr(entry, value), limit)
            for value, limit in (("lb", entry.lower), ("ub", entry.upper))
        ]
    except (ValueError, TypeError, ArithmeticError) as error:
        raise ModelError(f"{what} must be numbers. Pyomo says: {error}") from None


def _interval(
    limits: list[tuple[Any, Any]], moved: list[float], place: str, expander: Expander
) -> tuple[float, float]:
    """Return a lower and an upper limit, each given as its value and expression, plus `moved`."""
    sides = []
    for (value, expression), missing in zip(limits, (-math.inf, math.inf), strict=True):
        value = missing if value is None else as_float(value, f"A limit of the {place}")
        terms = [((), value)] if math.isinf(value) else expander.terms(expression, place, degree=0)
        sides.append([value for _, value in terms] + moved)
    lower, upper = map(net_sum, sides)
    if lower > upper and math.isfinite(lower - upper):
        overlap = net_sum([*sides[0], *(-value for value in sides[1])])
        lower = lower if overlap else upper  # as for 0.1 + 0.2 <= x <= 0.3
    return lower, upper

"""A bilevel model from a Pyomo model in which one block is the follower."""

import math
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from greymilp.errors import ModelError, OptionError
from greymilp.formats.exchange.assembly import assemble
from greymilp.formats.exchange.mps_notes import Notes
from greymilp.formats.exchange.program import Column, FollowerPart, Objective, Program, RangedRow
from greymilp.modeling.checks import as_float, finite, flag
from greymilp.modeling.level import Level
from greymilp.modeling.model import Model
from greymilp.modeling.prices import product
from greymilp.modeling.terms import Terms

_Products = list[tuple[int, int, float]]  # the positions of two columns, and a coefficient


def from_pyomo(
    model: Any,
    follower: Any,
    follower_variables: Iterable[Any] | None = None,
    *,
    name: str | None = None,
    relax_follower: bool = False,
) -> Model:
    """Build a crisp model from a Pyomo model and the follower's block in it, changing neither.

    The block holds the follower's objective and rows, and the rest is the leader's. The follower
    sets the variables declared in its block, or else exactly those of `follower_variables`. Fixed
    variables become constants, and inactive parts are left out. `relax_follower` makes the
    follower's integer variables continuous. An objective may hold products of a leader's and a
    follower's variable.
    """
    relax_follower = flag(relax_follower, "relax_follower")
    _check_blocks(model, follower)
    import pyomo.core as pyo

    columns = _Columns()
    for variable in model.component_data_objects(pyo.Var, active=True):
        if not variable.fixed:
            columns.position(variable)
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    (leader_objective, leader_products), (follower_objective, follower_products) = (
        _objective([o for o in objectives if _is_inside(o, follower) == inside], role, columns)
        for role, inside in (("leader", False), ("follower", True))
    )
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    rows = [_row(constraint, columns) for constraint in constraints]
    part = FollowerPart(
        _follower_columns(model, follower, follower_variables, columns.variables),
        [at for at, constraint in enumerate(constraints) if _is_inside(constraint, follower)],
        follower_objective,
    )
    title = model.local_name if name is None else name
    program = Program(title, leader_objective, list(map(_column, columns.variables)), rows)
    result = assemble(program, part, Notes(), relax_follower)
    _add_products(result.leader, leader_products)
    _add_products(result.follower, follower_products)
    return result


def _add_products(level: Level, products: _Products) -> None:
    assert level.sense is not None
    assert level._objective is not None
    old, registry, place = level._objective, level._registry, f"the {level.role}'s objective"
    variables = list(registry.variables.values())
    try:
        indices = [registry.index_of(product(variables[i], variables[j])) for i, j, _ in products]
    except ModelError as error:
        raise ModelError(f"In {place}: {error}") from None
    values = [value for _, _, value in products]
    terms = [*old.variable, *indices], [*old.start, *values], [*old.end, *values]
    level._set_objective(level.sense, Terms.collect(*terms, place))


class _Columns:
    """The variables met so far. Pyomo's cannot be keys, so their ids are."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self._positions: dict[int, int] = {}

    def position(self, variable: Any) -> int:
        if id(variable) not in self._positions:
            self._positions[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return self._positions[id(variable)]


def _check_blocks(model: Any, follower: Any) -> None:
    try:
        import pyomo.core as pyo
        from pyomo.core.base.block import BlockData
        from pyomo.core.base.component import ActiveComponent
    except ImportError:
        raise OptionError("from_pyomo needs Pyomo. Run pip install 'greymilp[pyomo]'.") from None

    if not isinstance(model, BlockData) or not model.parent_component().is_constructed():
        raise OptionError(
            f"Expected a Pyomo ConcreteModel, not {reprlib.repr(model)}. "
            "For an AbstractModel, pass the result of create_instance()."
        )
    if not isinstance(follower, BlockData) or not _is_inside(follower, model):
        raise OptionError(
            "follower must be one block inside the model, such as model.follower or "
            f"model.followers[1], not {getattr(follower, 'name', None) or reprlib.repr(follower)}."
        )
    if not all(block.active for block in (follower, *_parents(follower))):
        raise ModelError(f"The follower's block {follower.name!r} is not active. Activate it.")
    understood = (pyo.Block, pyo.Objective, pyo.Constraint, pyo.Suffix)
    for component in model.component_objects(active=True):
        kind = component.ctype
        restricts = isinstance(component, ActiveComponent) and kind not in understood
        if restricts and component.is_indexed():
            restricts = any(entry.active for entry in component.values())
        if restricts or kind.__name__ in ("DerivativeVar", "Integral"):
            raise ModelError(
                f"{component.name!r} is a {kind.__name__}, which a bilevel LP cannot hold. "
                "Transform it into linear constraints, or deactivate it."
            )


def _parents(component: Any) -> Iterator[Any]:
    while (component := component.parent_block()) is not None:
        yield component


def _is_inside(component: Any, block: Any) -> bool:
    return any(parent is block for parent in _parents(component))


def _objective(active: list[Any], role: str, columns: _Columns) -> tuple[Objective, _Products]:
    if len(active) != 1:
        names = "".join(f", {objective.name!r}" for objective in active[:3])
        raise ModelError(
            f"The {role} has {len(active)} active objectives{names}. Give it exactly one, "
            f"{'inside' if role == 'follower' else 'outside'} the follower's block."
        )
    (objective,) = active
    place = f"objective {objective.name!r}"
    terms, constant, products = _expand(objective.expr, place, columns, with_products=True)
    return Objective(terms, constant, not objective.is_minimizing()), products


def _row(constraint: Any, columns: _Columns) -> RangedRow:
    place = f"constraint {constraint.name!r}"
    try:
        lower, body, upper = constraint.lb, constraint.body, constraint.ub
    except (ValueError, TypeError, ArithmeticError) as error:
        raise ModelError(
            f"The limits of the {place} must be numbers. Pyomo says: {error}"
        ) from None
    terms, constant, _ = _expand(body, place, columns, with_products=False)
    lower, upper = _interval(lower, upper, f"A limit of the {place}")
    return RangedRow(constraint.name, lower - constant, upper - constant, terms)


def _expand(
    expression: Any, place: str, columns: _Columns, with_products: bool
) -> tuple[dict[int, float], float, _Products]:
    """Return coefficients, constant and products, with parameters and fixed variables put in."""
    from pyomo.repn import generate_standard_repn

    try:
        parts = generate_standard_repn(expression, quadratic=with_products)
    except (ValueError, TypeError, ArithmeticError) as error:
        raise ModelError(
            f"The {place} cannot be evaluated. Give each parameter and fixed variable in it a "
            f"value. Pyomo says: {error}"
        ) from None
    if parts.nonlinear_expr is not None:
        names = reprlib.repr([variable.name for variable in parts.nonlinear_vars])[1:-1]
        raise ModelError(
            f"The {place} is not linear in {names}. Multiply variables by numbers, parameters "
            "or fixed variables. Only an objective may hold a leader's variable times a follower's."
        )
    what = f"A coefficient in the {place}"
    terms = {
        columns.position(variable): finite(value, what)
        for variable, value in zip(parts.linear_vars, parts.linear_coefs, strict=True)
    }
    products = [
        (columns.position(left), columns.position(right), finite(value, what))
        for (left, right), value in zip(parts.quadratic_vars, parts.quadratic_coefs, strict=True)
        if value
    ]
    return terms, finite(parts.constant, f"The constant of the {place}"), products


def _interval(lower: Any, upper: Any, what: str) -> tuple[float, float]:
    return (
        -math.inf if lower is None else as_float(lower, what),
        math.inf if upper is None else as_float(upper, what),
    )


def _column(variable: Any) -> Column:
    name = variable.name
    if not variable.is_continuous() and not variable.is_integer():
        raise ModelError(
            f"The domain of {name!r} is neither an interval nor a run of integers. "
            "Model its values with binary variables of the leader."
        )
    try:
        lower, upper = variable.bounds
    except (ValueError, TypeError, ArithmeticError) as error:
        raise ModelError(f"The bounds of {name!r} must be numbers. Pyomo says: {error}") from None
    return Column(name, *_interval(lower, upper, f"A bound of {name!r}"), variable.is_integer())


def _follower_columns(model: Any, follower: Any, given: Any, variables: list[Any]) -> list[int]:
    if given is None:
        followed = {id(variable) for variable in variables if _is_inside(variable, follower)}
    else:
        followed = set(map(id, _members(model, given)))
    positions = [at for at, variable in enumerate(variables) if id(variable) in followed]
    if not positions:
        raise ModelError(
            f"The follower has no variable that is not fixed. Declare its variables in "
            f"{follower.name!r}, or list them in follower_variables."
        )
    return positions


def _members(model: Any, given: Any) -> Iterator[Any]:
    """Yield the single variables in names, indexed variables, slices, lists and dicts."""
    import pyomo.core as pyo
    from pyomo.core.base.component import ComponentBase

    if isinstance(given, str):
        found = model.model().find_component(given)
        if found is None:
            raise ModelError(
                f"The model has no variable {given!r}. Give its full name, as in 'block.y[1]'."
            )
        given = found
    if isinstance(given, ComponentBase) and given.ctype is pyo.Var:
        if given.model() is not model.model():
            raise ModelError(f"{given.name!r} belongs to another model. List this model's own.")
        yield from given.values() if given.is_indexed() else [given]
    elif isinstance(given, Iterable) and not isinstance(given, ComponentBase):
        for entry in given.values() if isinstance(given, Mapping) else given:
            yield from _members(model, entry)
    else:
        raise OptionError(
            "follower_variables must hold Pyomo variables or their names, not "
            f"{getattr(given, 'name', None) or reprlib.repr(given)}."
        )

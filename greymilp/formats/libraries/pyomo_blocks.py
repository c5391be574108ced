"""The blocks of a Pyomo model that are followers, and which rows and variables each one has."""

import reprlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from greymilp.errors import ModelError, OptionError


def checked_blocks(model: Any, follower: Any) -> list[Any]:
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
    blocks, known = _blocks_in(follower), {id(block) for block in model.block_data_objects()}
    for block in blocks or [follower]:
        if block is model or id(block) not in known:
            raise OptionError(
                "follower must be one block inside the model, such as model.follower, or several, "
                f"not {getattr(block, 'name', None) or reprlib.repr(block)}."
            )
        if not all(each.active for each in (block, *_parents(block))):
            raise ModelError(f"The follower's block {block.name!r} is not active. Activate it.")
        if is_inside(block, *blocks):
            raise ModelError(
                f"The follower {block.name!r} lies inside another follower, which would make a "
                "third level. Put the blocks side by side, or list only the outer one."
            )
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
    return blocks


def _blocks_in(given: Any) -> list[Any]:
    """Return each block once, but not the inactive entries of an indexed one that has others."""
    import pyomo.core as pyo
    from pyomo.core.base.component import ComponentBase

    if isinstance(given, pyo.Block) and given.is_indexed():
        entries = [block for block in given.values() if block.active] or list(given.values())
    elif isinstance(given, Iterable) and not isinstance(given, ComponentBase | str):
        parts = given.values() if isinstance(given, Mapping) else given
        entries = [block for part in parts for block in _blocks_in(part)]
    else:
        entries = [given]
    return list({id(entry): entry for entry in entries}.values())


def active_entries(block: Any, kind: Any) -> list[Any]:
    """Return each active entry of one kind once, however many references lead to it."""
    entries = block.component_data_objects(kind, active=True)
    return list({id(entry): entry for entry in entries}.values())


def held_rows(block: Any) -> list[Any]:
    """Return a block's rows, among all else that it refers to."""
    import pyomo.core as pyo

    entries = active_entries(block, pyo.Constraint)
    for component in block.component_objects():
        if component.is_reference():  # one to entries of several kinds is of no kind itself
            entries += component.values() if component.parent_block().active else ()
    return entries


def interact(blocks: list[Any], goals: list[Any], followed: set[int]) -> bool:
    """Whether followers share a row, or a variable that is not the leader's."""
    import pyomo.core as pyo

    users: dict[int, Any] = {}
    for block, goal in zip(blocks, goals, strict=True):
        rows = [row for row in held_rows(block) if row.ctype is pyo.Constraint and row.active]
        variables = [v for v in active_entries(block, pyo.Var) if is_inside(v, block)]
        for part in (goal, *rows):
            variables += pyo.expr.identify_variables(part.expr, include_fixed=False)
        for each in (*rows, *(variable for variable in variables if id(variable) in followed)):
            if users.setdefault(id(each), block) is not block:
                return True
    return False


def _parents(component: Any) -> Iterator[Any]:
    while (component := component.parent_block()) is not None:
        yield component


def is_inside(component: Any, *blocks: Any) -> bool:
    """Whether it is declared there. People also refer to the leader's, only to have it at hand."""
    return any(parent is block for parent in _parents(component) for block in blocks)


def only_objective(objectives: list[Any], block: Any = None) -> Any:
    role = "leader" if block is None else "follower"
    if len(objectives) != 1:
        names = "".join(f", {objective.name!r}" for objective in objectives[:3])
        raise ModelError(
            f"The {role} has {len(objectives)} active objectives{names}. Give it exactly one, "
            + ("outside the follower's block." if block is None else f"inside {block.name!r}.")
        )
    return objectives[0]


def followers_variables(
    model: Any, blocks: list[Any], given: Any, variables: list[Any]
) -> set[int]:
    """Return the ids of the follower's variables."""
    if given is None:
        followed = {id(variable) for variable in variables if is_inside(variable, *blocks)}
    else:
        followed = set(map(id, _members(model, given)))
    if followed.isdisjoint(map(id, variables)):
        raise ModelError(
            f"The follower has no variable that is not fixed. Declare its variables in "
            f"{blocks[0].name!r}, or list them in follower_variables."
        )
    return followed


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

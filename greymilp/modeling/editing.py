"""New values for coefficients that are picked by name."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from greymilp.errors import ModelError, OptionError, suggestion
from greymilp.modeling.checks import finite
from greymilp.modeling.expression import name_of, price_of
from greymilp.modeling.grey import Grey
from greymilp.modeling.level import Level
from greymilp.modeling.prices import Price, Subject, product, row_in
from greymilp.modeling.terms import CONSTANT, Row, Terms

if TYPE_CHECKING:
    from greymilp.modeling.model import Model

_Changes = dict[int, tuple[float, float]]


def edit(model: Model, leader: Any, follower: Any, constraints: Any, rhs: Any) -> None:
    """Apply the arguments of `Model.with_coefficients` to a model, in place."""
    for level, given in ((model.leader, leader), (model.follower, follower)):
        assert level.sense is not None
        assert level._objective is not None
        place = f"the {level.role}'s objective"
        level._set_objective(
            level.sense, _changed(level._objective, _changes(model, given, place), place)
        )
    for key, given in _items(constraints, "constraints"):
        level, name = _find_row(model, key)
        _change_row(level, name, _changes(model, given, f"the constraint {name!r}"))
    for key, value in _items(rhs, "rhs"):
        level, name = _find_row(model, key)
        start, end = _ends(value, f"The right-hand side of {name!r}")
        _change_row(level, name, {CONSTANT: (-start, -end)})
    if model._registry.prices:
        model._table()  # refuses a new dual that does not exist


def _items(given: Any, what: str) -> Iterable[tuple[Any, Any]]:
    if given is not None and not isinstance(given, Mapping):
        raise OptionError(f"Give a dict keyed by name for {what}, not {reprlib.repr(given)}.")
    return () if given is None else given.items()


def _changes(model: Model, given: Any, place: str) -> _Changes:
    changes = {}
    for key, value in _items(given, place):
        subject = _subject(model, key)
        what = f"The coefficient of {repr(subject)!r} in {place}"
        changes[model._registry.index_of(subject)] = _ends(value, what)
    return changes


def _subject(model: Model, key: Any) -> Subject:
    """Return the model's own variable, dual or product, for one of any model or for its text."""
    if price := price_of(key):
        own = [model.variable(variable.name) for variable in price.variables]
        factors: list[Subject] = [*own] if price.row is None else [Price(price.row), *own]
        return product(*factors) if price.is_product else factors[0]
    name = name_of(key)
    if isinstance(name, str) and name not in model._registry.variables:
        if name.count("*") == 1:
            return product(*(_subject(model, part.strip()) for part in name.split("*")))
        if row := row_in(name):
            return Price(row)
    return model.variable(name)


def _ends(value: Any, what: str) -> tuple[float, float]:
    start, end = value.ends() if isinstance(value, Grey) else (value, value)
    return finite(start, what), finite(end, what)


def _find_row(model: Model, key: Any) -> tuple[Level, str]:
    levels = [model.leader, model.follower]
    name = key
    if isinstance(key, tuple) and len(key) == 2 and key[0] in ("leader", "follower"):
        levels, name = [getattr(model, key[0])], key[1]
    owners = [level for level in levels if name in level._rows]
    if len(owners) > 1:
        raise ModelError(
            f"Both levels have a constraint {name!r}. "
            f"Write ('leader', {name!r}) or ('follower', {name!r})."
        )
    if not owners:
        known = (row for level in levels for row in level._rows)
        raise ModelError(f"The model has no constraint {key!r}.{suggestion(name, known)}")
    return owners[0], name


def _change_row(level: Level, name: str, changes: _Changes) -> None:
    old = level._rows[name]
    terms = _changed(old.terms, changes, f"the constraint {name!r}")
    level._check_prices(terms, name)
    level._count_terms(len(terms.variable) - len(old.terms.variable))
    level._rows[name] = Row(terms, old.relation)


def _changed(terms: Terms, changes: _Changes, place: str) -> Terms:
    """Keep each changed term in its place, and put new ones last."""
    pending = dict(changes)
    variables, ends = [], []
    for index, start, end in zip(terms.variable.tolist(), terms.start, terms.end, strict=True):
        if index in pending or index not in changes:
            variables.append(index)
            ends.append(pending.pop(index, (start, end)))
    values = np.array([*ends, *pending.values()]).reshape(-1, 2)
    return Terms.collect([*variables, *pending], values[:, 0], values[:, 1], place)

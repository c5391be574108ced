"""New values for coefficients that are picked by name."""

from __future__ import annotations

import re
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from greymilp.errors import ModelError, OptionError, suggestion
from greymilp.modeling.axes import is_many
from greymilp.modeling.checks import finite
from greymilp.modeling.expression import Expression, Linear, name_of, price_of
from greymilp.modeling.level_data import LevelData
from greymilp.modeling.prices import Piece, Price, Scaled, Subject, is_constant, product, row_in
from greymilp.modeling.registry import Registry
from greymilp.modeling.terms import CONSTANT, Row, Term, Terms

_Changes = dict[int, list[Term]]  # the new terms of each variable, price or constant


def edit(
    levels: Sequence[LevelData], leader: Any, follower: Any, constraints: Any, rhs: Any
) -> None:
    """Apply the arguments of `Model.with_coefficients` to a model's levels, in place."""
    registry = levels[0].registry
    for level, given in [(levels[0], leader), *_by_follower(levels[1:], follower)]:
        (sense, objective), place = level.goal(), f"{level.whose} objective"
        changes = _changes(registry, given, place)
        level.set_objective(sense, _changed(registry, objective, changes, place))
    for key, given in _items(constraints, "constraints"):
        level, name = _find_row(levels, key)
        _change_row(level, name, _changes(registry, given, f"the constraint {name!r}"))
    for key, value in _items(rhs, "rhs"):
        level, name = _find_row(levels, key)
        terms = _times(registry, value, CONSTANT, f"The right-hand side of {name!r}")
        _change_row(level, name, {CONSTANT: [(i, -start, -end) for i, start, end in terms]})


def _by_follower(followers: Sequence[LevelData], given: Any) -> list[tuple[LevelData, Any]]:
    if not followers[-1].name:
        return [(followers[0], given)]
    known = {level.label: level for level in followers}
    for name, costs in _items(given, "follower"):
        if name not in known or not isinstance(costs, Mapping):
            raise OptionError(
                f"This model's followers have names, so give follower a dict for each, as in "
                f"{{{followers[-1].name!r}: {{'y': 2}}}}, and not {reprlib.repr({name: costs})}."
            )
    return [(known[name], costs) for name, costs in _items(given, "follower")]


def _items(given: Any, what: str) -> Iterable[tuple[Any, Any]]:
    if given is not None and not isinstance(given, Mapping):
        raise OptionError(f"Give a dict keyed by name for {what}, not {reprlib.repr(given)}.")
    return () if given is None else given.items()


def _changes(registry: Registry, given: Any, place: str) -> _Changes:
    changes = {}
    for key, value in _items(given, place):
        subject = _subject(registry, key)
        what = f"The coefficient of {repr(subject)!r} in {place}"
        index = registry.index_of(subject)
        if index in registry.pieces and index != registry.index_of(subject):
            raise ModelError(
                f"{what} cannot be found, since each Grey is a number of its own. Use a "
                "parameter inside the term."
            )
        changes[index] = _times(registry, value, index, what)
    return changes


def _subject(registry: Registry, key: Any) -> Subject:
    """Return the model's own variable, dual or product, for one of any model or for its text."""
    if price := price_of(key):
        return registry.own(price)
    if isinstance(key, Expression) and len(terms := list(key.terms())) == 1:
        subject, start, end = terms[0]
        if isinstance(subject, Piece) and start == end == 1:
            return subject
    name = name_of(key)
    if isinstance(name, str) and name not in registry.variables:
        if square := re.fullmatch(r"([^*]+)(?:\^|\*\*) *2", name):
            return product(*[_subject(registry, square[1].strip())] * 2)
        if name.count("*") == 1:
            return product(*(_subject(registry, part.strip()) for part in name.split("*")))
        if row := row_in(name):
            return Price(row)
    return registry.variable(name)


def _times(registry: Registry, value: Any, subject: int, what: str) -> list[Term]:
    """Return the terms of a coefficient times a subject. Parameters are matched by name."""
    if is_many(value) or not isinstance(value, Linear):
        return [(subject, finite(value, what), finite(value, what))]
    terms = []
    for factor, start, end in value.as_expression().terms():
        if not is_constant(factor):
            raise ModelError(f"{what} must be a number, a Grey or parameters, not {value!r}.")
        own = registry.parameter(factor.parameter.name) if isinstance(factor, Scaled) else None
        terms.append((registry.scaled_index(own, subject) if own else subject, start, end))
    return terms


def _find_row(levels: Sequence[LevelData], key: Any) -> tuple[LevelData, str]:
    name = key
    if isinstance(key, tuple) and len(key) == 2 and key[0] in [each.label for each in levels]:
        levels, name = [level for level in levels if level.label == key[0]], key[1]
    owners = [level for level in levels if name in level.rows]
    if len(owners) > 1:
        keys = " or ".join(repr((level.label, name)) for level in owners)
        who = "Both levels" if len(levels) == 2 else "Several players"
        raise ModelError(f"{who} have a constraint {name!r}. Write {keys}.")
    if not owners:
        known = (row for level in levels for row in level.rows)
        raise ModelError(f"The model has no constraint {key!r}.{suggestion(name, known)}")
    return owners[0], name


def _change_row(level: LevelData, name: str, changes: _Changes) -> None:
    old = level.rows[name]
    terms = _changed(level.registry, old.terms, changes, f"the constraint {name!r}")
    level.check_prices(terms, name)
    level.count_terms(len(terms.variable) - len(old.terms.variable))
    level.rows[name] = Row(terms, old.relation)


def _changed(registry: Registry, terms: Terms, changes: _Changes, place: str) -> Terms:
    """Keep each changed term in its place, and put new ones last."""
    pending, kept = dict(changes), []
    for term in terms.each():
        subject = registry.unscaled(term[0])
        kept += pending.pop(subject, []) if subject in changes else [term]
    return Terms.of(kept + [term for new in pending.values() for term in new], place)

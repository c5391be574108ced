"""The schema of model files: plain data to a model, and back."""

import math
import re
import reprlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from greymilp.errors import FormatError, LimitError, ModelError, suggestion
from greymilp.limits import MAX_ROWS, MAX_VARIABLES
from greymilp.modeling.assumptions import assume
from greymilp.modeling.checks import finite, is_number, valid_name
from greymilp.modeling.expression import Parameter, Variable
from greymilp.modeling.followers import stacked
from greymilp.modeling.grey import Grey
from greymilp.modeling.level_data import SIDES, LevelData, Sense, sums_of
from greymilp.modeling.model_data import ModelData
from greymilp.modeling.parameters import declare
from greymilp.modeling.pieces.written import leader_with_pieces
from greymilp.modeling.registry import Registry
from greymilp.modeling.tabulation import tabulate
from greymilp.modeling.terms import Row, Term
from greymilp.modeling.text.parser import (
    Scope,
    needs_format_3,
    parse_bound,
    parse_constraint,
    parse_objective,
)
from greymilp.modeling.text.spelling import NUMBER, Vocabulary, plain, read_number, shortest
from greymilp.modeling.text.terms import sum_text

# Format 2 adds prices in objectives, duals and integer followers. Format 3 adds parameters,
# uncertain bounds and all other products. Format 4 adds whole parameters, recourse, several
# followers, and functions such as abs.
LINEAR_FORMAT, PRICED_FORMAT, UNCERTAIN_FORMAT, FORMAT = 1, 2, 3, 4

_MODEL_KEYS = ("format", "name", "parameters", "assumptions", "leader", "follower", "followers")
_PARAMETER_KEYS = ("interval", "nominal", "integer")
_LEVEL_KEYS = ("variables", "maximize", "minimize", "constraints")
_VARIABLE_KEYS = ("lower", "upper", "integer", "recourse")
_OTHER_SPELLINGS = {"maximise": "maximize", "minimise": "minimize"}
_SENSES: tuple[Sense, ...] = ("maximize", "minimize")
_INFINITIES = {
    sign + word: float(sign + "inf") for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")
}


def fill(
    level_named: Callable[[str], LevelData], data: Any, name: str, relax_follower: bool
) -> str:
    """Add the data of a TOML or JSON file to an empty model. Return its name, or else `name`."""
    version = _version(data)
    is_linear, is_early = version == LINEAR_FORMAT, version < UNCERTAIN_FORMAT
    fields = _fields(data, _MODEL_KEYS, "the model")
    try:
        name = valid_name(fields.get("name", name), "a model")
        sections = _sections(fields, level_named, version)
        leader, *followers = sections
        registry = leader.registry
        for key in sorted(fields.keys() & {"parameters", "assumptions"}) * is_early:
            raise FormatError(
                f"Format {version} has no {key!r}. Write format = {UNCERTAIN_FORMAT}."
            )
        _add_parameters(registry, fields.get("parameters", {}))
        names = dict.fromkeys(registry.parameters)  # all of them, before a bound is read
        for level, section in sections.items():
            if (given := section.get("variables")) is not None:
                what = f"{_capitalised(level)} variables"
                _check_collection(given, what, '["x", "y"]', MAX_VARIABLES)
                names |= {name: None for name in given if isinstance(name, str)}
        rows = Vocabulary(
            {row: None for each in followers for row in _row_names(each, sections[each])}
        )
        scope = Scope(registry, Vocabulary(names), None if is_linear else rows, not is_early)
        scope = scope._replace(has_calls=version == FORMAT)
        for level, section in sections.items():
            relax = relax_follower and level is not leader and not is_linear
            _add_variables(level, section.get("variables") or (), relax, scope)
            for variable, side in list(level.bounds)[:is_early]:
                raise FormatError(
                    f"The {side} bound of {variable!r} must be a number in format {version}. "
                    f"Write format = {UNCERTAIN_FORMAT}."
                )
        if version < FORMAT and (novelty := _beyond_3(registry)):
            raise FormatError(
                f"{novelty}, which format {version} cannot say. Write format = {FORMAT}."
            )
        if is_linear:
            _require_continuous(followers[0])
        for level, section in sections.items():
            _set_objective(level, section, scope)
            kind = f"{level.whose.removeprefix('the ')} constraint"
            own = scope._replace(of_follower=level is not leader)
            for label, row in _rows(section.get("constraints"), kind, own):
                level.add_row(row, label)
        assume(registry, list(_rows(fields.get("assumptions"), "assumption", scope)))
        if registry.prices:
            # This refuses a dual of an integer follower.
            tabulate(leader_with_pieces([*sections]), stacked(followers), name)
    except ModelError as error:
        raise FormatError(str(error)) from None
    return name


def _beyond_3(registry: Registry) -> str:
    """Describe the first declaration that needs format 4, if there is one."""
    for name in (name for name, parameter in registry.parameters.items() if parameter.integer):
        return f"The parameter {name!r} is integer"
    for variable in registry.recourse.values():
        return f"The variable {variable.name!r} is recourse"
    return ""


def _capitalised(level: LevelData) -> str:
    return level.whose if level.name else f"The {level.role}'s"


def as_data(levels: Sequence[LevelData], written: ModelData) -> dict[str, Any]:
    """Return a model as strict JSON data, with None for a missing lower bound."""
    registry, name = written.registry, written.name
    goals = [level.goal(name) for level in levels]
    version = LINEAR_FORMAT if written.written().table.is_linear else PRICED_FORMAT
    if registry.parameters or registry.assumptions or any(map(_is_beyond_2, levels)):
        version = UNCERTAIN_FORMAT
    if _beyond_3(registry) or levels[-1].name or registry.pieces_in(sums_of(levels)):
        version = FORMAT
    vocabulary = Vocabulary({**registry.parameters, **registry.variables})
    names, constants = list(map(vocabulary.subject_text, registry.subjects())), registry.constants()

    def spell(terms: list[Term]) -> str:
        """Write a sum that parses back to exactly the same numbers."""
        named = ((names[index], start, end) for index, start, end in terms)
        return sum_text(named, vocabulary.number_text, shortest)

    data: dict[str, Any] = {"format": version, "name": name}
    if registry.parameters:
        data["parameters"] = {key: _declaration(p) for key, p in registry.parameters.items()}
    if registry.assumptions:
        data["assumptions"] = {key: row.text(spell) for key, row in registry.assumptions.items()}
    for level, (sense, objective) in zip(levels, goals, strict=True):
        details = {variable.name: _details(variable) for variable in level.variables}
        for (variable, side), row in level.bounds.items():
            details[variable][side] = spell(row.bound().each())
        section: dict[str, Any] = {
            "variables": details if any(details.values()) else list(details),
            sense: spell(objective.each()),
        }
        if rows := {label: row.text(spell, constants) for label, row in level.rows.items()}:
            section["constraints"] = rows
        (data.setdefault("followers", {}) if level.name else data)[level.label] = section
    return data


def _is_beyond_2(level: LevelData) -> bool:
    parts = [(level.goal()[1], False), *((row.terms, True) for row in level.rows.values())]
    return bool(level.bounds) or any(
        needs_format_3(price, in_constraint)
        for terms, in_constraint in parts
        for price in level.registry.prices_in(terms)
    )


def _declaration(parameter: Parameter) -> Any:
    low, high = parameter.low, parameter.high
    interval = low if low == high else f"[{shortest(low)}, {shortest(high)}]"
    details: dict[str, Any] = {} if parameter.stated is None else {"nominal": parameter.stated}
    if parameter.integer:
        details["integer"] = True
    return {"interval": interval} | details if details else interval


def _details(variable: Variable) -> dict[str, Any]:
    details: dict[str, Any] = {}
    if variable.lower != 0:
        details["lower"] = None if variable.lower == -math.inf else variable.lower
    if variable.upper != math.inf:
        details["upper"] = variable.upper
    if variable.integer:
        details["integer"] = True
    if variable.recourse:
        details["recourse"] = True
    return details


def _version(data: object) -> int:
    """Read the version before the keys, since a newer format may have keys of its own."""
    for key, version in data.items() if isinstance(data, Mapping) else ():
        if _canonical(key) != "format":
            continue
        if is_number(version) and version > FORMAT:
            raise FormatError(
                f"The model is in format {reprlib.repr(version)}, but this version of greymilp "
                f"reads formats up to {FORMAT}. Upgrade greymilp."
            )
        for known in range(LINEAR_FORMAT, FORMAT + 1):
            if not isinstance(version, bool) and version in (known, str(known)):
                return known
        raise FormatError(f"'format' is {reprlib.repr(version)}. Write format = 1, 2, 3 or 4.")
    return FORMAT


def _require_continuous(follower: LevelData) -> None:
    for variable in follower.variables:
        if variable.integer:
            raise FormatError(
                f"The follower's variable {variable.name!r} is integer, but in format "
                f"{LINEAR_FORMAT} the follower must solve an LP. Write format = {PRICED_FORMAT}."
            )


def _canonical(key: object) -> str:
    folded = plain(str(key)).strip().casefold()
    return _OTHER_SPELLINGS.get(folded, folded)


def _fields(table: object, known: tuple[str, ...], place: str) -> dict[str, Any]:
    """Return a table under its canonical keys."""
    if not isinstance(table, Mapping):
        raise FormatError(
            f"Expected a table for {place}, not {reprlib.repr(table)}. "
            f"Its keys are {', '.join(known)}."
        )
    fields: dict[str, Any] = {}
    for key, value in table.items():
        name = _canonical(key)
        if name not in known:
            advice = suggestion(name, known) or f" The keys are {', '.join(known)}."
            raise FormatError(f"Unknown key {reprlib.repr(key)} in {place}.{advice}")
        if name in fields:
            raise FormatError(f"The key {name!r} stands twice in {place}. Remove one.")
        fields[name] = value
    return fields


def _sections(
    fields: Mapping[str, Any], level_named: Callable[[str], LevelData], version: int
) -> dict[LevelData, dict[str, Any]]:
    """Return the section of the leader, and then that of each follower."""
    named = fields.get("followers", {})
    if not isinstance(named, Mapping):
        raise FormatError(
            "'followers' must hold a section for each by its name, as in [followers.north], not "
            f"{reprlib.repr(named)}."
        )
    if named and version < FORMAT:
        raise FormatError(f"Format {version} has no 'followers'. Write format = {FORMAT}.")
    given = {role: fields[role] for role in ("leader", "follower") if role in fields}
    for role in ("leader",) if named else ("leader", "follower"):
        if role not in given:
            raise FormatError(
                f"The model has no {role!r} section. Add one, with variables and an objective."
            )
    for name in sorted(named.keys() & {"leader", "follower"}):
        raise FormatError(f"One of the 'followers' is named {name!r}. Choose another name.")
    levels = {level_named(name): section for name, section in (given | dict(named)).items()}
    return {level: _fields(own, _LEVEL_KEYS, level.title) for level, own in levels.items()}


def _check_collection(given: object, what: str, example: str, limit: int) -> None:
    if not isinstance(given, Mapping | list | tuple):
        raise FormatError(
            f"{what} must be a list such as {example} or a table, not {reprlib.repr(given)}."
        )
    if len(given) > limit:
        raise LimitError(f"{what} number {len(given):,}. The limit is {limit:,}.")


def _add_parameters(registry: Registry, given: Any) -> None:
    if not isinstance(given, Mapping):
        raise FormatError(
            f"'parameters' must be a table, as in gas = \"[25, 45]\", not {reprlib.repr(given)}."
        )
    numbers = Scope(Registry(), Vocabulary(()), None)
    for name, entry in given.items():
        place = f"the parameter {name!r}"
        is_table = isinstance(entry, Mapping)
        fields = _fields(entry, _PARAMETER_KEYS, place) if is_table else {"interval": entry}
        interval = _number(fields.get("interval"))
        if isinstance(interval, list | tuple) and all(map(is_number, interval)):
            interval = (
                f"[{', '.join(shortest(finite(end, f'An end of {place}')) for end in interval)}]"
            )
        if isinstance(interval, str) and re.fullmatch(r"\s*\[[^\[\]]*\]\s*", plain(interval)):
            terms = parse_bound(interval, numbers, place)
            interval = Grey(terms.start.sum(), terms.end.sum())
        elif not is_number(interval):
            raise FormatError(
                f'Expected a number, an interval such as "[25, 45]" or {{ interval = "[25, 45]", '
                f"nominal = 32 }} for {place}, not {reprlib.repr(entry)}. Limits on parameters go "
                "under 'assumptions'."
            )
        nominal, integer = _number(fields.get("nominal")), fields.get("integer", False)
        declare(registry, name, interval, nominal, integer)


def _add_variables(level: LevelData, given: Any, relax: bool, scope: Scope) -> None:
    entries = given.items() if isinstance(given, Mapping) else ((name, None) for name in given)
    for name, details in entries:
        if details is None:
            level.add_variable(name)
            continue
        fields = _fields(details, _VARIABLE_KEYS, f"{level.whose} variable {name!r}")
        lower, upper = (
            _bound(fields.get(side, default), scope, f"the {side} bound of {name!r}")
            for side, default in zip(SIDES, (0, None), strict=True)
        )
        integer = fields.get("integer", False)
        if relax and isinstance(integer, bool | np.bool_):  # `add_variable` refuses the rest
            integer = False
        level.add_variable(name, lower, upper, integer, fields.get("recourse", False))


def _bound(value: Any, scope: Scope, place: str) -> Any:
    if not isinstance(value, str):
        return value
    is_named = value.strip("+- ") in scope.registry.parameters  # which "inf" may be
    if not is_named and not isinstance(number := _number(value), str):
        return number
    if scope.registry.parameters or "[" in plain(value):
        return parse_bound(value, scope, place)
    return value  # which is refused as no number


def _number(value: Any) -> Any:
    """Also take a number in quotes, as spreadsheets export it."""
    if not isinstance(value, str):
        return value
    text = _canonical(value)
    return read_number(text) if NUMBER.fullmatch(text) else _INFINITIES.get(text, value)


def _set_objective(level: LevelData, section: Mapping[str, Any], scope: Scope) -> None:
    senses = [sense for sense in _SENSES if sense in section]
    if len(senses) != 1:
        raise FormatError(
            f"T{level.title[1:]} has {'two objectives' if senses else 'no objective'}. "
            "Give it either 'maximize' or 'minimize'."
        )
    place, text = f"{level.whose} objective", section[senses[0]]
    if is_number(text):
        text = shortest(finite(text, place.capitalize()))
    level.set_objective(senses[0], parse_objective(_text(text, place), scope, place))


def _row_names(level: LevelData, section: Mapping[str, Any]) -> list[str]:
    """Return the names that the rows will have, since a dual may stand before its row."""
    given = section.get("constraints")
    if isinstance(given, list | tuple):
        given = {f"{level.label}_{number}": text for number, text in enumerate(given, 1)}
    names = given if isinstance(given, Mapping) else ()
    return [level.full_name(name) for name in names if isinstance(name, str)]


def _rows(given: Any, kind: str, scope: Scope) -> Iterator[tuple[str | None, Row]]:
    if given is None:
        return
    _check_collection(given, f"The {kind}s", '["x + y <= 4"]', MAX_ROWS)
    entries = given.items() if isinstance(given, Mapping) else ((None, text) for text in given)
    for number, (name, text) in enumerate(entries, 1):
        place = f"the {kind} {number if name is None else name!r}"
        yield name, parse_constraint(_text(text, place), scope, place)


def _text(value: object, place: str) -> str:
    if not isinstance(value, str):
        dotted = " In TOML, put a name with a dot in quotes." if isinstance(value, Mapping) else ""
        raise FormatError(
            f"Expected an expression in quotes for {place}, not {reprlib.repr(value)}.{dotted}"
        )
    return value

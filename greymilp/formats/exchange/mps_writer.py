"""A crisp model to MPS and AUX text, in the dialect of MibS 1.2 and BOBILib."""

import math
import re
from collections.abc import Iterator, Sequence

from greymilp.errors import FormatError
from greymilp.formats.exchange.assembly import unused_name
from greymilp.formats.exchange.mps_notes import Notes
from greymilp.formats.exchange.mps_reader import KEYWORDS
from greymilp.formats.exchange.program import INFINITY
from greymilp.formats.spelling import shortest
from greymilp.modeling.expression import Variable
from greymilp.modeling.model import Model
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table

_PORTABLE_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_.,\[\]()-]{0,99}")
# The file's own labels, which a reader could take for a row or a column of the same name.
_RESERVED = KEYWORDS | {"BOUND", "MARKER"}
_ROW_KINDS = {"<=": "L", ">=": "G", "=": "E"}

_Entries = list[tuple[str, float]]


def dump_mps_and_aux(model: Model, file_name: str) -> tuple[str, str]:
    """Return the text of both files. The AUX file refers to the MPS file by `file_name`."""
    table = model._table()
    _check_expressible(model, table)
    variables, constraints = model.variables, model._constraints()
    columns, column_names = _portable([variable.name for variable in variables], "C")
    rows, row_names = _portable([name for _, name, _ in constraints], "R")
    objective = unused_name("OBJ", set(rows))
    (title,), retitled = _portable([model.name], "model")
    entries, costs = _by_column(table, objective, rows)
    leaders = table.leader_columns
    notes = Notes(
        name=model.name if retitled else "",
        column_names=column_names,
        row_names=row_names,
        leader_negated=model.leader.sense == "maximize",
        follower_negated=model.follower.sense == "maximize",
        follower_costs_on_leader={columns[j]: costs[j] for j in range(leaders) if costs[j]},
        follower_constant=costs[-1],
    )
    kinds = [_ROW_KINDS[row.relation] for _, _, row in constraints]
    mps = [f"NAME          {title}", *notes.comments(), "ROWS", _card("N", objective)]
    mps += [*map(_card, kinds, rows), "COLUMNS"]
    for variable, column, own in zip(variables, columns, entries[:-1], strict=True):
        mps += _column_cards(column, own or [(objective, 0.0)], variable.integer)
    mps += ["RHS", *(_card("", "RHS", row, shortest(-value)) for row, value in entries[-1])]
    mps.append("BOUNDS")
    for variable, column in zip(variables, columns, strict=True):
        mps += _bound_cards(column, variable)
    followers = [f"{columns[j]} {shortest(costs[j])}" for j in range(leaders, len(columns))]
    aux = [
        *("@NUMVARS", str(len(followers)), "@NUMCONSTRS", str(table.follower_rows)),
        *("@VARSBEGIN", *followers, "@VARSEND"),
        *("@CONSTRSBEGIN", *rows[: table.follower_rows], "@CONSTRSEND"),
        *("@NAME", title, "@MPS", file_name),
    ]
    return "\n".join([*mps, "ENDATA", ""]), "\n".join([*aux, ""])


def _check_expressible(model: Model, table: Table) -> None:
    for term in table.grey.nonzero()[0][:1]:
        raise FormatError(
            f"MPS cannot hold grey numbers, and {model._describe_term(table, term)} is one. "
            "Whiten the model at some theta first, or write TOML or JSON."
        )
    sides = (table.row >= FIRST_CONSTRAINT) & (table.column == table.constant_column)
    huge = (sides & (abs(table.start) >= INFINITY)).nonzero()[0]
    places = [model._describe_term(table, term) for term in huge[:1]] + [
        f"a bound of {variable.name!r}"
        for variable in model.variables
        if any(INFINITY <= abs(bound) < math.inf for bound in (variable.lower, variable.upper))
    ]
    if places:
        raise FormatError(
            f"MPS takes {INFINITY:g} or more for infinity, and {places[0]} is that large. "
            "Use larger units, or write TOML or JSON."
        )


def _portable(names: Sequence[str], prefix: str) -> tuple[list[str], dict[str, str]]:
    """Return distinct names that any reader takes, and the originals of those that changed."""
    taken, used, originals = set(names), {}, {}
    for number, name in enumerate(names, 1):
        label = name
        if name in used or name.upper() in _RESERVED or not _PORTABLE_NAME.fullmatch(name):
            label = unused_name(f"{prefix}{number}", taken)
            originals[label] = name
        used[label] = name
    return list(used), originals


def _by_column(table: Table, objective: str, rows: list[str]) -> tuple[list[_Entries], list[float]]:
    """Return each column's entries and follower cost, with both objectives minimised.

    The last column holds the constants.
    """
    entries: list[_Entries] = [[] for _ in range(table.constant_column + 1)]
    costs = [0.0] * len(entries)
    signs = (-table.direction).tolist()
    terms = zip(table.row.tolist(), table.column.tolist(), table.start.tolist(), strict=True)
    for row, column, value in terms:
        if row == LEADER_OBJECTIVE:
            entries[column].append((objective, signs[row] * value))
        elif row == FOLLOWER_OBJECTIVE:
            costs[column] = signs[row] * value
        else:
            entries[column].append((rows[row - FIRST_CONSTRAINT], value))
    return entries, costs


def _card(kind: str, first: str, second: str = "", number: str = "") -> str:
    """Return a line whose fields stand in the columns of fixed MPS, as far as they fit."""
    return f" {kind:<2} {first:<8}  {second:<8}  {number}".rstrip()


def _column_cards(column: str, entries: _Entries, integer: bool) -> Iterator[str]:
    if integer:
        yield _card("", "MARKER", "'MARKER'", " " * 15 + "'INTORG'")
    yield from (_card("", column, row, shortest(value)) for row, value in entries)
    if integer:
        yield _card("", "MARKER", "'MARKER'", " " * 15 + "'INTEND'")


def _bound_cards(column: str, variable: Variable) -> Iterator[str]:
    lower, upper = variable.lower, variable.upper
    if (lower, upper) == (-math.inf, math.inf):
        yield _card("FR", "BOUND", column)
        return
    if lower == -math.inf:
        yield _card("MI", "BOUND", column)
    elif lower != 0:
        yield _card("LO", "BOUND", column, shortest(lower))
    if upper < math.inf:
        yield _card("UP", "BOUND", column, shortest(upper))
    elif variable.integer:  # or else it would be read as binary
        yield _card("PL", "BOUND", column)

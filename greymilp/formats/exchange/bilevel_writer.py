"""A crisp model to MPS and AUX text, in the dialect of MibS 1.2 and BOBILib."""

import math

from greymilp.errors import FormatError
from greymilp.formats.exchange.mps_notes import Notes
from greymilp.formats.exchange.mps_writer import dump_mps
from greymilp.formats.exchange.names import fits_mps, portable_names
from greymilp.formats.exchange.program import INFINITY, Column, Objective, Program, RangedRow
from greymilp.formats.exchange.ranges import slack_names
from greymilp.modeling.model import Model, data_of
from greymilp.modeling.model_data import ModelData
from greymilp.modeling.pieces.hidden import term_of
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.modeling.text.spelling import shortest


def dump_mps_and_aux(model: Model, file_name: str) -> tuple[str, str]:
    """Return the text of both files. The AUX file refers to the MPS file by `file_name`."""
    table = (data := data_of(model)).table()
    _check_expressible(data, table)
    rows, row_names = portable_names([name for _, name, _ in data.constraints()], "R")
    slacks = {name for row in rows for name in slack_names(row)}
    columns, column_names = portable_names(
        data.column_names(table), "C", lambda name: fits_mps(name) and name not in slacks
    )
    (title,), retitled = portable_names([model.name], "model")
    program, follower = _program(table, title, columns, rows)
    leaders, costs = table.leader_columns, follower.costs
    notes = Notes(
        name=model.name if retitled else "",
        column_names=column_names,
        row_names=row_names,
        leader_negated=model.leader.sense == "maximize",
        follower_negated=model.follower.sense == "maximize",
        follower_costs_on_leader={columns[j]: costs[j] for j in range(leaders) if j in costs},
        follower_constant=follower.constant,
    )
    followers = [
        f"{columns[j]} {shortest(costs.get(j, 0.0))}" for j in range(leaders, len(columns))
    ]
    aux = [
        *("@NUMVARS", str(len(followers)), "@NUMCONSTRS", str(table.follower_rows)),
        *("@VARSBEGIN", *followers, "@VARSEND"),
        *("@CONSTRSBEGIN", *rows[: table.follower_rows], "@CONSTRSEND"),
        *("@NAME", title, "@MPS", file_name),
    ]
    return dump_mps(program, notes.comments()), "\n".join([*aux, ""])


def _check_expressible(data: ModelData, table: Table) -> None:
    if data.game is not None:
        raise FormatError(
            f"MPS with AUX holds one follower with no name, and {data.name!r} has the follower "
            f"{data.game.players[-1].name!r}. Write TOML or JSON, or export the MILP."
        )
    for row in data.lowered.arguments if data.lowered else ():
        raise FormatError(
            f"MPS cannot hold the term {term_of(row.name)}. Write TOML or JSON, or export the MILP."
        )
    for variable in (v for v in data.leader.variables if v.recourse):
        raise FormatError(f"MPS cannot say that {variable.name!r} is recourse. Write TOML or JSON.")
    is_price = (table.column >= table.variable_columns) & (table.column < table.constant_column)
    for term in is_price.nonzero()[0][:1]:
        raise FormatError(
            "MPS cannot hold products or duals, and so not "
            f"{data.describe_term(table, term)}. Write TOML or JSON."
        )
    for parameter in list(data.registry.parameters.values())[:1]:
        raise FormatError(
            f"MPS cannot hold parameters, and {parameter.name!r} is one. Give them values with "
            "model.at, whiten the model at some theta, or write TOML or JSON."
        )
    for term in table.grey.nonzero()[0][:1]:
        raise FormatError(
            f"MPS cannot hold grey numbers, and {data.describe_term(table, term)} is one. "
            "Whiten the model at some theta first, or write TOML or JSON."
        )
    sides = (table.row >= FIRST_CONSTRAINT) & (table.column == table.constant_column)
    huge = (sides & (abs(table.start) >= INFINITY)).nonzero()[0]
    places = [data.describe_term(table, term) for term in huge[:1]] + [
        f"a bound of {variable.name!r}"
        for variable in data.variables
        if any(INFINITY <= abs(bound) < math.inf for bound in (variable.lower, variable.upper))
    ]
    if places:
        raise FormatError(
            f"MPS takes {INFINITY:g} or more for infinity, and {places[0]} is that large. "
            "Use larger units, or write TOML or JSON."
        )


def _program(
    table: Table, title: str, columns: list[str], rows: list[str]
) -> tuple[Program, Objective]:
    """Return the leader's program over all rows, and the follower's objective as a minimisation."""
    sums: list[dict[int, float]] = [{} for _ in table.direction]
    terms = zip(table.row.tolist(), table.column.tolist(), table.start.tolist(), strict=True)
    for row, column, value in terms:
        sums[row][column] = value
    constants = [own.pop(table.constant_column, 0.0) for own in sums]
    senses = table.direction.tolist()
    leader, follower = (
        Objective(sums[row], constants[row], senses[row] > 0)
        for row in (LEADER_OBJECTIVE, FOLLOWER_OBJECTIVE)
    )
    domains = table.lower.tolist(), table.upper.tolist(), table.integer.tolist()
    program = Program(title, leader, list(map(Column, columns, *domains)))
    for row, name in enumerate(rows, FIRST_CONSTRAINT):
        program.rows.append(RangedRow.of(name, senses[row], -constants[row], sums[row]))
    return program, follower.minimized()

"""A program and its follower's part to a bilevel model."""

import math

from greymilp.errors import FormatError
from greymilp.formats.exchange.mps_notes import Notes, damaged_notes
from greymilp.formats.exchange.program import (
    FollowerPart,
    Objective,
    Program,
    RangedRow,
    unused_name,
)
from greymilp.modeling.expression import Relation
from greymilp.modeling.level import Level, level_data
from greymilp.modeling.model import Model
from greymilp.modeling.terms import Row, Terms


def assemble(program: Program, part: FollowerPart, notes: Notes, relax_follower: bool) -> Model:
    model = Model(notes.name or program.name)
    columns = set(part.columns)
    for position, column in enumerate(program.columns):  # so a position is its variable's index
        name = notes.column_names.get(column.name, column.name)
        level = model.follower if position in columns else model.leader
        is_relaxed = relax_follower and position in columns
        level.add_variable(name, column.lower, column.upper, column.integer and not is_relaxed)
    _restore_follower_costs(program, part, notes)
    _set_objective(model.leader, program.objective, notes.leader_negated)
    _set_objective(model.follower, part.objective, notes.follower_negated)
    followed = set(part.rows)
    taken = {row.name for row in program.rows}
    for position, row in enumerate(program.rows):
        level = model.follower if position in followed else model.leader
        add_rows(level, row, notes.row_names.get(row.name, row.name), taken)
    return model


def _restore_follower_costs(program: Program, part: FollowerPart, notes: Notes) -> None:
    positions = {column.name: position for position, column in enumerate(program.columns)}
    for name, cost in notes.follower_costs_on_leader.items():
        if name not in positions or positions[name] in part.objective.costs:
            raise damaged_notes()
        part.objective.costs[positions[name]] = cost
    part.objective.constant += notes.follower_constant


def _set_objective(level: Level, objective: Objective, negated: bool) -> None:
    objective = objective.negated() if negated else objective
    terms = Terms.crisp(objective.costs, objective.constant, f"the {level.role}'s objective")
    level_data(level).set_objective("maximize" if objective.maximize else "minimize", terms)


def add_rows(level: Level, row: RangedRow, name: str, taken: set[str]) -> None:
    """Add one constraint for each finite side of a row."""
    if row.lower == math.inf or row.upper == -math.inf:
        raise FormatError(
            f"The row {name!r} must reach infinity. Give it a finite right-hand side."
        )
    sides: list[tuple[Relation, float, str]] = [("=", row.lower, "")]
    if row.lower != row.upper:
        sides = [(">=", row.lower, "_lower"), ("<=", row.upper, "_upper")]
        sides = [side for side in sides if math.isfinite(side[1])]
    for relation, value, suffix in sides:
        label = name if len(sides) == 1 else unused_name(name + suffix, taken)
        terms = Terms.crisp(row.coefficients, -value, f"the row {name!r}")
        level_data(level).add_row(Row(terms, relation), label)

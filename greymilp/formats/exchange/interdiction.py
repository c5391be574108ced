"""The leader that MibS adds to the follower's own program in its interdiction dialect."""

import math

from greymilp.errors import FormatError
from greymilp.formats.exchange.program import Column, Objective, Program, RangedRow, unused_name


def add_interdiction(program: Program, costs: list[float], budget: float) -> range:
    """Give each column y <= u a binary x that blocks it, and return the positions of these rows.

    The order is MibS's, since the AUX file counts in it: all x, then all y; the row
    costs·x <= budget, the file's rows, then each y + u x <= u. The leader opposes the objective.
    """
    count, old = len(program.columns), program.objective

    def shifted(terms: dict[int, float], sign: float = 1.0) -> dict[int, float]:
        return {count + position: sign * value for position, value in terms.items()}

    column_names = {column.name for column in program.columns}
    row_names = {row.name for row in program.rows}
    blockers, links = [], []
    for position, column in enumerate(program.columns):
        if column.upper == math.inf:
            raise FormatError(
                f"The leader can block {column.name!r} only if it has an upper bound. "
                "Give it one in the MPS or LP file."
            )
        blockers.append(Column(unused_name(f"block_{column.name}", column_names), 0.0, 1.0, True))
        terms = {position: column.upper, count + position: 1.0}
        name = unused_name(f"blocked_{column.name}", row_names)
        links.append(RangedRow(name, -math.inf, column.upper, terms))
    for row in program.rows:
        row.coefficients = shifted(row.coefficients)
    spent = RangedRow(unused_name("budget", row_names), -math.inf, budget, dict(enumerate(costs)))
    program.columns = blockers + program.columns
    program.rows = [spent, *program.rows, *links]
    program.objective = Objective(shifted(old.costs, -1.0), -old.constant, old.maximize)
    return range(len(program.rows) - count, len(program.rows))

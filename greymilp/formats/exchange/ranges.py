"""Ranged rows of the follower that a solver wrote in two parts.

The AUX file names only the row, so the part that the solver added would go to the leader.
"""

import math
from collections import Counter

from greymilp.formats.exchange.program import FollowerPart, Program

_GLPK_SLACK = "~r_"  # then a number


def slack_names(row: str) -> tuple[str, str]:
    """What Gurobi and CPLEX call the slack of a ranged row."""
    return f"Rg{row}", f"MPS_Rg{row}"


def restore_ranges(program: Program, part: FollowerPart) -> None:
    _fold_slacks(program, part)
    _doubt_halves(program, part)


def _fold_slacks(program: Program, part: FollowerPart) -> None:
    """Turn a·v ± s = b, with s between bounds and nowhere else, back into a range of a·v."""
    names = [column.name for column in program.columns]
    candidates = []
    for row in (program.rows[at] for at in part.rows):
        own = slack_names(row.name)
        candidates += [
            (row, j)
            for j in row.coefficients
            if names[j] in own or names[j].startswith(_GLPK_SLACK)
        ]
    if not candidates:
        return
    sums = [program.objective.costs, *(row.coefficients for row in program.rows)]
    uses = Counter(position for terms in sums for position, value in terms.items() if value)
    followed, folded = set(part.columns), set()
    for row, position in candidates:
        slack, sign = program.columns[position], row.coefficients[position]
        is_slack = abs(sign) == 1 and uses[position] == 1 and not slack.integer
        if not is_slack or position in followed or row.lower != row.upper:
            continue
        if slack.lower > slack.upper or math.isinf(row.lower):
            continue  # refused later, by name
        row.lower, row.upper = sorted(row.lower - sign * end for end in (slack.lower, slack.upper))
        folded.add(position)
        program.doubts.add(
            None,
            f"The column {slack.name!r} is read as the range of the follower's row {row.name!r}, "
            f"{row.lower:g} to {row.upper:g}, as Gurobi, CPLEX and GLPK write one.",
            "If it is the leader's variable, rename it.",
        )
    _remove_columns(program, part, folded)


def _remove_columns(program: Program, part: FollowerPart, removed: set[int]) -> None:
    kept = [position for position in range(len(program.columns)) if position not in removed]
    moved = {old: new for new, old in enumerate(kept)}

    def renumbered(terms: dict[int, float]) -> dict[int, float]:
        return {moved[old]: value for old, value in terms.items() if old in moved}

    program.columns = [program.columns[position] for position in kept]
    part.columns = [moved[position] for position in part.columns]
    for objective in (program.objective, part.objective):
        objective.costs = renumbered(objective.costs)
    for row in program.rows:
        row.coefficients = renumbered(row.coefficients)


def _doubt_halves(program: Program, part: FollowerPart) -> None:
    """CBC writes the row r as r and r_low. The leader may own such a row, so only warn."""
    followed = {program.rows[at].name: program.rows[at] for at in part.rows}
    for row in program.rows:
        whole = followed.get(row.name.removesuffix("_low"))
        if whole and row.name not in followed and whole.coefficients == row.coefficients:
            program.doubts.add(
                None,
                f"The row {row.name!r} is the leader's, but looks like the lower side of the "
                f"follower's row {whole.name!r}, as CBC writes a range.",
                "If it is, add it to the AUX file. If not, rename it.",
            )

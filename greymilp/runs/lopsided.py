"""Keep a row with coefficients very far apart from giving a wrong answer in silence."""

import numpy as np

from greymilp.errors import ModelError
from greymilp.modeling.checks import Floats, Indices
from greymilp.modeling.grey import whitened
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table
from greymilp.problem.extremes import lopsided_rows, term_sizes, with_modest_big_ms
from greymilp.problem.labels import Labels
from greymilp.runs.notices import warn

APART = 1e15  # a term this far below another is lost in their sum
BROKEN = 1e-5  # of 1 plus the sizes of a row's terms: far beyond the tolerance of any level row
UNSEEN = 1e-12
ADVICE = (
    "Lower the large one if it stands for infinity, or drop the small one if it is noise. "
    "A big-M on an integer is lowered for you if the row's other variables have bounds."
)


def warn_of_huge_coefficients(table: Table, labels: Labels) -> None:
    """Tiny ones pass, since they are mostly rounding error in the data."""
    table = with_modest_big_ms(table)
    for row, terms in lopsided_rows(table, APART):
        if term_sizes(table, terms).max() >= APART:
            warn(f"{_described(table, labels, row, terms)}, so the answer may be wrong. {ADVICE}")
            return


def require_rows_hold(
    table: Table, labels: Labels, thetas: Floats, values: Floats, duals: Floats
) -> None:
    """Check such rows in the user's units, since no scale shows a breach by their small terms."""
    for row, terms in lopsided_rows(table, APART):
        own = np.arange(*np.searchsorted(table.row, [row, row + 1]))
        # A huge term of a continuous variable can make up a breach by a move too small to show.
        play = UNSEEN * term_sizes(table, terms[~table.integer[table.column[terms]]]).sum()
        for theta, point, multipliers in zip(thetas, values, duals, strict=True):
            parts = table.column_values(point, multipliers)[table.column[own]]
            parts *= whitened(table.start[own], table.end[own], theta)
            direction, total = table.direction[row], parts.sum()
            breach = -direction * total if direction else abs(total)
            if breach > play + BROKEN * (1 + np.abs(parts).sum()):
                raise ModelError(
                    f"{_described(table, labels, row, terms)}, and the point found misses it by "
                    f"{breach:g}. {ADVICE}"
                )


def _described(table: Table, labels: Labels, row: int, terms: Indices) -> str:
    sizes = term_sizes(table, terms)
    return (
        f"Coefficients of sizes {sizes.min():g} and {sizes.max():g} in "
        f"{labels.describe_rows([row - FIRST_CONSTRAINT])} are too far apart for double precision"
    )

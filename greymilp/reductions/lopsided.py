"""Keep a row with coefficients very far apart from giving a wrong answer in silence."""

import numpy as np

from greymilp.arrays import Floats
from greymilp.errors import ModelError
from greymilp.modeling.grey import whitened
from greymilp.modeling.terms import FIRST_CONSTRAINT, Table
from greymilp.notices import warn
from greymilp.reductions.big_ms import big_m_rows, lopsided_rows, with_modest_big_ms
from greymilp.results.labels import Labels
from greymilp.results.outcomes import Outcomes

APART = 1e15  # a term this far below another is lost in their sum
BROKEN = 1e-5  # of 1 plus the sizes of a row's terms: far beyond the tolerance of any level row
UNSEEN = 1e-12  # a continuous variable's move that is too small to show, but may make up a breach
ADVICE = (
    "Lower the large one if it stands for infinity, or drop the small one if it is noise. "
    "A big-M on an integer is lowered for you if the row's other variables have bounds."
)


def warn_of_huge_coefficients(table: Table, labels: Labels) -> None:
    """Tiny ones pass, since they are mostly rounding error in the data."""
    table = with_modest_big_ms(table)
    sizes = table.sizes
    for row, terms in lopsided_rows(table, APART):
        if sizes[terms].max() >= APART:
            warn(f"{_described(labels, row, sizes[terms])}, so the answer may be wrong. {ADVICE}")
            return


def warn_of_lost_digits(table: Table, labels: Labels) -> None:
    """Name the first row whose side was rounded when a big-M was added to it."""
    for found in big_m_rows(table):
        if (side := max(found.sides, key=lambda end: end.doubt)).doubt:
            warn(
                f"The big-M of {np.abs(found.entries).max():g} in "
                f"{labels.describe_rows([found.row - FIRST_CONSTRAINT])} leaves the constant "
                f"beside it known only to within {side.doubt:.2g}, so the answer may be off. Its "
                f"size is taken as {abs(side.value):.12g}. Use a smaller M: one that just exceeds "
                "what the row's other terms can reach."
            )
            return


def require_rows_hold(table: Table, labels: Labels, found: Outcomes) -> None:
    """Check such rows in the user's units, since no scale shows a breach by their small terms."""
    if not (lopsided := list(lopsided_rows(table, APART))):
        return
    sizes = table.sizes
    points, thetas = found.columns(table), found.thetas
    for row, terms in lopsided:
        own, direction = table.terms_of(row), table.direction[row]
        coefficients = whitened(table.start[own], table.end[own], thetas[:, None])
        parts = points[:, table.column[own]] * coefficients
        totals = parts.sum(axis=1)
        breaches = -direction * totals if direction else np.abs(totals)
        allowed = UNSEEN * sizes[terms[~table.integer[table.column[terms]]]].sum()
        broken = breaches > allowed + BROKEN * (1 + np.abs(parts).sum(axis=1))
        if broken.any():
            raise ModelError(
                f"{_described(labels, row, sizes[terms])}, and the point found misses it by "
                f"{breaches[broken][0]:g}. {ADVICE}"
            )


def _described(labels: Labels, row: int, sizes: Floats) -> str:
    return (
        f"Coefficients of sizes {sizes.min():g} and {sizes.max():g} in "
        f"{labels.describe_rows([row - FIRST_CONSTRAINT])} are too far apart for double precision"
    )

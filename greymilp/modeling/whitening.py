"""Choices of a value, or of a new interval, for every term of a table."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from greymilp.arrays import Floats
from greymilp.errors import OptionError
from greymilp.modeling.checks import finite, finite_array, is_sparse, unit_share
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.notices import warn

GROUP_NAMES = ("alpha", "beta", "delta", "gamma", "rho", "sigma", "zeta")
WIDEN_PARTS = ("costs", "matrix", "rhs")


def term_thetas(table: Table, theta: float | None, groups: Sequence[Any]) -> Floats:
    """Return each term's θ, from the paper's seven group parameters (Definitions 2 and 3)."""
    thetas = np.full(len(table.row), np.nan if theta is None else unit_share(theta))
    rows = len(table.direction) - FIRST_CONSTRAINT
    leaders = table.leader_columns
    followers = table.variable_columns - leaders
    constant = table.column == table.constant_column
    # A product goes with its second factor. A dual alone is in no group.
    stands_for = np.arange(table.constant_column + 1)
    stands_for[table.first_product : -1] = table.factors[1]
    column = stands_for[table.column]
    on_x = column < leaders
    on_y = ~on_x & (column < table.variable_columns)
    in_leader, in_follower = table.row == LEADER_OBJECTIVE, table.row == FOLLOWER_OBJECTIVE
    in_row = table.row >= FIRST_CONSTRAINT
    row, x, y = table.row - FIRST_CONSTRAINT, column, column - leaders
    layouts = (
        (in_leader & on_x, (leaders,), (x,)),
        (in_leader & on_y, (followers,), (y,)),
        (in_follower & on_x, (leaders,), (x,)),
        (in_follower & on_y, (followers,), (y,)),
        (in_row & on_x, (rows, leaders), (row, x)),
        (in_row & on_y, (rows, followers), (row, y)),
        (in_row & constant, (rows,), (row,)),
    )
    for name, given, (members, shape, axes) in zip(GROUP_NAMES, groups, layouts, strict=True):
        if given is not None:
            shares = _group_shares(given, name, shape)
            thetas[members] = shares[tuple(axis[members] for axis in axes)]
        elif theta is None and (members & table.grey).any():
            raise OptionError(f"whiten needs theta, or {name} for that group's grey numbers.")
    for term in np.flatnonzero(table.grey & np.isnan(thetas))[:1]:
        what = "constant in an objective" if constant[term] else "coefficient of a dual"
        raise OptionError(f"whiten needs theta for the grey {what}.")
    return np.where(np.isnan(thetas), 0.0, thetas)


def _group_shares(given: Any, name: str, shape: tuple[int, ...]) -> Floats:
    shares = finite_array(given.toarray() if is_sparse(given) else given, name, OptionError)
    if shares.ndim and shares.shape != shape:
        raise OptionError(
            f"{name} has shape {shares.shape}. Give one number, or an array of shape {shape}."
        )
    for place in np.argwhere((shares < 0) | (shares > 1))[:1].tolist():
        unit_share(shares[tuple(place)], f"{name}{place or ''}")
    return np.broadcast_to(shares, shape)


def favourable_side(table: Table) -> Floats:
    """Per term: +1 if a higher value is better or looser, -1 if a lower one is, 0 if neither."""
    return table.direction[table.row] * table.column_signs()[table.column]


def ends_towards(table: Table, side: Floats) -> Floats:
    """Return each term's high end where `side` is positive, and otherwise its low end."""
    low, high = np.minimum(table.start, table.end), np.maximum(table.start, table.end)
    return np.where(side > 0, high, low)


def widened(
    table: Table, share: float, only: str | Iterable[str] | None, objectives: int
) -> tuple[Floats, Floats]:
    """Return the ends of each term, in a table whose first rows are so many objectives."""
    share = finite(share, "The share to widen by", OptionError)
    if share < 0:
        raise OptionError(f"The share to widen by is {share:g}. Use 0 or more: 0.1 is ±10%.")
    if share > 1:
        message = f"Widening by {share:g} is ±{share:.0%}, which flips signs. ±10% is 0.1."
        warn(message)
    costs = table.row < objectives
    rhs = ~costs & (table.column == table.constant_column)
    parts = dict(zip(WIDEN_PARTS, (costs, ~costs & ~rhs, rhs), strict=True))
    chosen = np.full(len(costs), only is None)
    for part in () if only is None else only if isinstance(only, list | tuple | set) else [only]:
        if part not in WIDEN_PARTS:
            raise OptionError(f"only holds {part!r}. Choose among {', '.join(WIDEN_PARTS)}.")
        chosen |= parts[str(part)]
    spread = np.where(chosen & ~table.grey, share * np.abs(table.start), 0.0)
    spread[rhs] *= -1  # it is stored negated, and it is the right-hand side that rises with θ
    return table.start - spread, table.end + spread

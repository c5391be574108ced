"""A model's two levels to one `Table`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from greymilp.arrays import Indices
from greymilp.errors import ModelError, suggestion
from greymilp.modeling.level_data import LevelData
from greymilp.modeling.prices import Price, dual_name
from greymilp.modeling.terms import CONSTANT, Table, Terms

_DIRECTIONS = {"maximize": 1.0, ">=": 1.0, "minimize": -1.0, "<=": -1.0, "=": 0.0}


class Written(NamedTuple):
    """A table in which a term with a parameter still stands alone, with that one's factor."""

    table: Table
    indices: Indices  # per term, as in `Terms.variable`
    subject: Indices  # the same without the parameter
    parameter: Indices  # or -1


def _own_rows(leader: LevelData, follower: LevelData, name: str) -> list[tuple[str, Terms]]:
    """Return each row's sense or relation, and its terms, in the order of a `Table`."""
    rows: list[tuple[str, Terms]] = [leader.goal(name), follower.goal(name)]
    return rows + [(row.relation, row.terms) for _, row in follower.all_rows() + leader.all_rows()]


def tabulate(leader: LevelData, follower: LevelData, name: str) -> Written:
    """Return all the numbers of the model `name`, and refuse it if it is incomplete."""
    relations, parts = zip(*_own_rows(leader, follower, name), strict=True)
    written, registry = np.concatenate([terms.variable for terms in parts]), leader.registry
    variables, registered = leader.variables + follower.variables, registry.prices
    column_of = np.empty(registry.size, dtype=np.intp)
    parameter_of, subject_of = np.full((2, len(column_of)), -1)
    for index, (parameter, subject) in registry.scaled.items():
        parameter_of[index], subject_of[index] = parameter.index, subject
    indices = np.where(parameter_of[written] < 0, written, subject_of[written])
    column_of[[variable.index for variable in variables]] = np.arange(len(variables))

    below = np.unique(indices[indices < CONSTANT]).tolist()
    prices = {i: registered[i] for i in below if i in registered}  # a piece stands as a variable
    dual_rows = _dual_rows(list(prices.values()), leader, follower)
    dual_columns = {row: column for column, row in enumerate(dual_rows, len(variables))}
    products, columns_by_index = [], column_of.tolist()
    for index, price in prices.items():
        columns = sorted(dual_columns[row] for row in price.rows) if dual_columns else []
        columns += [columns_by_index[variable] for variable in price.indices]
        if price.is_product:
            products.append((*columns, index))
        else:
            column_of[index] = columns[0]
    # Sorted, so that the columns do not depend on the order in which terms were written.
    ordered = np.array(sorted(products), dtype=np.intp).reshape(-1, 3).T
    extra = len(dual_rows) + len(products)
    column_of[CONSTANT] = len(variables) + extra
    column_of[ordered[2]] = np.arange(len(products)) + len(variables) + len(dual_rows)
    table = Table(
        row=np.repeat(np.arange(len(parts)), [len(terms.variable) for terms in parts]),
        column=column_of[indices],
        start=np.concatenate([terms.start for terms in parts]),
        end=np.concatenate([terms.end for terms in parts]),
        direction=np.array([_DIRECTIONS[relation] for relation in relations]),
        lower=np.array([v.lower for v in variables] + [-np.inf] * extra, dtype=np.float64),
        upper=np.array([v.upper for v in variables] + [np.inf] * extra, dtype=np.float64),
        integer=np.array([v.integer for v in variables] + [False] * extra, dtype=np.bool_),
        leader_columns=len(leader.variables),
        follower_rows=len(follower.rows) + len(follower.bounds) + len(follower.internal),
        dual_rows=np.array(list(dual_rows.values()), dtype=np.intp),
        factors=ordered[:2],
        recourse=np.flatnonzero([variable.recourse for variable in leader.variables]),
    )
    return Written(table, written, indices, parameter_of[written])


def _owner_advice(row: str, follower: LevelData) -> str:
    """Point to the follower that has a row of this name, if it is another one."""
    for full_name in follower.rows:
        owner, _, name = full_name.partition(":")
        if name and name in (row, row.partition(":")[2]):
            return (
                f" The follower {owner!r} has one: ask it for the dual, as {dual_name(full_name)}."
            )
    return ""


def _dual_rows(prices: Sequence[Price], leader: LevelData, follower: LevelData) -> dict[str, int]:
    """Return the place of each follower's row whose dual is used, in the order of the rows."""
    used = {row for price in prices for row in price.rows}
    if not used:
        return {}
    for row in sorted(used - follower.rows.keys())[:1]:
        advice = (
            " It is the leader's, and only the follower's constraints have duals."
            if row in leader.rows
            else _owner_advice(row, follower)
            or suggestion(row, follower.rows)
            or " Add it, under that name."
        )
        raise ModelError(
            f"The model uses {dual_name(row)}, but the follower has no constraint {row!r}.{advice}"
        )
    follower.require_duals(min(used))
    return {row: place for place, row in enumerate(follower.rows) if row in used}

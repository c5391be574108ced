"""Whether the follower is convex, so that the KKT conditions describe it, and whether strictly."""

from collections.abc import Hashable, Sequence

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.errors import ModelError
from greymilp.modeling.grey import whitened
from greymilp.modeling.pieces.hidden import term_of
from greymilp.modeling.terms import FIRST_CONSTRAINT, FOLLOWER_OBJECTIVE, LEADER_OBJECTIVE, Table
from greymilp.reductions.forms import is_convex, quadratic_forms
from greymilp.reductions.parts import curved_costs
from greymilp.results.labels import Labels, listing
from greymilp.tolerances import STRICT


def require_convex_follower(
    table: Table, labels: Labels, points: Floats, scenarios: Sequence[Hashable] = ()
) -> None:
    """`points` are sorted θ, or else the terms' values in each of the `scenarios`."""
    terms = curved_costs(table)
    factors = table.factors[:, table.column[terms] - table.first_product]
    both_move = (table.lower < table.upper)[factors].all(axis=0) | table.has_integer_follower
    terms, factors = terms[both_move], factors[:, both_move]
    if not len(terms):
        return

    def named(places: Indices) -> str:
        pairs = factors[:, places].T
        return listing([" * ".join(term_of(labels.variables[j]) for j in p) for p in pairs], 3)

    if table.has_integer_follower:
        raise ModelError(
            f"The follower's objective has {named(np.arange(len(terms)))}, which needs a follower "
            f"without integer variables{', and rivals without any' * bool(labels.players)}. "
            "Make them continuous, or write the term as linear pieces."
        )
    if points.ndim == 2:
        values, cases = points[:, terms], [f" in the scenario {name!r}" for name in scenarios]
    else:  # a mix of convex functions is convex, so the first and the last θ stand for all
        values = whitened(table.start[terms], table.end[terms], points[[0, -1], None])
        cases = [f" at theta = {theta:g}" for theta in points[[0, -1]]]
    sense, is_square = table.direction[FOLLOWER_OBJECTIVE], factors[0] == factors[1]
    for case in np.sort(np.unique(values, return_index=True, axis=0)[1]).tolist():
        weights = -sense * values[case]
        net = np.bincount(factors[0], weights * is_square)[factors[0]]
        faults = [np.flatnonzero(is_square & (net < 0))]
        forms = quadratic_forms(factors, weights[None])
        faults += [places for places, _, (matrix,) in forms if not is_convex(matrix)]
        for places in filter(len, faults):
            aim, shape, sign = (
                ("maximises", "concave", "negative")
                if sense > 0
                else ("minimises", "convex", "positive")
            )
            where = cases[case] if len(scenarios) or table.grey[terms[places]].any() else ""
            who = labels.owner_of(int(factors[0, places[0]]))
            if who:  # whose own sense may be the other one
                raise ModelError(
                    f"The objective of {who!r} is not convex to minimise, or concave to maximise, "
                    f"in {named(places)}{where}. Its own squares must outweigh the products of its "
                    "own variables."
                )
            raise ModelError(
                f"The follower {aim} an objective that is not {shape} in {named(places)}{where}, "
                f"so its optimum cannot be proven. Each square needs a {sign} coefficient, large "
                "enough to outweigh the products beside it. Or list its options as binaries."
            )


def sees_one_reply(table: Table) -> bool:
    """Whether the follower's aim is strictly convex in all its variables that the leader uses.

    Two best replies then agree on those, or the point between them would be better.
    """
    terms = curved_costs(table)
    if table.has_integer_follower or table.mirrors or not len(terms):
        return False
    first, second = factors = table.factors[:, table.column[terms] - table.first_product]
    costs = -table.direction[FOLLOWER_OBJECTIVE] * np.array([table.start, table.end])[:, terms]
    is_strict = np.all([np.bincount(first, end * (first == second))[first] > 0 for end in costs], 0)
    for places, members, matrices in quadratic_forms(factors, costs):
        lessened = matrices * (1 - STRICT * np.eye(len(members)))
        is_strict[places] = is_strict[places].all() and all(map(is_convex, lessened))
    unique = np.setdiff1d(first[is_strict & (first == second)], factors[:, ~is_strict])

    is_leaders = table.row >= FIRST_CONSTRAINT + table.follower_rows
    is_leaders |= table.row == LEADER_OBJECTIVE
    products = table.column[is_leaders & table.on_product] - table.first_product
    used = np.append(table.column[is_leaders], table.factors[:, products])
    return bool(
        np.isin(used[(used >= table.leader_columns) & (used < table.first_product)], unique).all()
    )

"""How far to perturb a follower, so that a plan which suits it is just clear of the true ties.

The perturbed follower also gains a small weight times what an aim of the leader's loses. That
changes its costs, and through a dual its right-hand sides. The weight is sized so that the plan
must move by a given share of itself to make up for it. Independent blocks of the follower, and
costs and right-hand sides, tie apart from each other, so each gets a weight of its own.
"""

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.modeling.terms import Table
from greymilp.robust.conditions import Conditions

LEAST_SHARE = 3e-8  # the solver would take a smaller perturbation for a tie
NEAR = 0.02  # of each value: how far from a plan on a tie a clear one is first sought


def unit_weights(
    table: Table, values: Floats, point: Floats, slopes: Floats, group: Indices
) -> Floats:
    """Return for each of the `Conditions` the weight that is as strong as the plan's own effect.

    `values` are the terms', and `point` the columns'. Per equation, `slopes` has the size of the
    aim's derivative by its variable or its dual, and `group` tells which share a weight. Medians
    keep a penalty or a fixed charge from setting the weight of the prices beside it.
    """
    conditions, count = Conditions.of(table), len(group)
    is_primal = conditions.column <= table.constant_column
    equation, column, source = (each[is_primal] for each in conditions[:3])
    sizes = np.abs(values[source] * point[column])

    # A plan that happens to be near zero can still move by its range, or by the size of the rest.
    plan, reach = slice(table.leader_columns), np.zeros(len(point))
    ranges = (table.upper - table.lower)[plan]
    reach[plan] = np.where(ranges > 0, np.maximum(np.abs(point[plan]), ranges), 0.0)
    moves = np.abs(values[source]) * np.where(values[source] != 0, reach[column], 0.0)
    effects = np.minimum(np.bincount(equation, moves, count), np.bincount(equation, sizes, count))

    # Sizes within one equation share its units. Those of different equations are a last resort.
    typical, slope = _medians(equation, sizes, count), _medians(group, slopes, count)
    by_effect, by_size = (
        _medians(group, _ratio(each, slopes), count) for each in (effects, typical)
    )
    by_other_effects, by_other_sizes, by_slope = (
        _ratio(_medians(group, each, count), slope) for each in (effects, typical, np.ones(count))
    )
    # If the plan acts only on other equations, the smaller guess is safe from a penalty and units.
    smaller = np.minimum(by_other_effects, by_size)
    choices = [by_effect, smaller, by_other_effects, by_size, by_other_sizes, by_slope]
    return np.select([weights > 0 for weights in choices], choices)[group]


def _ratio(sizes: Floats, slopes: Floats) -> Floats:
    return np.asarray(np.divide(sizes, slopes, out=np.zeros(len(sizes)), where=slopes > 0))


def _medians(group: Indices, values: Floats, count: int) -> Floats:
    """Return the lower median of each group's positive values, or 0 if it has none."""
    group, values = group[values > 0], values[values > 0]
    members, medians = np.bincount(group, minlength=count), np.zeros(count)
    middles = np.cumsum(members) - members + (members - 1) // 2
    medians[members > 0] = values[np.lexsort((values, group))][middles[members > 0]]
    return medians

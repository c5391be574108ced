"""What a whole model holds, and the tables and names that follow from it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from greymilp.arrays import Floats, Indices
from greymilp.modeling.expression import Variable
from greymilp.modeling.followers import Player, joined
from greymilp.modeling.level_data import LevelData
from greymilp.modeling.pieces.hidden import Extrema, Hidden, term_of
from greymilp.modeling.pieces.lowering import Lowered
from greymilp.modeling.prices import dual_name, product_name
from greymilp.modeling.registry import Registry
from greymilp.modeling.tabulation import Written, tabulate
from greymilp.modeling.terms import (
    FIRST_CONSTRAINT,
    FOLLOWER_OBJECTIVE,
    LEADER_OBJECTIVE,
    Row,
    Table,
    Terms,
)
from greymilp.modeling.uncertainty import Uncertainty
from greymilp.notices import warn


@dataclass(frozen=True, eq=False)
class Game:
    """How one follower stands for the several of a model."""

    followers: tuple[LevelData, ...]  # as they were before
    players: tuple[Player, ...]
    factors: tuple[float, ...]  # what multiplies each one's objective and constraints
    short_names: Mapping[str, str]  # of the rows that need not name their follower
    mirrors: Mapping[str, str]  # the variable that each stands for, by name
    kept_greys: tuple[bool, ...]  # per bare Grey of their objectives: whether it is still there


@dataclass(frozen=True, eq=False)
class ModelData:
    """A model with one follower, which `data_of` hands to the rest of the package."""

    name: str
    leader: LevelData
    follower: LevelData
    game: Game | None = None
    lowered: Lowered | None = None  # if the model holds pieces

    @property
    def registry(self) -> Registry:
        return self.leader.registry

    @property
    def variables(self) -> list[Variable]:
        return self.leader.variables + self.follower.variables

    @property
    def is_crisp(self) -> bool:
        parts = [level.objective for level in (self.leader, self.follower) if level.objective]
        parts += [row.terms for _, _, row in self.constraints()]
        registry = self.registry
        used = (p for terms in parts if registry.scaled for p in registry.parameters_in(terms))
        is_bare = any(not np.array_equal(terms.start, terms.end) for terms in parts)
        return not is_bare and all(p.low == p.high for p in used)

    def alone(self, follower: LevelData) -> ModelData:
        """Return the problem of one of a game's followers, with all other variables as given."""
        own = {variable.name for variable in follower.variables}
        others = [variable for variable in self.variables if variable.name not in own]
        given = LevelData("leader", self.registry, "maximize", others, Terms.of([], ""))
        player = replace(joined([follower]), sense=follower.sense, objective=follower.objective)
        return ModelData(self.name, given, player)

    def warn_of_assumptions(self, thetas: Floats) -> None:
        """Say if θ, which ignores the assumptions, leaves them."""
        if not self.registry.assumptions or self.is_crisp:
            return
        uncertainty = self.uncertainty()
        for theta in (thetas.max(), thetas.min()):  # what holds at both holds in between
            u = uncertainty.at_theta(theta)
            for row in np.flatnonzero(uncertainty.assumptions.broken(u))[:1]:
                warn(
                    f"Theta moves all parameters together and ignores the assumptions. At theta = "
                    f"{theta:g} they break {uncertainty.assumptions.names[row]!r}. For values that "
                    "meet it, use model.at."
                )
                return

    def constraints(self) -> list[tuple[LevelData, str, Row]]:
        """Every constraint and row of a bound, in the order of a `Table`."""
        return [
            (level, name, row)
            for level in (self.follower, self.leader)
            for name, (_, row) in zip(level.row_names(), level.all_rows(), strict=True)
        ]

    def bound_rows(self) -> dict[int, str]:
        """Describe each of `constraints` that is a bound or internal, by its place."""
        found, first = {}, 0
        for level in (self.follower, self.leader):
            for place, (name, side) in enumerate(level.bounds, first + len(level.rows)):
                found[place] = f"{side} bound of {name!r}"
            first += len(level.rows) + len(level.bounds)
            found |= dict(enumerate(level.internal, first))
            first += len(level.internal)
        return found

    def extrema(self) -> Extrema | None:
        """Return how the hidden columns of pieces follow from the others, if there are any."""
        if self.lowered is None:
            return None
        keys = [(level.role, name) for level, name, _ in self.constraints()]
        row_of = {name: i for i, (_, name) in enumerate(keys) if isinstance(name, Hidden)}
        column_of = {variable.index: j for j, variable in enumerate(self.variables)}
        names, columns, binaries, signs, floors = zip(*self.lowered.arguments, strict=True)
        return Extrema(
            rows=FIRST_CONSTRAINT + np.array([row_of[name] for name in names]),
            columns=np.array([column_of[index] for index in columns]),
            binaries=np.array([column_of.get(index, -1) for index in binaries]),
            signs=np.array(signs, dtype=np.float64),
            floors=np.array(floors),
            bounding=np.flatnonzero([key in self.lowered.bounding for key in keys]),
            bounded=np.flatnonzero([index in self.lowered.bounded for index in column_of]),
        )

    def describe_term(self, table: Table, term: int) -> str:
        return self.describe_terms(table, [term])[0]

    def describe_terms(self, table: Table, terms: Iterable[int]) -> list[str]:
        bounds, constraints, names = self.bound_rows(), self.constraints(), self.column_names(table)

        players = None if self.game is None else self._players_of(table)

        def describe(term: int) -> str:
            row, column = table.row[term], table.column[term]
            if row == FOLLOWER_OBJECTIVE and self.game and players is not None:
                place = f"{self.game.followers[players[term]].whose} objective"
            elif row < FIRST_CONSTRAINT:
                place = f"the {(self.leader, self.follower)[row].role}'s objective"
            elif isinstance(bound := bounds.get(row - FIRST_CONSTRAINT), Hidden):
                is_constant = column == table.constant_column
                what = "constant" if is_constant else f"coefficient of {names[column]!r}"
                return f"the {what} in {term_of(bound)}"
            elif bound:
                return f"the {bound}"
            else:
                level, name, _ = constraints[row - FIRST_CONSTRAINT]
                place = f"the {level.role}'s constraint {name!r}"
            if column < table.constant_column:
                return f"the coefficient of {names[column]!r} in {place}"
            return f"the {'constant' if row < FIRST_CONSTRAINT else 'right-hand side'} of {place}"

        return [describe(term) for term in terms]

    def column_names(self, table: Table) -> list[str]:
        """Name each column but the constant's, as `x`, `dual(row)` or `x * y`."""
        rows = list(self.follower.rows)
        seen = self.game.mirrors if self.game else {}
        names = [term_of(seen.get(variable.name, variable.name)) for variable in self.variables]
        names += [dual_name(rows[row]) for row in table.dual_rows]
        return names + [product_name(names[left], names[right]) for left, right in table.factors.T]

    def written(self) -> Written:
        return tabulate(self.leader, self.follower, self.name)

    def table(self) -> Table:
        """Return all the model's numbers. An incomplete model is refused here."""
        return self.uncertainty().table if self.registry.scaled else self.written().table

    @property
    def has_whole_parameters(self) -> bool:
        return any(p.integer and p.low < p.high for p in self.registry.parameters.values())

    def table_around(self, theta: float | None) -> Table:
        """Return a table that holds at this θ, with the whole parameters as it sets them."""
        if theta is None or not self.has_whole_parameters:
            return self.table()
        uncertainty = self.uncertainty()
        return uncertainty.table_between(*uncertainty.ends_around(theta))

    def uncertainty(self) -> Uncertainty:
        """Return how the terms of `table` depend on the parameters and the bare Greys."""
        known = Uncertainty.of(self.written(), self.registry)
        if self.game is None or not len(known.bare_terms):
            return known
        # The rewriting has scaled each follower's terms, and a Grey keeps its written values.
        scales = np.abs([*self.game.factors, 1.0])[self._players_of(known.table)[known.bare_terms]]
        return known.in_units(np.append(np.ones(len(known.names)), scales))

    def _players_of(self, table: Table) -> Indices:
        """Return the follower of a game in whose problem each term stands, or −1."""
        assert self.game is not None
        followers = self.game.followers
        by_name = {v.name: k for k, each in enumerate(followers) for v in each.variables}
        owners = np.full(table.constant_column + 1, -1)
        owners[: table.variable_columns] = [by_name.get(v.name, -1) for v in self.variables]
        owners[table.first_product : -1] = owners[table.factors].max(axis=0)
        # Only constraints and internal rows are scaled, and both hold a variable of their follower.
        by_row = np.full(len(table.direction), -1)
        np.maximum.at(by_row, table.row, owners[table.column])
        by_row[[LEADER_OBJECTIVE, *range(FIRST_CONSTRAINT + table.follower_rows, len(by_row))]] = -1
        by_row[FIRST_CONSTRAINT + len(self.follower.rows) :][: len(self.follower.bounds)] = -1
        is_cost = table.row == FOLLOWER_OBJECTIVE
        return np.asarray(np.where(is_cost, owners[table.column], by_row[table.row]))

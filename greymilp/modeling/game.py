"""Rewrite followers who play Nash as one follower.

Followers who do not see each other are summed, and so are those with a convex potential, each
product once. Any other sees its rivals through *mirrors*: hidden variables z of the leader's, with
rows z = y. The followers then share nothing, so their sum is optimal exactly if each one's reply is
best given z, which with z = y is an equilibrium. In the KKT conditions that is a stationarity
whose matrix need not be symmetric, and a multiplier for each follower on a row that they share.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from greymilp.errors import ModelError
from greymilp.modeling.expression import REVERSED, Variable
from greymilp.modeling.followers import Player, joined, short_names
from greymilp.modeling.level_data import LevelData
from greymilp.modeling.model_data import Game, ModelData
from greymilp.modeling.potential import Product, potential_weights
from greymilp.modeling.prices import product
from greymilp.modeling.terms import CONSTANT, Row, Term, Terms


def as_one_follower(
    name: str, leader: LevelData, followers: Sequence[LevelData], written: Sequence[LevelData]
) -> ModelData:
    """`written` are the followers before any rewriting, as a result shows them."""
    return _Rewriter(name, leader, followers).run(tuple(map(Player.of, written)))


class _Rewriter:
    def __init__(self, name: str, leader: LevelData, followers: Sequence[LevelData]) -> None:
        self._name, self._followers = name, followers
        self._registry = leader.registry.extended()
        self._leader = replace(
            leader,
            registry=self._registry,
            variables=[*leader.variables],
            internal=dict(leader.internal),
            hidden=set(leader.hidden),
        )
        self._variables = list(self._registry.variables.values())
        self._owner = {v.index: k for k, each in enumerate(followers) for v in each.variables}
        self._mirrors: dict[int, Variable] = {}
        # Each follower's terms that hold a variable of its own. The others cannot change its reply.
        self._is_relevant = [self._relevant(k) for k in range(len(followers))]

    def run(self, players: tuple[Player, ...]) -> ModelData:
        followers, weights = self._followers, self._potential_weights()
        sense = followers[0].goal(self._name)[0]
        factors = [
            weights.get(k, 1.0) * (1.0 if each.sense == sense else -1.0)
            for k, each in enumerate(followers)
        ]
        seen = [self._as_seen(k, factor) for k, factor in enumerate(factors)]
        merged = joined(seen)
        costs = [
            (index, factor * start, factor * end)
            for k, factor in enumerate(factors)
            for index, start, end in self._costs(k, has_potential=k in weights)
        ]
        merged.sense, merged.objective = sense, Terms.of(costs, "the followers' objectives")
        game = Game(
            tuple(followers),
            players,
            tuple(factors),
            short_names(followers),
            {mirror.name: self._variables[j].name for j, mirror in self._mirrors.items()},
            self._kept_greys(),
        )
        return ModelData(self._name, self._leader, merged, game)

    def _factors(self, index: int) -> list[int]:
        """Return the indices of the variables in a term."""
        index = self._registry.unscaled(index)
        if index < CONSTANT:
            return self._registry.prices[index].indices
        return [] if index == CONSTANT else [index]

    def _owners(self, index: int) -> set[int]:
        return {self._owner[j] for j in self._factors(index) if j in self._owner}

    def _relevant(self, player: int) -> list[bool]:
        objective = self._followers[player].goal(self._name)[1]
        return [player in self._owners(index) for index in objective.variable.tolist()]

    def _own_terms(self, player: int) -> Iterator[Term]:
        terms = zip(
            self._followers[player].goal()[1].each(), self._is_relevant[player], strict=True
        )
        return (term for term, is_relevant in terms if is_relevant)

    def _potential_weights(self) -> dict[int, float]:
        """Return the weight of each follower whose group of rivals has a convex potential."""
        links, shares_rows = [], set()
        for k, follower in enumerate(self._followers):
            in_rows = {j for _, row in follower.all_rows() for j in row.terms.variable.tolist()}
            by_rows = {other for index in in_rows for other in self._owners(index)} - {k}
            by_costs = {other for term in self._own_terms(k) for other in self._owners(term[0])}
            links += [(k, other) for other in sorted(by_rows | by_costs)]
            shares_rows |= {k} if by_rows else set()
        self._require_continuous([(k, other) for k, other in links if k != other])

        count, pairs = len(self._followers), np.array(links, dtype=np.intp).reshape(-1, 2)
        graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
        groups, group_of = connected_components(graph, directed=False)
        weights: dict[int, float] = {}
        for group in range(groups):
            players = np.flatnonzero(group_of == group).tolist()
            if shares_rows.isdisjoint(players):
                products = {k: list(self._products(k)) for k in players}
                weights |= potential_weights(products, self._owner) or {}
        return weights

    def _products(self, player: int) -> Iterator[Product]:
        sign = 1.0 if self._followers[player].sense == "minimize" else -1.0
        for index, start, end in self._own_terms(player):
            if len(factors := [j for j in self._factors(index) if j in self._owner]) == 2:
                parameter = self._registry.scaled.get(index, (None,))[0]
                yield Product(min(factors), max(factors), parameter, sign * start, sign * end)

    def _require_continuous(self, links: list[tuple[int, int]]) -> None:
        for pair in links:
            watcher, watched = (self._followers[k] for k in pair)
            for variable in (v for v in watcher.variables + watched.variables if v.integer):
                raise ModelError(
                    f"The reply of {watcher.title} depends on that of {watched.title}, and "
                    f"{variable.name!r} is integer. Such a game may have no equilibrium, and has "
                    "no optimality conditions to solve. Make the variable continuous or the "
                    "leader's, or let one follower decide for both."
                )

    def _costs(self, player: int, has_potential: bool) -> Iterator[Term]:
        for index, start, end in self._own_terms(player):
            if not has_potential:
                yield self._mirrored(index, player), start, end
            elif player == min(self._owners(index)):
                yield index, start, end

    def _as_seen(self, player: int, factor: float) -> LevelData:
        """Return a follower whose rows hold mirrors, and are scaled as its objective is.

        That leaves the dual of each row as it is in the follower's own problem.
        """
        follower = self._followers[player]

        def seen(row: Row, factor: float) -> Row:
            terms = row.terms
            indices = [self._mirrored(index, player) for index in terms.variable.tolist()]
            scaled = Terms(
                np.array(indices, dtype=np.intp), factor * terms.start, factor * terms.end
            )
            return Row(scaled, row.relation if factor > 0 else REVERSED[row.relation])

        rows = {name: seen(row, factor) for name, row in follower.rows.items()}
        internal = {name: seen(row, 1.0) for name, row in follower.internal.items()}
        return replace(follower, registry=self._registry, rows=rows, internal=internal)

    def _mirrored(self, index: int, player: int) -> int:
        """Return the term in which each variable of another follower's is its mirror."""
        if self._owners(index) <= {player}:
            return index
        factors = [
            self._variables[j] if self._owner.get(j, player) == player else self._mirror(j)
            for j in self._factors(index)
        ]
        registry = self._registry
        plain = registry.index_of(factors[0] if len(factors) == 1 else product(*factors))
        if index in registry.scaled:
            return registry.scaled_index(registry.scaled[index][0], plain)
        return plain

    def _mirror(self, index: int) -> Variable:
        if index not in self._mirrors:
            seen, leader = self._variables[index], self._leader
            mirror = leader.add_hidden_variable(
                f"{seen.name} as seen", seen.lower, seen.upper, True
            )
            same = Terms.crisp({mirror.index: 1.0, index: -1.0}, 0.0, mirror.name)
            leader.internal[f"equilibrium in {seen.name}"] = Row(same, "=")
            self._mirrors[index] = mirror
        return self._mirrors[index]

    def _kept_greys(self) -> tuple[bool, ...]:
        """Mark which of the bare Greys in the followers' objectives the rewriting still has."""
        return tuple(
            is_relevant
            for follower, marks in zip(self._followers, self._is_relevant, strict=True)
            for (_, start, end), is_relevant in zip(follower.goal()[1].each(), marks, strict=True)
            if start != end
        )

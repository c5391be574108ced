"""A model's pieces as they were written, in a form that a `Table` can hold for edits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from greymilp.arrays import Indices
from greymilp.modeling.expression import Variable
from greymilp.modeling.level_data import LevelData, sums_of
from greymilp.modeling.model_data import ModelData
from greymilp.modeling.pieces.hidden import MARK, Hidden
from greymilp.modeling.pieces.lowering import Lowered
from greymilp.modeling.registry import Definition
from greymilp.modeling.terms import Row, Terms


def leader_with_pieces(levels: Sequence[LevelData]) -> LevelData:
    """Return the leader with a column for each piece, and a last row for each of its arguments."""
    leader, registry = levels[0], levels[0].registry
    if not (pieces := registry.pieces_in(sums_of(levels))):
        return leader
    subjects, columns, rows = registry.subjects(), [], dict[str, Row]()
    for index, piece in pieces.items():
        term, lower = repr(subjects[index]), 0.0 if _is_positive(piece) else -math.inf
        columns.append(Variable(term, lower, math.inf, False, index, registry.token, "leader"))
        for terms in piece.arguments:
            rows[Hidden(f"{term}{MARK}{len(rows)}")] = Row(terms, "=")
    return replace(leader, variables=leader.variables + columns, internal=rows)


def _is_positive(piece: Definition) -> bool:
    numbers = [n for terms in piece.arguments if (n := terms.number()) is not None]
    return piece.kind == "abs" or (piece.kind == "maximum" and max(numbers, default=-1.0) >= 0)


def written_order(written: ModelData, rewritten: ModelData, lowered: Lowered) -> Indices:
    """Return, for each bare Grey as it was written, its place among those of the rewritten rows."""
    places, count = {}, 0
    for terms in _sums(rewritten):
        greys = int(np.count_nonzero(terms.start != terms.end))
        places[lowered.origins.get(terms, terms)] = range(count, count := count + greys)
    return np.array([k for terms in _sums(written) for k in places.get(terms, ())], dtype=np.intp)


def _sums(data: ModelData) -> list[Terms]:
    objectives = [level.goal()[1] for level in (data.leader, data.follower)]
    return objectives + [row.terms for _, _, row in data.constraints()]

"""From a model's levels as they were written to what the solver takes, and a point back."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from greymilp.arrays import Floats
from greymilp.modeling.followers import stacked
from greymilp.modeling.game import as_one_follower
from greymilp.modeling.level_data import LevelData, sums_of
from greymilp.modeling.model_data import ModelData
from greymilp.modeling.pieces.lowering import lowered
from greymilp.modeling.pieces.written import leader_with_pieces, written_order


def rewritten(name: str, levels: list[LevelData], may_share: bool = True) -> ModelData:
    """Replace the pieces by hidden columns and rows, and then make one follower of several."""
    has_pieces = levels[0].registry.pieces_in(sums_of(levels))
    pieces = lowered(levels, name, may_share) if has_pieces else None
    leader, *followers = pieces.levels if pieces else levels
    if not followers[-1].name:
        return ModelData(name, leader, followers[0], lowered=pieces)
    return replace(as_one_follower(name, leader, followers, levels[1:]), lowered=pieces)


def content(name: str, levels: list[LevelData]) -> list[object]:
    """Return what differs after any change of a model. Rows and terms compare by identity."""
    registry = levels[0].registry
    found: list[object] = [name, len(registry.variables), len(registry.parameters)]
    found += registry.assumptions.values()
    for level in levels:
        found += [level.sense, level.objective, *level.rows.values()]
    return found


def as_written(name: str, levels: list[LevelData]) -> ModelData:
    """Return all the terms as they were written, for edits and not for a solve."""
    return _side_by_side(name, leader_with_pieces(levels), *levels[1:])


def _side_by_side(name: str, leader: LevelData, *followers: LevelData) -> ModelData:
    return ModelData(name, leader, stacked(followers) if followers[-1].name else followers[0])


def written_point(written: ModelData, solved: ModelData, point: Floats) -> Floats:
    """Carry a point of the rewritten model's uncertainty back. Only its bare Greys differ."""
    plain = _side_by_side(solved.name, *solved.lowered.levels) if solved.lowered else written
    named = len(written.registry.parameters)
    if solved.game is not None:
        # A game leaves out the Greys that change no reply. They go to their middles.
        whole, leader = plain.uncertainty(), solved.leader.goal()[1]
        first = named + np.count_nonzero(leader.start != leader.end)
        is_kept = np.ones(len(whole.low), np.bool_)
        is_kept[first : first + len(solved.game.kept_greys)] = solved.game.kept_greys
        kept, point = point, whole.nominal.copy()
        point[is_kept] = kept
    if solved.lowered is not None:
        order = named + written_order(written, plain, solved.lowered)
        point = np.append(point[:named], point[order])
    return point

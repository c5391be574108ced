"""Switch a technique on for models so small that the solver would never reach for it."""

import math
from dataclasses import replace

import numpy as np

from greymilp.budget import Budget
from greymilp.reductions.kkt import KKT
from greymilp.reductions.presolve import presolved as reduction
from greymilp.reductions.problem import Problem
from greymilp.relaxation import hulls, pieces, structure
from greymilp.search import narrowing, parts, proof, race, strategies
from greymilp.search.followers import follower_of
from greymilp.search.rules import ranges

ALONE = {
    "hulls": strategies.STRONGEST,
    "walk": strategies.STRONGEST,
    "ranges": strategies.STRONGEST,
    "duality": strategies.STRONGEST,
    "replies": strategies.REPLIES,
    "cuts": strategies.CUTS,
    "duality_and_cuts": strategies.STRONGEST_WITH_CUTS,
    "hulls_and_cuts": strategies.STRONGEST_WITH_CUTS,
}
TECHNIQUES = (*ALONE, "race", "narrowing")
ALONE["interdiction"] = strategies.INTERDICTION  # it has models of its own


def force(monkeypatch, technique):
    """Make it the only strategy, so that no other can hide its faults. The race runs them all."""
    monkeypatch.setattr(reduction, "RULES", ())  # which could solve a tiny model away
    monkeypatch.setattr(parts, "FEWEST_TERMS", math.inf)
    monkeypatch.setattr(structure, "PRODUCTS_PER_PAIR", 1e9)
    if technique == "narrowing":
        monkeypatch.setattr(structure, "BLOCKS_PER_VARIABLE", 0.1)
        monkeypatch.setattr(narrowing, "NARROWEST", 0.05)
        monkeypatch.setattr(proof, "_patience", lambda _: 0.0)
        return
    if technique == "race":
        monkeypatch.setattr(proof, "PATIENCE", 0)
        monkeypatch.setattr(race, "FIRST_TURN", 2.0)
        for name in ("CUTS", "STRONGEST_WITH_CUTS"):
            monkeypatch.setattr(strategies, name, replace(getattr(strategies, name), delay=0))
        return
    monkeypatch.setattr(structure, "MIN_BLOCKS", math.inf if "duality" in technique else 1)
    if "hulls" in technique or technique in ("walk", "ranges"):
        monkeypatch.setattr(structure.Structure, "opposed", None)
    if technique == "walk":
        monkeypatch.setattr(pieces, "MAX_MAIN_ROWS", -1)
    if technique == "ranges":
        monkeypatch.setattr(hulls, "SHARED", 1)
        monkeypatch.setattr(ranges, "MIXED_BLOCKS", 1)
        monkeypatch.setattr(ranges, "NARROWEST", 0.4)
    chosen, plain = ALONE[technique], strategies.PLAIN

    def plan(follower, found):
        unsuited = technique == "replies" and not found.has_whole_links
        return (plain if unsuited else chosen).plan(follower, found)

    monkeypatch.setattr(proof, "_patience", lambda _: math.inf)
    monkeypatch.setattr(strategies, "PLAIN", strategies.Strategy(plan))


def assert_no_optimum_is_removed(model, thetas, optima):
    """Search without ever taking a point. Some leaf must then keep each known optimum.

    `optima` holds the leader's value at each θ, or None. Heuristics can hide a wrong cut or
    branch from a test of the final answer, but not from this one.
    """
    problem, thetas = Problem.from_table(model._table()), np.array(thetas, dtype=float)
    follower = follower_of(KKT.from_problem(problem), thetas, Budget())
    incumbents = follower.incumbents
    incumbents.offer = lambda *_: False
    zero = problem.leader_objective(np.zeros(len(thetas)), thetas)
    unit = 1 / problem.scale.row[0]
    costs = (np.array([np.nan if v is None else float(v) for v in optima]) - zero) / unit
    margin = 1e-6 * (1 + np.abs(costs))
    incumbents.goal[:] = np.where(np.isnan(costs), -np.inf, costs + 100 * margin)
    proof.prove(follower)
    assert not (incumbents.bound > costs + margin).any(), (model.name, incumbents.bound, costs)

"""Propagate bounds between the two LPs: one side of a pair that is surely positive settles it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from greymilp.arrays import Flags, Floats
from greymilp.budget import Budget
from greymilp.lp import propagation
from greymilp.lp.propagation import Equations
from greymilp.reductions.kkt import KKT
from greymilp.relaxation.relaxation import LOWER, UPPER, Relaxation
from greymilp.tolerances import CLEAR

ROUNDS = 30
DUST = 10 * CLEAR


@dataclass(frozen=True, eq=False)
class Limits:
    """What every bilevel point keeps, with some of its multipliers."""

    primal: Floats  # lower and upper bounds on w
    dual: Floats  # the same on the multipliers
    tight: Flags  # the pairs whose slack is zero
    idle: Flags  # those whose multiplier is

    @classmethod
    def declared(cls, kkt: KKT) -> Limits:
        nothing = np.zeros(kkt.pairs, dtype=np.bool_)
        dual = np.array([kkt.dual.lower, kkt.dual.upper])
        return cls(
            np.array([kkt.primal.lower, kkt.primal.upper]),
            dual[:, : kkt.dual.columns],
            nothing,
            nothing,
        )

    def without_dust(self, kkt: KKT) -> Limits:
        """Widen derived bounds that are only rounding error, which would make tiny coefficients."""
        declared, widened = Limits.declared(kkt), []
        for bounds, own in ((self.primal, declared.primal), (self.dual, declared.dual)):
            outwards = np.array([np.minimum(bounds[0], 0.0), np.maximum(bounds[1], 0.0)])
            wide = np.clip(np.sign(outwards) * DUST, own[0], own[1])
            widened.append(np.where(np.abs(bounds) < DUST, wide, bounds))
        return dataclasses.replace(self, primal=widened[0], dual=widened[1])

    def slacks(self, kkt: KKT) -> Floats:
        """Return the least and the largest slack of each pair."""
        return _slack_ranges(kkt, self.primal)


def find_limits(
    kkt: KKT, multipliers: tuple[Floats, Floats], thetas: Floats, budget: Budget
) -> Limits:
    pairs, count = kkt.pairs, kkt.dual.columns
    rows, stationarity = Equations.of(kkt.primal, thetas), Equations.of(kkt.dual, thetas)
    dual = np.array([kkt.dual.lower, kkt.dual.upper])
    # Bounds that cross mean no multipliers at all, which the tree will prove.
    dual[:, :count] = multipliers[LOWER], np.maximum(multipliers[LOWER], multipliers[UPPER])
    ties = None if kkt.prices is None else kkt.prices.multipliers
    known = dataclasses.replace(Limits.declared(kkt), dual=dual, idle=dual[UPPER, :pairs] == 0)
    for _ in range(ROUNDS):
        budget.check()
        primal, dual = known.primal.copy(), known.dual.copy()
        rows.narrow(*primal)
        propagation.round_inwards(primal[LOWER], primal[UPPER], kkt.integers, kkt.steps)
        if ties is None:
            stationarity.narrow(*dual)
        else:
            primal[LOWER, ties] = dual[LOWER, :count] = np.maximum(
                primal[LOWER, ties], dual[LOWER, :count]
            )
            primal[UPPER, ties] = dual[UPPER, :count] = np.minimum(
                primal[UPPER, ties], dual[UPPER, :count]
            )
        tight = known.tight | (dual[LOWER, :pairs] > CLEAR * (1 + kkt.cost_sizes.max(initial=0)))
        least = _slack_ranges(kkt, primal)[LOWER]
        idle = known.idle | (least > CLEAR * (1 + np.abs(kkt.limit[:pairs])))
        idle |= dual[UPPER, :pairs] == 0
        dual[UPPER, :pairs][idle] = 0.0
        if ties is not None:
            primal[UPPER, ties[:pairs][idle]] = 0.0
        np.maximum.at(primal[LOWER], kkt.entry[:pairs][tight], kkt.limit[:pairs][tight])
        np.minimum.at(primal[UPPER], kkt.entry[:pairs][tight], kkt.limit[:pairs][tight])
        if propagation.crossed(*primal).any() or propagation.crossed(*dual).any():
            break  # there is no point, which the tree will prove with a certificate
        before, known = known, Limits(np.sort(primal, axis=0), np.sort(dual, axis=0), tight, idle)
        if not (
            propagation.gained(before.primal, *primal) or propagation.gained(before.dual, *dual)
        ):
            break
    return dataclasses.replace(known, dual=known.dual[:, :count]).without_dust(kkt)


def presolved(kkt: KKT, limits: Limits) -> Relaxation:
    """Return the system with its settled pairs held, and its integers' ranges narrowed."""
    lp, pairs = kkt.primal, kkt.pairs
    lower, upper, dual_upper = lp.lower.copy(), lp.upper.copy(), kkt.dual.upper.copy()
    settled = kkt.entry[:pairs][limits.tight]
    lower[settled] = upper[settled] = kkt.limit[:pairs][limits.tight]
    lower[kkt.integers], upper[kkt.integers] = limits.primal[:, kkt.integers]
    dual_upper[:pairs][limits.idle] = 0.0
    if kkt.prices is not None:
        upper[kkt.prices.multipliers[:pairs][limits.idle]] = 0.0
    relaxation = Relaxation.plain(
        dataclasses.replace(
            kkt,
            primal=dataclasses.replace(lp, lower=lower, upper=upper),
            dual=dataclasses.replace(kkt.dual, upper=dual_upper),
        )
    )
    relaxation.box[:] = limits.primal[:, : lp.columns]
    if (prices := kkt.prices) is None:
        return relaxation
    return dataclasses.replace(
        relaxation, multipliers=prices.multipliers, stationarity=prices.stationarity
    )


def _slack_ranges(kkt: KKT, bounds: Floats) -> Floats:
    pairs = slice(kkt.pairs)
    return np.sort(kkt.sign[pairs] * (bounds[:, kkt.entry[pairs]] - kkt.limit[pairs]), axis=0)

"""The LP that bounds a node, as the passes of this package leave it."""

from __future__ import annotations

from dataclasses import dataclass

from greymilp.problem.kkt import KKT


@dataclass(frozen=True, eq=False)
class Relaxation:
    """`kkt.primal` starts with the model's own columns and rows. What follows them is implied.

    Every bilevel point, at every θ that the relaxation was made for, extends to a point of it.
    """

    kkt: KKT

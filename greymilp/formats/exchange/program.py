"""A single-level program, as an MPS or LP file holds it."""

import math
from dataclasses import dataclass, field

INFINITY = 1e20  # MPS and LP files spell "no bound" as a number of this size or more


@dataclass(slots=True)
class Column:
    name: str
    lower: float = 0.0
    upper: float = math.inf
    integer: bool = False


@dataclass(slots=True)
class RangedRow:
    """lower <= Σ coefficient × column <= upper, keyed by the columns' positions."""

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    coefficients: dict[int, float] = field(default_factory=dict)


@dataclass(slots=True)
class Objective:
    costs: dict[int, float] = field(default_factory=dict)
    constant: float = 0.0
    maximize: bool = False

    def negated(self) -> "Objective":
        """Return the same preference, stated in the other sense."""
        costs = {column: -cost for column, cost in self.costs.items()}
        return Objective(costs, -self.constant, not self.maximize)


@dataclass
class Program:
    name: str = ""
    objective: Objective = field(default_factory=Objective)
    columns: list[Column] = field(default_factory=list)
    rows: list[RangedRow] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass
class FollowerPart:
    """What an AUX file adds: the follower's columns and rows by position, and its objective."""

    columns: list[int]
    rows: list[int]
    objective: Objective

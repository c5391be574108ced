"""A single-level program, as an MPS or LP file holds it."""

import math
from collections import Counter
from dataclasses import dataclass, field

from greymilp.errors import LimitError
from greymilp.limits import MAX_ROWS, MAX_TERMS, MAX_VARIABLES

INFINITY = 1e20  # MPS and LP files spell "no bound" as a number of this size or more
_MAX_DOUBTS = 5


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

    @classmethod
    def of(cls, name: str, sense: float, side: float, terms: dict[int, float]) -> "RangedRow":
        """Return the row that is <=, = or >= its side, as `sense` is -1, 0 or 1."""
        return cls(name, side if sense >= 0 else -math.inf, side if sense <= 0 else math.inf, terms)

    def one_side(self) -> tuple[str, float]:
        """Return the relation and the right-hand side of a row without a range."""
        if self.lower == -math.inf:
            return "<=", self.upper
        return "=" if self.lower == self.upper else ">=", self.lower


@dataclass(slots=True)
class Objective:
    costs: dict[int, float] = field(default_factory=dict)
    constant: float = 0.0
    maximize: bool = False

    def negated(self) -> "Objective":
        """Return the same preference, stated in the other sense."""
        costs = {column: -cost for column, cost in self.costs.items()}
        return Objective(costs, -self.constant, not self.maximize)

    def minimized(self) -> "Objective":
        return self.negated() if self.maximize else self


class Doubts:
    """The warnings about one file. Past the first few of a kind, they are only counted."""

    def __init__(self) -> None:
        self._shown: list[str] = []
        self._counts: Counter[str] = Counter()

    def add(self, line: int | None, message: str, advice: str) -> None:
        """`advice` is the same for all of a kind, so that many of one cannot hide another."""
        self._counts[advice] += 1
        if self._counts[advice] <= _MAX_DOUBTS:
            self._shown.append(f"{f'In line {line}: ' if line else ''}{message} {advice}")

    def add_stray(self, line: int, name: str) -> None:
        self.add(line, f"{name[:80]!r} is in no row and has no cost.", "Check its spelling.")

    def messages(self) -> list[str]:
        return self._shown + [
            f"{count - _MAX_DOUBTS:,} more like those that end in {advice!r} are not listed."
            for advice, count in self._counts.items()
            if count > _MAX_DOUBTS
        ]


@dataclass
class Program:
    name: str = ""
    objective: Objective = field(default_factory=Objective)
    columns: list[Column] = field(default_factory=list)
    rows: list[RangedRow] = field(default_factory=list)
    doubts: Doubts = field(default_factory=Doubts)


@dataclass
class FollowerPart:
    """What an AUX file adds: the follower's columns and rows by position, and its objective."""

    columns: list[int]
    rows: list[int]
    objective: Objective
    doubts: Doubts = field(default_factory=Doubts)


def check_size(columns: int, rows: int, terms: int) -> None:
    """Stop a reader as soon as its file cannot fit. The rows are those of both levels."""
    if rows > 2 * MAX_ROWS:
        raise LimitError(f"A level may have {MAX_ROWS:,} constraints at most.")
    if columns > MAX_VARIABLES or terms > MAX_TERMS:
        raise LimitError(f"A model may have {MAX_VARIABLES:,} variables and {MAX_TERMS:,} terms.")


def unused_name(name: str, taken: set[str]) -> str:
    """Return the name, lengthened until it is new, and mark it as taken."""
    while name in taken:
        name += "_"
    taken.add(name)
    return name

"""The kinds of term beyond a variable: a dual, a product, a parameter's, and a piece."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias, cast

from greymilp.errors import LimitError, ModelError
from greymilp.limits import MAX_NESTING, MAX_TERMS
from greymilp.modeling.pieces.shapes import Points, piece_value
from greymilp.modeling.text.terms import Spelling, number_text, sum_text
from greymilp.tolerances import net_sum

# How to rewrite a product that a model cannot hold.
OWN_VARIABLE = "give one factor a variable of its own, defined by an equality"


class Factor(Protocol):
    """What a product needs to know of a variable."""

    @property
    def name(self) -> str: ...
    @property
    def index(self) -> int: ...
    @property
    def role(self) -> str: ...
    @property
    def lower(self) -> float: ...
    @property
    def upper(self) -> float: ...
    @property
    def integer(self) -> bool: ...


class Quantity(Protocol):
    """What a term needs to know of a parameter."""

    @property
    def name(self) -> str: ...
    @property
    def index(self) -> int: ...


Subject: TypeAlias = "Factor | Price | Scaled | Piece"  # what a coefficient multiplies
Summand: TypeAlias = "tuple[Subject | None, float, float]"  # with its coefficient at θ = 0 and 1
Argument: TypeAlias = "tuple[Summand, ...]"
SHOWN_PARTS = 4  # of a piece's arguments, and of the terms of each


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Price:
    """The dual of a follower's row, or a product of two variables, duals or pieces.

    A dual stands first, as `row`, and a leader's variable before a follower's.
    """

    row: str | None
    variables: tuple[Factor | Price | Piece, ...] = ()  # with the second of two duals

    @property
    def is_product(self) -> bool:
        return bool(self.variables)

    @property
    def has_piece(self) -> bool:
        return bool(self.variables) and type(self.variables[-1]) is Piece

    @property
    def factors(self) -> tuple[Factor | Price | Piece, ...]:
        return self.variables if self.row is None else (Price(self.row), *self.variables)

    @property
    def rows(self) -> list[str]:
        """The rows whose duals it holds."""
        rows = [self.row, *(f.row for f in self.variables if type(f) is Price)]
        return [row for row in rows if row is not None]

    @property
    def indices(self) -> list[int]:
        """The indices of its variables. Here and in `rows`, `isinstance` would be far slower."""
        return [cast("Factor", f).index for f in self.variables if type(f) is not Price]

    @property
    def is_price_times_amount(self) -> bool:
        """Whether it is a dual times a variable, or a leader's variable times a follower's."""
        return len({_rank(factor)[0] for factor in self.factors}) == 2

    def __repr__(self) -> str:
        duals = [] if self.row is None else [dual_name(self.row)]
        return product_name(*duals, *map(repr, self.variables))


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Scaled:
    """A parameter alone, or times a variable or a price."""

    parameter: Quantity
    subject: Factor | Price | Piece | None = None

    def __repr__(self) -> str:
        return self.parameter.name + ("" if self.subject is None else f" * {self.subject!r}")


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Piece:
    """The `abs`, `maximum`, `minimum` or `piecewise` of some sums."""

    kind: str
    arguments: tuple[Argument, ...]
    points: Points = ()
    depth: int = field(init=False)  # of the pieces inside one another
    size: int = field(init=False)  # its terms, and those of each piece inside it

    def __post_init__(self) -> None:
        inner = [p for terms in self.arguments for s, _, _ in terms for p in _pieces_of(s)]
        depth = 1 + max((piece.depth for piece in inner), default=0)
        size = sum(map(len, self.arguments)) + sum(piece.size for piece in inner)
        if depth > MAX_NESTING or size > MAX_TERMS:
            raise LimitError(
                f"This {self.kind} holds others {depth} deep, with {size:,} terms. The limits are "
                f"{MAX_NESTING} and {MAX_TERMS:,}. Give an inner one a variable of its own."
            )
        object.__setattr__(self, "depth", depth)
        object.__setattr__(self, "size", size)

    def number(self) -> float | None:
        """Return the plain number that this is, if its arguments are nothing more."""
        if any(s is not None or a != b for terms in self.arguments for s, a, b in terms):
            return None
        sums = [net_sum([start for _, start, _ in terms]) for terms in self.arguments]
        return float(piece_value(self.kind, sums, self.points))

    def text(self, arguments: Sequence[str], spell: Spelling = number_text) -> str:
        lists = [
            f"[{', '.join(map(spell, numbers))}]" for numbers in zip(*self.points, strict=True)
        ]
        return f"{self.kind}({', '.join([*arguments, *lists])})"

    def __repr__(self) -> str:
        arguments = [short_text(terms, SHOWN_PARTS) for terms in self.arguments[:SHOWN_PARTS]]
        return self.text(arguments + ["…"] * (len(self.arguments) > SHOWN_PARTS))


def _pieces_of(subject: Subject | None) -> list[Piece]:
    subject = subject.subject if type(subject) is Scaled else subject
    factors = subject.variables if type(subject) is Price else (subject,)
    return [factor for factor in factors if type(factor) is Piece]


def short_text(terms: Sequence[Summand], most: int) -> str:
    text = sum_text(("" if s is None else repr(s), start, end) for s, start, end in terms[:most])
    return text + (" + …" if len(terms) > most else "")


def is_constant(subject: Subject | None) -> bool:
    """Whether no decision changes the term."""
    return subject is None or (type(subject) is Scaled and subject.subject is None)


def not_affine(first: str, second: str) -> str:
    return (
        f"The product of {first} and {second} is not linear in the parameters. Declare it as one "
        f"parameter, give one factor a plain number, or {OWN_VARIABLE}."
    )


def dual_name(row: str) -> str:
    return f"dual({row})"


def product_name(*names: str) -> str:
    return f"{names[0]}^2" if names[1:] == names[:1] else " * ".join(names)


def row_in(name: object) -> str | None:
    """Return the row that text such as "dual(balance)" names, or None."""
    match = re.fullmatch(r"dual\((.+)\)", name) if isinstance(name, str) else None
    return match[1] if match else None


def product(left: Subject, right: Subject) -> Price | Scaled:
    """Multiply two factors, or refuse a product that a model cannot hold."""
    if isinstance(right, Scaled):
        if isinstance(left, Scaled):
            names = (f"the parameter {factor.parameter.name!r}" for factor in (left, right))
            raise ModelError(not_affine(*names))
        return Scaled(right.parameter, _price(left, right.subject) if right.subject else left)
    if isinstance(left, Scaled):
        return Scaled(left.parameter, _price(left.subject, right) if left.subject else right)
    return _price(left, right)


def _price(left: Factor | Price | Piece, right: Factor | Price | Piece) -> Price:
    if any(isinstance(factor, Price) and factor.is_product for factor in (left, right)):
        raise ModelError(
            f"The product of variables {left!r} * {right!r} has more than two factors. Give two of "
            "them a variable of the leader's, defined by an equality among its constraints."
        )
    first, second = sorted((left, right), key=_rank)
    return Price(first.row, (second,)) if isinstance(first, Price) else Price(None, (first, second))


def _rank(factor: Factor | Price | Piece) -> tuple[int, str, int]:
    if isinstance(factor, Piece):
        return 3, "", 0
    if isinstance(factor, Price):
        return 0, factor.row or "", 0
    return 1 if factor.role == "leader" else 2, "", factor.index


def fault_in_a_followers_row(price: Price) -> str | None:
    """Name a product of two variables that no linear rows of the follower's can stand for."""
    variables = [factor for factor in price.factors if not isinstance(factor, Price | Piece)]
    fault = _fault(*variables) if len(variables) == 2 else None
    return fault and f"the product of variables {price!r}. {fault}"


def _fault(first: Factor, second: Factor) -> str | None:
    if second.role == "leader":  # which is a number to the follower
        return None
    if first.role == "follower":
        return (
            "The follower's constraints must be linear in its own variables. Move the term to its "
            "objective as a cost, or replace it by linear pieces."
        )
    if not (first.integer and first.lower >= 0 and first.upper <= 1):
        return (
            "In the follower's constraints, only a binary of the leader's may multiply its "
            f"variables. Make {first.name!r} binary, or write it as a sum of binaries times the "
            "values that it may take."
        )
    for side, bound in (("lower", second.lower), ("upper", second.upper)):
        if math.isinf(bound):
            return (
                f"To make that linear, {second.name!r} needs a plain number as its {side} bound. "
                "Give it one, and write a bound that is uncertain as a constraint."
            )
    return None

"""Variables, expressions and constraints that read as algebra, alone or many under one index.

They share a file since each makes the other: a term times an array is many, and their sum is one.
"""

from __future__ import annotations

import operator
import reprlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Literal, NoReturn, Self, cast

import numpy as np

from greymilp.errors import LimitError, ModelError
from greymilp.limits import MAX_TERMS
from greymilp.modeling import algebra, foreign
from greymilp.modeling.axes import Axes, Entries, is_many
from greymilp.modeling.checks import finite, is_number
from greymilp.modeling.labelled import Labelled
from greymilp.modeling.pieces.shapes import Points
from greymilp.modeling.prices import (
    OWN_VARIABLE,
    Argument,
    Piece,
    Price,
    Scaled,
    Subject,
    is_constant,
    not_affine,
    product,
    short_text,
)

Role = Literal["leader", "follower"]
Relation = Literal["<=", ">=", "="]
REVERSED: dict[Relation, Relation] = {"<=": ">=", ">=": "<=", "=": "="}
_COMPARISONS = {"<=": operator.le, ">=": operator.ge, "=": operator.eq}
_UFUNCS = {np.absolute: "abs", np.fabs: "abs", np.maximum: "maximum", np.minimum: "minimum"}
_EXTREMA = {np.max: "maximum", np.amax: "maximum", np.min: "minimum", np.amin: "minimum"}
SHOWN_TERMS = 8
OTHER_POWERS = (
    "Only squares are supported. Replace it by gm.piecewise, or build a whole power from "
    "products, each with a variable of the leader's that an equality defines."
)


class _Operand:
    """What one term and a collection of them have in common."""

    __slots__ = ()
    __pandas_priority__ = foreign.PANDAS_PRIORITY

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        if ufunc in _UFUNCS and method == "__call__" and not kwargs:
            return entry_by_entry(partial(piece_of, _UFUNCS[ufunc]), inputs)
        return foreign.apply_ufunc(self, ufunc, method, *inputs, **kwargs)

    def __matmul__(self, other: Any) -> Any:
        return _one_or_many(*algebra.matrix_product(self, other, total))

    def __rmatmul__(self, other: Any) -> Any:
        return _one_or_many(*algebra.matrix_product(other, self, total))

    def __pos__(self) -> Self:
        return self

    def __rpow__(self, other: float) -> NoReturn:
        _refuse_nonlinear(f"A power with the exponent {self!r}", self)

    def __abs__(self) -> Any:
        return entry_by_entry(partial(piece_of, "abs"), [self])

    def __float__(self) -> NoReturn:
        foreign.refuse_number(self)


class Linear(_Operand):
    """The operators of everything that can stand in a linear expression."""

    __slots__ = ()
    __class__ = property(foreign.class_unless_pulp_asks)
    _is_array = False  # True only for a Grey of arrays

    def as_expression(self) -> Expression:
        raise NotImplementedError

    def __add__(self, other: Any) -> Any:
        if self._is_array or is_many(other):
            return _entrywise(operator.add, self, other)
        return self.as_expression().plus(to_expression(other))

    def __radd__(self, other: Any) -> Any:
        if self._is_array or is_many(other):
            return _entrywise(operator.add, other, self)
        return to_expression(other).plus(self.as_expression())

    def __sub__(self, other: Any) -> Any:
        if self._is_array or is_many(other):
            return _entrywise(operator.sub, self, other)
        return self.as_expression().plus(to_expression(other).scaled(-1.0))

    def __rsub__(self, other: Any) -> Any:
        if self._is_array or is_many(other):
            return _entrywise(operator.sub, other, self)
        return to_expression(other).plus(self.as_expression().scaled(-1.0))

    def __mul__(self, other: Any) -> Any:
        if self._is_array or is_many(other):
            return _entrywise(operator.mul, self, other)
        if isinstance(other, Linear):
            return self.as_expression().times(other.as_expression())
        return self.as_expression().scaled(finite(other, "A coefficient"))

    def __rmul__(self, other: Any) -> Any:
        return self * other

    def __truediv__(self, other: Any) -> Any:
        if is_many(other):
            return _entrywise(operator.truediv, self, other)
        if isinstance(other, Linear):
            _refuse_nonlinear(f"Division by {other!r}", other)
        divisor = finite(other, "A divisor")
        if divisor == 0:
            raise ModelError(f"{self!r} is divided by zero. Check the divisor.")
        return self * (1 / divisor)

    def __rtruediv__(self, other: float) -> NoReturn:
        _refuse_nonlinear(f"Division by {self!r}", self)

    def __pow__(self, other: Any) -> Any:
        if self._is_array or is_many(other):
            return _entrywise(operator.pow, self, other)
        if not (is_number(other) and other in (0, 1, 2)):
            _refuse_nonlinear(f"The power ({self!r}) ** {other!r}", self, OTHER_POWERS)
        base = self.as_expression()
        return base.times(base) if other == 2 else base if other == 1 else to_expression(1)

    def __neg__(self) -> Any:
        return self * -1.0

    def __le__(self, other: Any) -> Any:
        return self._compare(other, "<=")

    def __ge__(self, other: Any) -> Any:
        return self._compare(other, ">=")

    def __eq__(self, other: object) -> Any:
        # A list or a dict is left out, so that it is simply unequal to a variable.
        if not (isinstance(other, Linear) or is_number(other) or getattr(other, "ndim", False)):
            return NotImplemented
        if type(self) in _NAMED and type(other) in _NAMED:
            return Constraint(self._compare(other, "=").expression, "=", self is other)
        return self._compare(other, "=")

    def _compare(self, other: object, relation: Relation) -> Any:
        if self._is_array or is_many(other):
            return _entrywise(_COMPARISONS[relation], self, other)
        left, right = self.as_expression(), to_expression(other)
        if left.is_constant and not right.is_constant:  # as Python turns 80 <= y round
            return Constraint(right - left, REVERSED[relation])
        return Constraint(left - right, relation)

    def __ne__(self, other: object) -> Any:
        if isinstance(other, Expression) or is_number(other):
            raise ModelError("'!=' cannot be a constraint. Use <=, >= or ==.")
        return self is not other

    def __lt__(self, other: object) -> NoReturn:
        raise ModelError(
            "A strict inequality (< or >) cannot be a constraint. Use <= or >=. In place of "
            "Python's max and min, which compare in this way, use gm.maximum and gm.minimum."
        )

    __gt__ = __lt__
    __hash__ = object.__hash__


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Variable(Linear):
    """A decision of one level, made by `add_variable`. A missing bound is infinite."""

    name: str
    lower: float
    upper: float
    integer: bool
    index: int  # its place among the model's variables, in order of creation
    owner: object  # a token of the model and its copies
    role: Role
    recourse: ClassVar[bool] = False

    def as_expression(self) -> Expression:
        return Expression([self, 1.0, 1.0], self.owner)

    def __repr__(self) -> str:
        return self.name


class RecourseVariable(Variable):
    """A variable of the leader's that is chosen once the parameters and the reply are known."""

    __slots__ = ()
    recourse = True


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Parameter(Linear):
    """An uncertain number with a name, made by `add_parameter`. It has one value in all places."""

    name: str
    low: float
    high: float
    stated: float | None  # the nominal value, if one was given
    index: int  # its place among the model's parameters
    owner: object
    integer: ClassVar[bool] = False

    @property
    def nominal(self) -> float:
        middle = (self.low + self.high) // 2 if self.integer else (self.low + self.high) / 2
        return middle if self.stated is None else self.stated

    def as_expression(self) -> Expression:
        return Expression([Scaled(self), 1.0, 1.0], self.owner)

    def __repr__(self) -> str:
        return self.name


class WholeParameter(Parameter):
    """A parameter that takes only whole values."""

    __slots__ = ()
    integer = True


_NAMED = (Variable, RecourseVariable, Parameter, WholeParameter)


class Expression(Linear):
    """A sum of terms, each a subject (None for a constant) and its coefficient at θ = 0 and 1.

    An expression sees only the first `_size` entries of a flat list, so a sum may append to its
    left operand's list without changing that operand. That makes `sum` linear in time.
    """

    __slots__ = ("_flat", "_size", "owner")

    def __init__(self, flat: list[Any], owner: object = None) -> None:
        self._flat = flat
        self._size = len(flat)
        self.owner = owner

    def as_expression(self) -> Expression:
        return self

    @property
    def is_constant(self) -> bool:
        """Whether it holds only numbers, grey numbers and parameters."""
        if self.owner is None or (self._size and type(self._flat[0]) is Variable):
            return self.owner is None  # the usual cases, at once
        return all(map(is_constant, self._flat[0 : self._size : 3]))

    def parts(self) -> tuple[list[Subject | None], list[float], list[float]]:
        flat, size = self._flat, self._size
        return flat[0:size:3], flat[1:size:3], flat[2:size:3]

    def terms(self) -> Iterator[tuple[Subject | None, float, float]]:
        return zip(*self.parts(), strict=True)

    def _shared_owner(self, other: Expression) -> object:
        owner = other.owner if self.owner is None else self.owner
        if other.owner is not None and other.owner is not owner:
            raise ModelError(
                f"'{self!r}' and '{other!r}' hold variables or parameters of different models. "
                "Take all from one model, with model.variable(name) or model.parameter(name)."
            )
        return owner

    def plus(self, other: Expression) -> Expression:
        owner = self._shared_owner(other)
        if other._size > self._size + 300:  # keeps `total = term + total` linear too
            return other.plus(self)
        flat, added = self._flat, other._flat[: other._size]
        if len(flat) == self._size:
            flat.extend(added)
            total = Expression(flat, owner)
            if total._size == self._size + other._size:  # no other thread appended meanwhile
                return total
        return Expression(flat[: self._size] + added, owner)

    def scaled(self, factor: float) -> Expression:
        flat = self._flat[: self._size]
        for place in range(0, self._size, 3):
            flat[place + 1] *= factor
            flat[place + 2] *= factor
        return Expression(flat, self.owner)

    def times(self, other: Expression) -> Expression:
        owner = self._shared_owner(other)
        if self._size * other._size > 9 * MAX_TERMS:
            raise LimitError(
                f"({self!r}) * ({other!r}) has over {MAX_TERMS:,} terms. Give one of the sums a "
                "variable of its own."
            )
        flat: list[Any] = []
        for left, left_start, left_end in self.terms():
            for right, right_start, right_end in other.terms():
                if left_start != left_end and right_start != right_end:
                    raise ModelError(
                        f"({self!r}) * ({other!r}) multiplies two grey numbers, which is not "
                        f"linear in θ. Write the product as one Grey(low, high), or {OWN_VARIABLE}."
                    )
                start, end = left_start * right_start, left_end * right_end
                if left is None or right is None:
                    subject = right if left is None else left
                elif start or end:
                    subject = product(left, right)
                else:
                    continue
                if type(subject) is Scaled and start != end:
                    parameter = f"the parameter {subject.parameter.name!r}"
                    raise ModelError(
                        f"In ({self!r}) * ({other!r}): {not_affine(parameter, 'a Grey')}"
                    )
                flat += subject, start, end
        return Expression(flat, owner)

    def __repr__(self) -> str:
        first = Expression(self._flat[: min(self._size, 3 * SHOWN_TERMS + 3)])
        return short_text(list(first.terms()), SHOWN_TERMS)


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """`expression relation 0`, made by comparing expressions."""

    expression: Expression
    relation: Relation
    same_variable: bool | None = None  # lets `x in [y, x]` work

    def __bool__(self) -> bool:
        if self.same_variable is None:
            raise ModelError(
                f"The constraint '{self!r}' is neither true nor false. A chain such as "
                "0 <= x <= 1 would lose a side: write two constraints, or use lower= and upper=. "
                "Nor can max, min or if compare expressions, or NumPy and pandas compare arrays "
                "of them: use gm.maximum and gm.minimum, take x from add_variables, and for a "
                "DataFrame A write x @ A.T <= b."
            )
        return self.same_variable

    def __le__(self, other: object) -> NoReturn:
        raise ModelError(f"'{self!r}' already has a relation. Write two constraints.")

    __ge__ = __le__

    def __repr__(self) -> str:
        return f"{self.expression!r} {self.relation} 0"


def _operator(function: Callable[[Any, Any], Any], reflected: bool = False) -> Any:
    def method(self: Indexed, other: Any) -> Any:
        return _entrywise(function, *((other, self) if reflected else (self, other)))

    return method


class Indexed(Labelled, _Operand):
    """An array of variables, expressions or constraints, which `add_variables` starts.

    Operators work entry by entry, and `@` multiplies by a matrix. Two labelled operands are paired
    by key, and any others by position. Like a pandas Series, it iterates over its entries.

    It takes `x[0]`, `x[1:]`, `x[:, 1]`, `x["a", :]`, `x[["a", "b"]]` and masks. Shapes follow
    NumPy, but only one operand may be repeated. Other NumPy functions and pandas methods work by
    position, and warn where keys would be lost: write `frame * x`, and `pd.Series(dict(x))`.

    >>> from greymilp import Model
    >>> x = Model().leader.add_variables("x", ["a", "b"])
    >>> x["b"], x @ {"b": 3, "a": 2}
    (x[b], 2 x[a] + 3 x[b])
    """

    __slots__ = ()

    def sum(self, axis: int | None = None) -> Any:
        """Add up all entries, or those along one axis."""
        return along_axis(total, self, axis)

    def mean(self, axis: int | None = None) -> Any:
        """Average all entries, or those along one axis."""
        return along_axis(_mean, self, axis)

    def __contains__(self, key: Any) -> bool:
        if isinstance(key, _NAMED):
            return any(entry is key for entry in self._entries.flat)
        return super().__contains__(key)

    __add__, __radd__ = _operator(operator.add), _operator(operator.add, True)
    __sub__, __rsub__ = _operator(operator.sub), _operator(operator.sub, True)
    __mul__, __rmul__ = _operator(operator.mul), _operator(operator.mul, True)
    __truediv__, __rtruediv__ = _operator(operator.truediv), _operator(operator.truediv, True)
    __le__, __ge__, __eq__ = (_operator(f) for f in (operator.le, operator.ge, operator.eq))
    __lt__, __gt__, __pow__ = (_operator(f) for f in (operator.lt, operator.gt, operator.pow))
    __hash__ = object.__hash__

    def __ne__(self, other: object) -> NoReturn:
        raise ModelError("'!=' cannot be a constraint. Use <=, >= or ==.")

    def __neg__(self) -> Any:
        return self * -1.0

    def __bool__(self) -> NoReturn:
        raise ModelError(
            f"{self!r} is neither true nor false. A chain such as 0 <= x <= 1 would lose a side: "
            "call add_constraints for each, or use lower= and upper=."
        )

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is np.dot and len(args) == 2 and not kwargs:
            return _one_or_many(*algebra.matrix_product(args[0], args[1], total))
        if function in (np.sum, np.mean) and args and set(kwargs) <= {"axis"}:
            return getattr(self, function.__name__)(*args[1:], **kwargs)
        if function in _EXTREMA and len(args) in (1, 2) and set(kwargs) <= {"axis"}:
            return along_axis(partial(piece_of, _EXTREMA[function]), *args, **kwargs)
        result = foreign.call_by_position(function, args, kwargs)
        is_ours = isinstance(result, np.ndarray) and result.dtype == np.object_ and result.ndim
        return Indexed(result) if is_ours else result


def name_of(key: Any) -> Any:
    """Return the name of a variable, ours or PuLP's, and any other key as it is."""
    return getattr(key, "name", key)


def price_of(key: object) -> Price | None:
    """Return the dual or the product that an expression is, if it is nothing more."""
    if isinstance(key, Expression) and key._size == 3:
        subject, start, end = next(key.terms())
        if isinstance(subject, Price) and start == end == 1:
            return subject
    return None


def total(parts: Iterable[object]) -> Expression:
    result = Expression([])
    for part in parts:
        result = result.plus(to_expression(part))
    return result


def _mean(parts: Sequence[object]) -> Any:
    if not parts:
        raise ModelError("A collection without entries has no mean. Check its index or its mask.")
    return total(parts) / len(parts)


def piece_of(kind: str, arguments: Sequence[object], points: Points = ()) -> Expression | float:
    """Return the `Piece` of these arguments, or its value if they are plain numbers."""
    if not arguments:
        raise ModelError(f"{kind} has nothing to compare. Give it at least one term.")
    sums = list(map(to_expression, arguments))
    parts = [tuple(term for term in each.terms() if any(term[1:])) for each in sums]
    if kind in ("maximum", "minimum"):  # so that a running maximum is one piece, however long
        parts = [own for terms in parts for own in _compared(kind, terms)]
    piece = Piece(kind, tuple(parts), points)
    if (number := piece.number()) is not None:
        return number
    if len(sums) == 1 and kind in ("maximum", "minimum"):
        return sums[0]
    return Expression([piece, 1.0, 1.0], total(sums).owner)  # which refuses two models


def _compared(kind: str, terms: Argument) -> tuple[Argument, ...]:
    """Return the arguments of a sum that is just a piece of this kind, or else the sum."""
    subject, start, end = terms[0] if len(terms) == 1 else (None, 0.0, 0.0)
    is_same = isinstance(subject, Piece) and (subject.kind, start, end) == (kind, 1, 1)
    return cast(Piece, subject).arguments if is_same else (terms,)


def along_axis(function: Callable[[list[Any]], Any], many: Indexed, axis: int | None = None) -> Any:
    """Apply a function to the list of all entries, or to each line along one axis."""
    return _one_or_many(*algebra.along_axis(function, many, axis))


def entry_by_entry(function: Callable[[list[Any]], Any], operands: Sequence[Any]) -> Any:
    """Apply a function to the list of some operands, or of their entries in each place."""
    if not any(map(is_many, operands)):
        return function(
            [each.item() if isinstance(each, np.ndarray) else each for each in operands]
        )
    return _one_or_many(*algebra.gathered(function, operands))


def _one_or_many(entries: Entries, axes: Axes) -> Any:
    return Indexed(entries, axes) if axes else entries.item()


def _entrywise(function: Callable[[Any, Any], Any], left: object, right: object) -> Any:
    return _one_or_many(*algebra.entrywise(function, left, right))


def to_expression(value: object) -> Expression:
    if isinstance(value, Linear):
        return value.as_expression()
    if not is_number(value):
        advice = (
            "It has many entries: pick one, or add them up with .sum() or @."
            if is_many(value)
            else "Use numbers, Grey(low, high) and variables."
        )
        raise ModelError(f"{reprlib.repr(value)} cannot stand in a linear expression. {advice}")
    number = finite(value, "A constant")
    return Expression([None, number, number] if number else [])


def _refuse_nonlinear(what: str, operand: object = None, advice: str = "") -> NoReturn:
    if isinstance(operand, Parameter | Expression):
        expression = operand.as_expression()
        if expression.owner is not None and expression.is_constant:
            raise ModelError(
                f"{what} is not linear in the parameters. Declare the result, such as the inverse, "
                "as a parameter of its own."
            )
    advice = advice or "Multiply variables by numbers, Grey numbers or one other variable only."
    raise ModelError(f"{what} is not linear. {advice}")

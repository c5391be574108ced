"""What the two levels of a model share: variables, parameters and a number for each term."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple, cast

from greymilp.errors import ModelError, suggestion
from greymilp.modeling.expression import Expression, Parameter, Variable
from greymilp.modeling.pieces.shapes import Points
from greymilp.modeling.prices import Piece, Price, Scaled, Subject, product
from greymilp.modeling.terms import CONSTANT, Row, Terms

PRODUCT = "*"


class Definition(NamedTuple):
    """A `Piece`, or with the kind `PRODUCT` a product of two factors of which one is a piece."""

    kind: str
    arguments: tuple[Terms, ...]
    points: Points = ()


@dataclass(eq=False)
class Registry:
    """In `Terms`, variables count up from 0, and the rest down from below `CONSTANT`."""

    token: object = field(default_factory=object)  # shared with the model's copies
    variables: dict[str, Variable] = field(default_factory=dict)
    term_count: int = 0
    prices: dict[int, Price] = field(default_factory=dict)  # some may no longer be in use
    parameters: dict[str, Parameter] = field(default_factory=dict)
    # Each is a parameter times the variable, price or constant of that index.
    scaled: dict[int, tuple[Parameter, int]] = field(default_factory=dict)
    assumptions: dict[str, Row] = field(default_factory=dict)
    inside: dict[str, float] = field(default_factory=dict)  # meets them, with nominal values
    settled: dict[str, float] = field(default_factory=dict)  # parameters that `at` made numbers
    _indices: dict[tuple[Any, ...], int] = field(default_factory=dict)
    recourse: dict[int, Variable] = field(default_factory=dict)  # by index
    pieces: dict[int, Definition] = field(default_factory=dict)  # some may no longer be in use
    # The least and the greatest value that scenarios give a parameter, by its name.
    reach: dict[str, tuple[float, float]] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Registry()) | state)  # an older release's pickle has less

    def extended(self) -> Registry:
        """Return a registry with the same indices, to which a rewriting may add."""
        twin = copy(self)
        for name in ("variables", "prices", "scaled", "_indices", "recourse"):
            setattr(twin, name, dict(getattr(self, name)))
        return twin

    @property
    def size(self) -> int:
        """The length of an array that `Terms.variable` can index."""
        return len(self.variables) + len(self._indices) + 1

    def reach_of(self, parameter: Parameter) -> tuple[float, float]:
        """Return the range of values for which a rewriting must hold."""
        low, high = self.reach.get(parameter.name, (parameter.low, parameter.high))
        return min(low, parameter.low), max(high, parameter.high)

    def variable(self, name: str) -> Variable:
        known = self.variables
        if not isinstance(name, str) or name not in known:
            raise ModelError(f"The model has no variable {name!r}.{suggestion(name, known)}")
        return known[name]

    def parameter(self, name: str) -> Parameter:
        known = self.parameters
        if not isinstance(name, str) or name not in known:
            advice = suggestion(name, known) or " Declare it with add_parameter."
            if isinstance(name, str) and name in self.variables:
                advice = " That is a variable, which model.fix gives a value."
            elif isinstance(name, str) and name in self.settled:
                advice = " It has become a number, so start from the model that had it."
            raise ModelError(f"The model has no parameter {name!r}.{advice}")
        return known[name]

    def index_of(self, subject: Subject | None) -> int:
        if isinstance(subject, Scaled):
            parameter = self.parameter(subject.parameter.name)
            return self.scaled_index(parameter, self.index_of(subject.subject))
        if isinstance(subject, Piece):
            sums = (Expression([*chain.from_iterable(terms)]) for terms in subject.arguments)
            arguments = tuple(self.terms_of(each, f"a term of {subject.kind}") for each in sums)
            return self.define(Definition(subject.kind, arguments, subject.points))
        if not isinstance(subject, Price):
            return CONSTANT if subject is None else self.variable(subject.name).index
        if subject.has_piece:
            factors = subject.factors
            terms = {id(f): Terms.crisp({self.index_of(f): 1.0}, 0.0, "") for f in factors}
            return self.define(Definition(PRODUCT, tuple(terms[id(f)] for f in factors)))
        known, factors = self.variables, cast("tuple[Variable, ...]", subject.variables)
        if any(not isinstance(f, Price) and known.get(f.name) is not f for f in factors):
            return self.index_of(self.own(subject))  # of a copy, or of the original
        others = (f.row if isinstance(f, Price) else f.index for f in factors)
        index = self._index((subject.row, *others))
        self.prices.setdefault(index, subject)
        return index

    def define(self, piece: Definition) -> int:
        """Register a piece. Equal ones are one, but each bare Grey is a number of its own."""
        is_grey = any((terms.start != terms.end).any() for terms in piece.arguments)
        sums = tuple(tuple(terms.each()) for terms in piece.arguments)
        index = self._index((piece.kind, piece.points, len(self._indices) if is_grey else sums))
        self.pieces.setdefault(index, piece)
        return index

    def pieces_in(self, sums: Iterable[Terms]) -> dict[int, Definition]:
        """Return the pieces that some sums hold at any depth, each after those inside it."""
        found, pending = set(), list(sums) if self.pieces else []
        while pending:
            indices = pending.pop().variable
            for index in map(self.unscaled, indices[indices < CONSTANT].tolist()):
                if index in self.pieces and index not in found:
                    found.add(index)
                    pending += self.pieces[index].arguments
        return {index: self.pieces[index] for index in sorted(found, reverse=True)}

    def scaled_index(self, parameter: Parameter, subject: int) -> int:
        index = self._index((parameter.index, subject))  # a price's key begins with no number
        self.scaled[index] = parameter, subject
        return index

    def _index(self, key: tuple[Any, ...]) -> int:
        return self._indices.setdefault(key, CONSTANT - 1 - len(self._indices))

    def terms_of(self, expression: Expression, place: str) -> Terms:
        subjects, start, end = expression.parts()
        if expression.owner is not None and expression.owner is not self.token:
            stranger = next((s for s in subjects if s is not None), expression)
            if isinstance(stranger, Variable | Scaled):
                named = stranger.parameter if isinstance(stranger, Scaled) else stranger
                kind, name = "variable" if named is stranger else "parameter", named.name
                raise ModelError(
                    f"The {kind} {name!r} in {place} belongs to another model. "
                    f"Use this model's own, for example model.{kind}({name!r})."
                )
            raise ModelError(
                f"{stranger!r} in {place} belongs to another model. Build it from this "
                "model's own, with model.variable(name) and model.follower.dual(name)."
            )
        if self.settled:
            subjects, start, end = self._with_settled(subjects, start, end)
        index_of, known = self.index_of, self.variables.get
        indices = [
            s.index if type(s) is Variable and known(s.name) is s else index_of(s) for s in subjects
        ]
        return Terms.collect(indices, start, end, place)

    def _with_settled(
        self, subjects: list[Subject | None], start: list[float], end: list[float]
    ) -> tuple[list[Subject | None], list[float], list[float]]:
        """Put in the number for each parameter of the original that this copy has settled."""
        for k, subject in enumerate(subjects):
            if isinstance(subject, Scaled) and (name := subject.parameter.name) in self.settled:
                value = self.settled[name]
                if name not in self.parameters:
                    subjects[k], start[k], end[k] = (
                        subject.subject,
                        value * start[k],
                        value * end[k],
                    )
        return subjects, start, end

    def expression_of(self, terms: Terms) -> Expression:
        subjects = self.subjects()
        flat = [part for index, *ends in terms.each() for part in (subjects[index], *ends)]
        return Expression(flat, self.token)

    def unscaled(self, index: int) -> int:
        """Return the index of a term without its parameter."""
        return self.scaled[index][1] if index in self.scaled else index

    def constants(self) -> set[int]:
        """Return the indices of the terms that hold no variable and no dual."""
        return {CONSTANT, *(i for i, (_, subject) in self.scaled.items() if subject == CONSTANT)}

    def require_constant(self, terms: Terms, place: str, advice: str) -> None:
        for index in map(self.unscaled, terms.variable.tolist()):
            if index != CONSTANT:
                other = "such function" if index in self.pieces else "variable"
                raise ModelError(
                    f"{place} holds {repr(self.subjects()[index])!r}, but can hold only "
                    f"parameters and numbers, and no {other}. {advice}"
                )

    def prices_in(self, terms: Terms) -> list[Price]:
        if not self.prices:
            return []
        indices = map(self.unscaled, terms.variable[terms.variable < CONSTANT].tolist())
        return [self.prices[index] for index in indices if index in self.prices]

    def recourse_in(self, terms: Terms) -> list[Variable]:
        if not self.recourse:
            return []
        indices = [*map(self.unscaled, terms.variable.tolist())]
        indices += [index for price in self.prices_in(terms) for index in price.indices]
        return [self.recourse[index] for index in indices if index in self.recourse]

    def parameters_in(self, terms: Terms) -> list[Parameter]:
        return [self.scaled[i][0] for i in terms.variable.tolist() if i in self.scaled]

    def own(self, price: Price) -> Subject:
        """Return this model's form of another's price, whose variables are matched by name."""
        factors = [
            f if isinstance(f, Price | Piece) else self.variable(f.name) for f in price.factors
        ]
        return product(*factors) if price.is_product else price

    def copy_price(self, price: Price, variables: Sequence[Variable]) -> int:
        """Register the price of a model whose variables are ours in the same order."""
        if len(indices := price.indices) < len(price.variables):  # a product of two duals
            return self.index_of(price)
        index = self._index((price.row, *indices))
        self.prices.setdefault(index, Price(price.row, tuple(variables[k] for k in indices)))
        return index

    def subjects(self) -> list[Subject | None]:
        """Return the list that `Terms.variable` indexes, from its end where that is negative."""
        below = range(CONSTANT - len(self._indices), CONSTANT + 1)
        subjects: list[Any] = [*self.variables.values(), *map(self.prices.get, below)]
        for index in sorted([*self.scaled, *self.pieces], reverse=True):  # the inner ones first
            if index in self.scaled:
                parameter, subject = self.scaled[index]
                subjects[index] = Scaled(parameter, subjects[subject])
                continue
            kind, arguments, points = self.pieces[index]
            sums = tuple(tuple((subjects[i], a, b) for i, a, b in t.each()) for t in arguments)
            if kind == PRODUCT:
                subjects[index] = product(*(terms[0][0] for terms in sums))
            else:
                subjects[index] = Piece(kind, sums, points)
        return subjects

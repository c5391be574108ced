"""Expression text to terms. The text is parsed, never evaluated."""

import re
from typing import NamedTuple, NoReturn

from greymilp.errors import FormatError, LimitError, ModelError, suggestion
from greymilp.limits import MAX_NESTING, MAX_TERMS
from greymilp.modeling.expression import OTHER_POWERS, REVERSED, Relation
from greymilp.modeling.prices import (
    OWN_VARIABLE,
    Argument,
    Price,
    Scaled,
    Subject,
    fault_in_a_followers_row,
    is_constant,
    not_affine,
    product,
)
from greymilp.modeling.registry import Registry
from greymilp.modeling.terms import CONSTANT, Row, Terms
from greymilp.modeling.text.calls import CALL, called
from greymilp.modeling.text.spelling import (
    EXPONENT,
    MANTISSA,
    NAME,
    NUMBER,
    Vocabulary,
    decimal_sum,
    plain,
    quoted,
    read_number,
)

_TOKEN = re.compile(
    rf"""\s*+(?:
        (?P<number>{MANTISSA}(?P<exponent>{EXPONENT})?)
      | (?P<name>{NAME.pattern})
      | (?P<quoted>`(?:[^`]|``)*+`)
      | (?P<interval>\[[^\[\]]*+\])
      | (?P<relation><=|>=|=<|=>|==|[=≤≥])
      | (?P<sign>\*\*|\S)
      | (?P<end>\Z)
    )""",
    re.VERBOSE,
)
_DUAL = re.compile(
    r"dual\s*+\(\s*+(?:`(?P<quoted>(?:[^`]|``)*+)`\s*+|(?P<bare>(?:[^()`]|\([^()`]*+\))*+))\)"
)
_END_OF_INTERVAL = rf"\s*+([+-]?)\s*+({NUMBER.pattern})\s*+"
_INTERVAL = re.compile(rf"\[{_END_OF_INTERVAL},{_END_OF_INTERVAL}\]")
_PASTED_NUMBER = re.compile(r"[–·][0-9]|\s*[×·]\s*10[-−–][0-9]")  # after 5–7, 2·5, 1.5×10-3
_COMMA_IN_NUMBER = re.compile(r"[0-9],[0-9]")
_RELATIONS: dict[str, Relation] = {
    **dict.fromkeys(("<=", "=<", "≤"), "<="),
    **dict.fromkeys((">=", "=>", "≥"), ">="),
    **dict.fromkeys(("=", "=="), "="),
}
_STRAY_SIGNS = {
    ",": "A comma stands outside an interval. Write a decimal comma as a point (1.5), leave out "
    "thousands separators, and put an interval in square brackets.",
    "[": "This '[' is not closed. Write an interval as [low, high].",
    "`": "This backtick is not closed. Write a quoted name as `name`.",
    "^": "Only a variable or a sum in brackets can have a power. Write a number as 1e6.",
    "!": "'!=' cannot be a constraint. Use <=, >= or =.",
    ":": "A name cannot stand before the expression. Make it the key in a table of constraints.",
    **dict.fromkeys("<>", "A strict inequality (< or >) cannot be a constraint. Use <= or >=."),
}
_PRODUCT = "A product of variables, or of sums, is not a linear term. Is a + or - missing?"
_TWO_NUMBERS = (
    "This comma may be a part of one number. Write that as 1.5 or 1500, or put a space after the "
    "comma between two arguments."
)
_NEEDS_FORMAT = " For {}, write format = {}."
_FORMATS_OF_PRODUCTS = " For a price in an objective write format = 2, and for any other product 3."
_ONLY_THE_FOLLOWERS = " Only the follower's constraints have duals."
_TWO_GREYS = (
    f"A product of two intervals is not linear in θ. Write it as one interval, or {OWN_VARIABLE}."
)


class Scope(NamedTuple):
    """What the text of one model may name."""

    registry: Registry
    names: Vocabulary  # of the variables and the parameters
    rows: Vocabulary | None  # the follower's, or None in a format without duals and products
    any_product: bool = False  # or else only a price times an amount, in an objective
    has_calls: bool = False  # such as abs(x)
    of_follower: bool = False  # whether the text is a constraint of the follower's


def needs_format_3(price: Price, in_constraint: bool) -> bool:
    return price.is_product and (in_constraint or not price.is_price_times_amount)


def parse_objective(text: str, scope: Scope, place: str) -> Terms:
    """Parse a sum of terms. `place` names it in errors."""
    parser = _Parser(text, scope, place, in_constraint=False)
    parser.read_sum(1.0)
    if parser.kind == "relation":
        parser.fail("An objective cannot hold a relation. Move this to the constraints.")
    return parser.finish()


def parse_bound(text: str, scope: Scope, place: str) -> Terms:
    """Parse a sum of numbers, intervals and parameters."""
    parser = _Parser(text, scope, place, in_constraint=False)
    parser.read_sum(1.0)
    return parser.finish()


def parse_constraint(text: str, scope: Scope, place: str) -> Row:
    """Parse two sums with a relation between them."""
    parser = _Parser(text, scope, place, in_constraint=True)
    parser.read_sum(1.0)
    if parser.kind == "end":
        parser.fail("The constraint has no relation. Add <=, >= or = and a right-hand side.")
    if parser.kind != "relation":
        parser.refuse_token("+, - or a relation")
    relation = _RELATIONS[parser.token]
    left_is_constant = parser.is_constant()
    parser.advance()
    parser.read_sum(-1.0)
    if parser.kind == "relation":
        parser.fail("This is a second relation. Write two constraints, or give variables bounds.")
    terms = parser.finish()
    if left_is_constant and not parser.is_constant():  # 80 <= y is y >= 80
        return Row(Terms(terms.variable, -terms.start, -terms.end), REVERSED[relation])
    return Row(terms, relation)


class _Parser:
    """Recursive descent with one token of lookahead."""

    def __init__(self, text: str, scope: Scope, place: str, in_constraint: bool) -> None:
        self.typed, self.text = text, plain(text)
        self.registry, self.vocabulary, self.rows, self.any_product = scope[:4]
        self.has_calls, self.of_follower = scope.has_calls, scope.of_follower
        self.place, self.in_constraint = place, in_constraint
        self.terms: list[tuple[Subject | None, float, float]] = []  # as in an Expression
        self.kind = self.token = ""
        self.at = self.stop = self.depth = 0
        self.advance()

    def advance(self) -> None:
        self.follows_number = self.kind == "number"
        match = _TOKEN.match(self.text, self.stop)
        assert match is not None
        assert match.lastgroup is not None
        self.kind = match.lastgroup
        self.at, self.stop = match.span(self.kind)
        if self.kind == "number" and match["exponent"]:
            self.stop = self._end_of_number(match.start("exponent"))
        self.token = self.text[self.at : self.stop].replace("**", "^", self.kind == "sign")

    def finish(self) -> Terms:
        if self.kind != "end":
            self.refuse_token("+ or -")
        index_of = self.registry.index_of
        return Terms.of([(index_of(s), start, end) for s, start, end in self.terms], self.place)

    def is_constant(self) -> bool:
        return all(is_constant(subject) for subject, _, _ in self.terms)

    def read_sum(self, side: float) -> None:
        while True:
            sign = side
            while self.token in ("+", "-"):
                sign = -sign if self.token == "-" else sign
                self.advance()
            self._read_term(sign)
            self._check_size(len(self.terms))
            if self.token not in ("+", "-"):
                return

    def _check_size(self, terms: int) -> None:
        if terms > MAX_TERMS:
            raise LimitError(f"In {self.place}: A model may have {MAX_TERMS:,} terms at most.")

    def _read_term(self, sign: float) -> None:
        """Read a product of coefficients, variables, duals and bracketed sums."""
        first, began = len(self.terms), self.at
        start = end = sign
        has_subject = has_star = False
        while True:
            factor_at, middle = self.at, len(self.terms)
            ends = self._read_factor()
            if ends is None:
                if self.token == "^":
                    self._square(middle)
                if has_subject:
                    self._multiply(first, middle, has_star, factor_at)
                has_subject, has_star = True, False
            elif ends[0] != ends[1] and start != end:
                self.fail(_TWO_GREYS, began)
            else:
                start, end = start * ends[0], end * ends[1]
            while self.token == "/":
                divisor = self._read_divisor()
                start, end = start / divisor, end / divisor
            if self.token == "*":
                has_star = True
                self.advance()
                if self.token == "-":
                    start, end = -start, -end
                    self.advance()
            elif self.kind not in ("name", "quoted") and self.token != "(":
                break
        if not has_subject:
            self.terms.append((None, 1.0, 1.0))
        for term, (subject, own_start, own_end) in enumerate(self.terms[first:], first):
            if start != end and own_start != own_end:
                self.fail(_TWO_GREYS, began)
            if type(subject) is Scaled and own_start * start != own_end * end:
                name = subject.parameter.name
                self.fail(not_affine(f"the parameter {name!r}", "an interval"), began)
            self.terms[term] = subject, own_start * start, own_end * end

    def _square(self, first: int) -> None:
        """Read an exponent, and square the sum that begins at the term `first`."""
        at, middle = self.at, len(self.terms)
        self.advance()
        if self.kind != "number" or self._value(self.token) != 2:
            self.fail(f"This power is not 2. {OTHER_POWERS}", at)
        self.advance()
        self.terms += self.terms[first:]
        self._multiply(first, middle, True, at)

    def _multiply(self, first: int, middle: int, has_star: bool, at: int) -> None:
        """Replace the sums that begin at the terms `first` and `middle` by their product."""
        if self.rows is None:
            self.fail(_PRODUCT + _FORMATS_OF_PRODUCTS, at)
        if not has_star:  # or else a forgotten + would silently make a product
            is_scaled = any(type(subject) is Scaled for subject, _, _ in self.terms[first:])
            kind = "with a parameter" if is_scaled else "of variables, or of sums,"
            self.fail(
                f"A product {kind} needs a * between its factors. Or is a + or - missing?", at
            )
        lefts, rights = self.terms[first:middle], self.terms[middle:]
        self._check_size(first + len(lefts) * len(rights))
        del self.terms[first:]
        for left, left_start, left_end in lefts:
            for right, right_start, right_end in rights:
                if left_start != left_end and right_start != right_end:
                    self.fail(_TWO_GREYS, at)
                subject = self._product(left, right, at) if left and right else left or right
                self.terms.append((subject, left_start * right_start, left_end * right_end))

    def _product(self, left: Subject, right: Subject, at: int) -> Subject:
        try:
            subject = product(left, right)
        except ModelError as error:
            self.fail(str(error), at)
        price = subject.subject if isinstance(subject, Scaled) else subject
        if not isinstance(price, Price) or price.has_piece:
            return subject
        if self.of_follower and (fault := fault_in_a_followers_row(price)):
            self.fail(f"This is {fault}", at)
        if needs_format_3(price, self.in_constraint) and not self.any_product:
            self.fail(
                "Format 2 has a product of variables only in an objective, as a price times an "
                "amount." + _NEEDS_FORMAT.format(repr(price), 3),
                at,
            )
        return subject

    def _read_factor(self) -> tuple[float, float] | None:
        """Return a coefficient's values at θ = 0 and 1, or append terms and return None."""
        if self.kind in ("number", "interval"):
            return self._read_coefficient()
        if self.token == "(":
            return self._read_brackets()
        if self.kind not in ("name", "quoted"):
            self.refuse_token("a number, an interval or a variable")
        if self.has_calls and (call := self._call()):
            return self._read_brackets(call)
        self.terms.append((self._dual() or self._variable(), 1.0, 1.0))
        self.advance()
        return None

    def _call(self) -> str | None:
        """If a call begins here, move on to its bracket and return the function's name."""
        if not (match := CALL.match(self.text, self.at)):
            return None
        # A declared name wins. abs((x)) has no other reading, so a call can always be written.
        is_name_alone = self.stop == match.end(1) and not match[2]
        if self.vocabulary.declares(self.typed[self.at : self.stop]) and not is_name_alone:
            return None
        self.stop = match.end(2)
        self.advance()
        return match[1]

    def _read_arguments(self, name: str, opened: int) -> None:
        """Read sums with commas between them, and append the terms that the call stands for."""
        first, arguments, lists = len(self.terms), list[Argument](), list[str]()
        while True:
            if name == "piecewise" and arguments and self.kind == "interval":
                lists.append(self.token)
                self.advance()
            else:
                self.read_sum(1.0)
                arguments.append(tuple(self.terms[first:]))
                del self.terms[first:]
            if self.token != ",":
                break
            if _COMMA_IN_NUMBER.match(self.text, self.at - 1) and self.follows_number:
                self.fail(_TWO_NUMBERS)
            self.advance()
        try:
            self.terms += called(name, arguments, lists)
        except FormatError as error:
            self.fail(str(error), opened)

    def _read_brackets(self, call: str | None = None) -> tuple[float, float] | None:
        first, opened = len(self.terms), self.at
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise LimitError(f"In {self.place}: Brackets may nest {MAX_NESTING} deep at most.")
        self.advance()
        if call is None:
            self.read_sum(1.0)
        else:
            self._read_arguments(call, opened)
        if self.kind in ("end", "relation"):
            self.fail("This '(' is not closed. Add a ')'.", opened)
        if self.token != ")":
            self.refuse_token("+, - or ')'")
        self.depth -= 1
        self.advance()
        if any(subject is not None for subject, _, _ in self.terms[first:]):
            return None
        _, starts, ends = zip(*self.terms[first:], strict=True)
        if len(Terms.collect([CONSTANT] * len(starts), starts, ends, self.place).variable) > 1:
            return None  # a rising and a falling interval stay apart
        del self.terms[first:]
        return decimal_sum(starts), decimal_sum(ends)  # as in (62 - 29) x

    def _read_coefficient(self) -> tuple[float, float]:
        # The printer spells every interval with a space, and never spells a number as a name.
        if self.token in self.vocabulary.names and " " not in self.token:
            self._refuse_as_ambiguous(self.token, self.at)
        if self.kind == "number":
            if _PASTED_NUMBER.match(self.typed, self.stop):
                self.fail(
                    "This may be a range, a decimal or a power of ten. Write [5, 7], 2.5 or "
                    "1.5e-3, or put spaces around the sign."
                )
            low = high = self._value(self.token)
        else:
            low, high = self._interval_ends()
        self.advance()
        return low, high

    def _interval_ends(self) -> tuple[float, float]:
        match = _INTERVAL.fullmatch(self.token)
        if match is None:
            advice = " A decimal comma must be a point." if self.token.count(",") > 1 else ""
            self.fail(f"An interval holds two plain numbers, as in [1.5, 2].{advice}")
        low, high = (self._value(match[k + 1]) * (-1 if match[k] == "-" else 1) for k in (1, 3))
        if low > high:
            self.fail(f"The interval {self.token[:80]} has low above high. Swap the two ends.")
        return low, high

    def _read_divisor(self) -> float:
        self.advance()
        if self.token.strip("`") in self.registry.parameters:
            self.fail("Division by a parameter is not linear. Declare its inverse as a parameter.")
        if self.kind != "number" or self._value(self.token) == 0:
            self.fail("Only a plain number above 0 can be a divisor. Write a coefficient instead.")
        return self._read_coefficient()[0]

    def _value(self, text: str) -> float:
        try:
            return read_number(text)
        except FormatError as error:
            self.fail(str(error))

    def _end_of_number(self, exponent: int) -> int:
        """Tell whether `3e1x` is 30 x or 3 e1x from the declared names, or refuse it."""
        name = NAME.match(self.text, exponent)
        assert name is not None
        if self.vocabulary.find(name[0]) is None:
            return self.stop
        if (
            name.end() > self.stop
            and self.vocabulary.find(self.text[self.stop : name.end()]) is None
        ):
            return exponent
        following = _TOKEN.match(self.text, self.stop)
        # `2e1 x` has only one linear reading.
        if not (
            name.end() == self.stop and following and following.lastgroup in ("name", "quoted")
        ):
            self.fail(
                f"{self.text[self.at : max(self.stop, name.end())]!r} is ambiguous, because "
                f"{name[0]!r} is a variable. Put a space or * before the variable, or write the "
                "number without an exponent."
            )
        return self.stop

    def _dual(self) -> Price | None:
        """If a dual begins here, stretch the token over it and return it."""
        if self.rows is None or not (match := _DUAL.match(self.text, self.at)):
            return None
        # A declared name wins. dual(`row`) has no other reading, so a dual can always be written.
        is_declared = self.vocabulary.declares(self.typed[self.at : self.stop])
        if is_declared and not match[0].startswith("dual(`"):
            return None
        if match["bare"] is None:
            row = self.typed[slice(*match.span("quoted"))].replace("``", "`")
        else:
            row = self.typed[slice(*match.span("bare"))].strip()
        self.stop = match.end()
        if (found := self.rows.find(row)) is None:
            advice = suggestion(row, self.rows.names) or _ONLY_THE_FOLLOWERS
            self.fail(f"The follower has no constraint {row[:80]!r}.{advice}")
        return Price(found)

    def _variable(self) -> Subject:
        name = self.typed[self.at : self.stop]
        if self.kind == "quoted":
            name = name[1:-1].replace("``", "`")
        elif name in self.vocabulary.enclosing:
            self._refuse_enclosing_names(name)
        if (found := self.vocabulary.find(name)) is None:
            self.fail(f"The variable {name[:80]!r} is not declared.{self._advice_on(name)}")
        if found in self.registry.parameters:
            return Scaled(self.registry.parameters[found])
        if found not in self.registry.variables:  # only a bound is read that early
            self.fail(f"A bound cannot hold the variable {found!r}. Write it as a constraint.")
        return self.registry.variables[found]

    def _refuse_enclosing_names(self, name: str) -> None:
        for offset, length in self.vocabulary.enclosing[name]:
            left, right = self.at - offset, self.at - offset + length
            longer = self.typed[left:right] if left >= 0 else ""
            touching = self.text[max(left - 1, 0) : left] + self.text[right : right + 1]
            if (
                longer != name
                and longer in self.vocabulary.names
                and not re.search(r"[\w.]", touching)
            ):
                self._refuse_as_ambiguous(longer, left)

    def _refuse_as_ambiguous(self, name: str, at: int) -> NoReturn:
        self.fail(
            f"{name!r} is ambiguous, because a variable has that name. Write {quoted(name)} for "
            "the variable, or else spell the arithmetic another way.",
            at,
        )

    def _advice_on(self, name: str) -> str:
        known = self.vocabulary.names
        stem = re.split(r"[\[(]", plain(name))[0]
        if not self.has_calls and (call := CALL.match(self.text, self.at)):
            return _NEEDS_FORMAT.format(f"the function {call[1]}", 4)
        if stem in known:
            advice = f" If {stem!r} has a coefficient, write that first, as in [1, 2] {stem}."
            is_product = self.rows is not None and plain(name).startswith(f"{stem}(")
            return advice + (f" For a product, write {stem} * (…)." if is_product else "")
        if name.endswith("²") and name[:-1] in known:
            return f" For a square, write {name[:-1]}^2."
        if stem == "dual" and self.rows is None:
            return _NEEDS_FORMAT.format("the dual of a follower's constraint", 2)
        nearby = self.typed[max(self.at - 80, 0) : self.stop + 80]
        for other in known:
            if name in other and other in nearby and not NAME.fullmatch(other):
                return f" Write the name {other!r} in backticks: {quoted(other)}."
        other = ", or to the parameters" if self.registry.parameters else ""
        return suggestion(name, known) or f" Add it to the variables of a level{other}."

    def refuse_token(self, expected: str) -> NoReturn:
        if self.kind == "end":
            self.fail(f"The text ends where {expected} should follow. Complete it.")
        self.fail(_STRAY_SIGNS.get(self.token, f"Expected {expected}, not {self.token[:40]!r}."))

    def fail(self, problem: str, at: int | None = None) -> NoReturn:
        at = self.at if at is None else at
        line_start = self.typed.rfind("\n", 0, at) + 1
        position = f"column {at - line_start + 1}"
        if "\n" in self.typed:
            line = self.typed.count("\n", 0, at) + 1
            position = f"line {line}, {position}"
        nearby = " ".join(self.typed[max(at - 20, line_start) : at + 20].split())
        raise FormatError(f"In {self.place}, at {position} (near {nearby!r}): {problem}")

"""Small random grey bilevel models, as plain data in exact fractions."""

import math
import operator
import random
from dataclasses import dataclass, replace
from fractions import Fraction

from greymilp import Grey, Model
from greymilp.modeling.model import data_of

KINDS = (
    "plain",
    "degenerate",
    "duplicate_rows",
    "unbounded_region",
    "equalities",
    "free_and_bounded",
    "leader_rows",
    "integer_leader",
    "empty_parts",
    "mixed",
)

_COMPARE = {"<=": operator.le, ">=": operator.ge, "=": operator.eq}
_REVERSED = {"<=": ">=", ">=": "<=", "=": "="}
# Intervals that are zero at θ = 1/2, 1/4, 3/4, 0 or 1, where a basis may turn singular.
_THROUGH_ZERO = ((-1, 1), (-2, 2), (-3, 3), (-1, 3), (-3, 1), (0, 2), (-2, 0))


@dataclass(frozen=True)
class Coefficient:
    """A number's values at θ = 0 and at θ = 1. It falls if `start` is the larger."""

    start: Fraction = Fraction(0)
    end: Fraction = Fraction(0)

    def at(self, theta):
        return self.start + theta * (self.end - self.start)

    def __add__(self, other):
        return Coefficient(self.start + other.start, self.end + other.end)

    def __mul__(self, factor):
        return Coefficient(self.start * factor, self.end * factor)

    def as_written(self):
        start, end = float(self.start), float(self.end)
        if start == end:
            return start
        return Grey(start, end) if start < end else -Grey(-start, -end)


def crisp(value):
    return Coefficient(Fraction(value), Fraction(value))


@dataclass(frozen=True)
class Column:
    """A variable. None means no bound."""

    name: str
    lower: Fraction | None = Fraction(0)
    upper: Fraction | None = None
    integer: bool = False


@dataclass(frozen=True)
class Objective:
    sense: str  # "maximize" or "minimize"
    coefficients: tuple[Coefficient, ...]
    constant: Coefficient


@dataclass(frozen=True)
class Row:
    coefficients: tuple[Coefficient, ...]
    relation: str  # "<=", ">=" or "="
    right_side: Coefficient

    def __mul__(self, factor):
        relation = self.relation if factor > 0 else _REVERSED[self.relation]
        return Row(tuple(c * factor for c in self.coefficients), relation, self.right_side * factor)


@dataclass(frozen=True)
class Spec:
    """A grey bilevel model. Coefficients follow `columns`: the leader's, then the follower's."""

    name: str
    leader_columns: tuple[Column, ...]
    follower_columns: tuple[Column, ...]
    leader_objective: Objective
    follower_objective: Objective
    leader_rows: tuple[Row, ...]
    follower_rows: tuple[Row, ...]

    @property
    def columns(self):
        return self.leader_columns + self.follower_columns

    def at(self, theta):
        """Return the crisp spec at θ."""

        def white(coefficient):
            return crisp(coefficient.at(Fraction(theta)))

        def objective(old):
            return Objective(old.sense, tuple(map(white, old.coefficients)), white(old.constant))

        def row(old):
            return Row(tuple(map(white, old.coefficients)), old.relation, white(old.right_side))

        return replace(
            self,
            leader_objective=objective(self.leader_objective),
            follower_objective=objective(self.follower_objective),
            leader_rows=tuple(map(row, self.leader_rows)),
            follower_rows=tuple(map(row, self.follower_rows)),
        )

    def to_model(self):
        model = Model(self.name)
        levels = (
            (model.leader, self.leader_columns, self.leader_objective, self.leader_rows),
            (model.follower, self.follower_columns, self.follower_objective, self.follower_rows),
        )
        variables = [
            level.add_variable(column.name, column.lower, column.upper, column.integer)
            for level, columns, _, _ in levels
            for column in columns
        ]

        def linear(coefficients):
            return sum(c.as_written() * v for c, v in zip(coefficients, variables, strict=True))

        for level, _, objective, rows in levels:
            set_objective = getattr(level, objective.sense)
            set_objective(linear(objective.coefficients) + objective.constant.as_written())
            for row in rows:
                compare = _COMPARE[row.relation]
                level.add_constraint(compare(linear(row.coefficients), row.right_side.as_written()))
        return model

    @classmethod
    def from_model(cls, model):
        """Read a model, taking each float as the decimal that it prints as."""
        table = data_of(model).table()
        assert not table.has_prices, "A Spec is linear. Use a PricedSpec."
        lines = [[crisp(0)] * (table.constant_column + 1) for _ in table.direction]
        for i, j, start, end in zip(table.row, table.column, table.start, table.end, strict=True):
            lines[i][j] += Coefficient(_decimal(start), _decimal(end))
        columns = tuple(
            Column(v.name, _decimal(v.lower), _decimal(v.upper), v.integer) for v in model.variables
        )
        leader, follower = (
            Objective(level.sense, tuple(line[:-1]), line[-1])
            for level, line in zip((model.leader, model.follower), lines[:2], strict=True)
        )
        rows = tuple(
            Row(tuple(line[:-1]), {-1: "<=", 0: "=", 1: ">="}[direction], line[-1] * -1)
            for line, direction in zip(lines[2:], table.direction[2:], strict=True)
        )
        return cls(
            model.name,
            columns[: table.leader_columns],
            columns[table.leader_columns :],
            leader,
            follower,
            rows[table.follower_rows :],
            rows[: table.follower_rows],
        )


def random_spec(seed, kind, grey=False):
    """Return a model of one of the `KINDS`, with at most 3 + 3 variables and 5 rows."""
    if kind not in KINDS:
        raise ValueError(f"{kind!r} is not one of {KINDS}")
    name = f"{kind}_{'grey' if grey else 'crisp'}_{seed}"
    return _Generator(random.Random(name), kind, grey).spec(name)


def rescaled(spec, seed):
    """Return the same problem in other units, and the factor on the leader's objective.

    Rows are multiplied by up to 1e±4; continuous columns and both objectives by up to 1e±3.
    """
    rng = random.Random(f"rescaled_{spec.name}_{seed}")

    def factor(decades):
        return Fraction(f"{10 ** rng.uniform(-decades, decades):.3g}")

    units = [1 if column.integer else factor(3) for column in spec.columns]

    def in_units(coefficients):
        return tuple(c * unit for c, unit in zip(coefficients, units, strict=True))

    def column(old, unit):
        lower, upper = (None if bound is None else bound / unit for bound in (old.lower, old.upper))
        return replace(old, lower=lower, upper=upper)

    def objective(old, times):
        coefficients = tuple(c * times for c in in_units(old.coefficients))
        return Objective(old.sense, coefficients, old.constant * times)

    def row(old):
        return replace(old, coefficients=in_units(old.coefficients)) * factor(4)

    columns = tuple(map(column, spec.columns, units))
    leaders, leader_factor = len(spec.leader_columns), factor(3)
    scaled = Spec(
        f"{spec.name}_rescaled_{seed}",
        columns[:leaders],
        columns[leaders:],
        objective(spec.leader_objective, leader_factor),
        objective(spec.follower_objective, factor(3)),
        tuple(map(row, spec.leader_rows)),
        tuple(map(row, spec.follower_rows)),
    )
    return scaled, leader_factor


def _decimal(number):
    return Fraction(repr(float(number))) if math.isfinite(number) else None


class _Generator:
    """Draws rows around one anchor point, so that most models are feasible."""

    def __init__(self, rng, kind, grey):
        self.rng, self.grey = rng, grey
        self.traits = set(rng.sample(KINDS[1:-1], 3)) if kind == "mixed" else {kind}
        self.missing = None
        if "empty_parts" in self.traits:
            self.missing = rng.choice(("leader", "follower", "rows", "costs", "row_terms"))
        self.leaders = 0 if self.missing == "leader" else rng.randint(1, 3)
        followers = 0 if self.missing == "follower" else rng.randint(1, 3)
        self.columns = (
            *(self.leader_column(f"x{j + 1}", first=j == 0) for j in range(self.leaders)),
            *(self.continuous_column(f"y{j + 1}") for j in range(followers)),
        )
        self.anchor = [self.value_within(column) for column in self.columns]

    def spec(self, name):
        leader_rows, follower_rows = self.rows()
        degenerate = "degenerate" in self.traits
        follower = self.objective(zeros=0.3 if degenerate else 0.05)
        if degenerate and follower_rows and self.chance(0.4):
            # Costs parallel to a row make a whole face optimal.
            follower = replace(follower, coefficients=self.rng.choice(follower_rows).coefficients)
        return Spec(
            name,
            self.columns[: self.leaders],
            self.columns[self.leaders :],
            self.objective(zeros=0.1),
            follower,
            tuple(leader_rows),
            tuple(follower_rows),
        )

    def chance(self, probability):
        return self.rng.random() < probability

    def leader_column(self, name, first):
        if "integer_leader" not in self.traits or not (first or self.chance(0.5)):
            return self.continuous_column(name)
        lower = Fraction(self.rng.choice((0, 0, 0, -2, 1)))
        upper = lower + self.rng.randint(1, 4)
        margin = Fraction(1, 2) if self.chance(0.15) else 0
        return Column(name, lower - margin, upper + margin, integer=True)

    def continuous_column(self, name):
        lower = Fraction(self.rng.randint(-5, 2))
        upper = lower + self.rng.randint(1, 6)
        if "free_and_bounded" in self.traits:
            shapes = [(None, None), (None, upper), (lower, None), (lower, lower)]
            return Column(name, *self.rng.choice(shapes + [(None, None)] + [(lower, upper)] * 3))
        boxed = self.chance(0.75 if self.missing == "rows" else 0.15)
        return Column(name, upper=upper - lower if boxed else None)

    def value_within(self, column):
        lower, upper = column.lower, column.upper
        if lower is None:
            lower = -2 if upper is None else upper - 3
        if upper is None:
            upper = lower + 3
        if "degenerate" in self.traits and self.chance(0.4):
            return math.ceil(lower)
        return self.rng.randint(math.ceil(lower), math.floor(upper))

    def coefficient(self, zeros, positive=False):
        if self.chance(zeros):
            return crisp(0)
        size = self.rng.randint(1, 2 if "degenerate" in self.traits else 5)
        value = size if positive or self.chance(0.5) else -size
        if not self.grey or self.chance(0.5):
            return crisp(value)
        if positive:
            ends = (value, value + self.rng.randint(1, 3))
        elif self.chance(0.5):
            ends = self.rng.choice(_THROUGH_ZERO)
        else:
            ends = (value - self.rng.randint(0, 2), value + self.rng.randint(1, 2))
        return Coefficient(*map(Fraction, ends[::-1] if self.chance(0.3) else ends))

    def objective(self, zeros):
        sense = self.rng.choice(("maximize", "minimize"))
        if self.missing == "costs" and self.chance(0.6):
            zeros = 1
        coefficients = tuple(self.coefficient(zeros) for _ in self.columns)
        return Objective(sense, coefficients, self.coefficient(0 if self.missing else 0.8))

    def row(self, relation="<=", positive=False, zeros=0.2):
        coefficients = tuple(
            self.coefficient(0 if positive else zeros, positive) for _ in self.columns
        )
        right_side = sum(map(operator.mul, coefficients, self.anchor), crisp(0))
        if self.chance(0.08):
            right_side += crisp(-self.rng.randint(1, 8))  # cuts the anchor off
        elif relation != "=" and not ("degenerate" in self.traits and self.chance(0.8)):
            right_side += self.coefficient(zeros=0.1, positive=True)
        if self.grey and self.chance(0.2):
            right_side = crisp(right_side.at(Fraction(self.rng.randint(0, 4), 4)))
        return Row(coefficients, relation, right_side) * self.rng.choice((1, 1, -1))

    def rows(self):
        """Return the leader's rows and the follower's."""
        rng, traits = self.rng, self.traits
        if self.missing == "rows":
            return [], []
        leader, follower = [], []
        if "leader_rows" in traits:
            leader = [
                self.row("=" if self.chance(0.15) else "<=") for _ in range(rng.randint(1, 2))
            ]
        if "duplicate_rows" in traits:
            follower += self.dependent_rows()
        if "equalities" in traits:
            follower += [self.row("=") for _ in range(rng.randint(1, 2))]
        if self.missing == "row_terms":
            rng.choice((leader, follower)).append(self.row(rng.choice(("<=", "=")), zeros=1))
        if "unbounded_region" not in traits and self.chance(0.3):
            follower.append(self.row(positive=True))  # closes the region of non-negative variables
        total = rng.randint(4 if "degenerate" in traits else 2, 5)
        follower += [self.row() for _ in range(total - len(leader) - len(follower))]
        follower = follower[: 5 - len(leader)]
        rng.shuffle(follower)
        return leader, follower

    def dependent_rows(self):
        factor = self.rng.choice((1, 2, 3, -1, -2, Fraction(1, 2)))
        shape = self.rng.choice(("copy", "split_equality", "equality_copy", "equality_sum"))
        first = self.row("<=" if shape == "copy" else "=")
        if shape == "split_equality":
            return [replace(first, relation="<="), replace(first, relation=">=") * factor]
        if shape == "equality_sum":
            second = self.row("=")
            both = tuple(map(operator.add, first.coefficients, second.coefficients))
            return [first, second, Row(both, "=", first.right_side + second.right_side) * factor]
        return [first, first * factor]


def with_outliers(spec, seed, decades):
    """Return another problem, in which a few numbers are 10**±decades times their neighbours.

    No change of units undoes that: think of a penalty cost, a tie-breaker or a stand-in bound.
    """
    rng = random.Random(f"outliers_{spec.name}_{seed}")
    big = Fraction(10) ** decades
    where = rng.choice(("bounds", "leader_objective", "follower_objective", "entry", "right_side"))

    def bent(coefficients):
        place, factor = rng.randrange(len(coefficients)), rng.choice((big, 1 / big))
        return tuple(c * factor if j == place else c for j, c in enumerate(coefficients))

    def boxed(columns):
        return tuple(
            replace(c, upper=big) if c.upper is None and rng.random() < 0.7 else c for c in columns
        )

    if where == "bounds":
        leader, follower = boxed(spec.leader_columns), boxed(spec.follower_columns)
        return replace(spec, leader_columns=leader, follower_columns=follower)
    if where.endswith("objective"):
        old = getattr(spec, where)
        return replace(spec, **{where: replace(old, coefficients=bent(old.coefficients))})
    rows = list(spec.follower_rows)
    if rows:
        i = rng.randrange(len(rows))
        if where == "entry":
            rows[i] = replace(rows[i], coefficients=bent(rows[i].coefficients))
        else:
            rows[i] = replace(rows[i], right_side=bent([rows[i].right_side])[0])
    return replace(spec, follower_rows=tuple(rows))

"""Tiny seeded models with products and duals, and their exact optimum for an integer leader."""

import itertools
import math
import random
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from greymilp import Grey, Model
from tests.support.exact import NotEnumerableError, Outcome, _dot, _negated, _offset, maximize
from tests.support.random_models import _COMPARE, Coefficient, Column, crisp

# In these the leader's products equal a linear function at every KKT point.
CANCELLING_KINDS = ("tariff", "toll", "bidding", "price_without_cap")
PRICED_KINDS = (
    *CANCELLING_KINDS,
    "price_times_volume",
    "unequal_products",
    "negative_bounds",
    "ties",
    "unbounded_region",
    "dual_objective",
    "dual_rows",
    "dual_times_leader",
    "dual_times_follower",
    "mixed",
)


class Term(NamedTuple):
    """A coefficient times some columns, and times the dual of a follower's row unless None."""

    coefficient: Coefficient
    columns: tuple[int, ...] = ()
    dual: int | None = None


class Sum(NamedTuple):
    """An objective with its sense, or the constraint `terms relation right_side`."""

    terms: tuple[Term, ...]
    relation: str
    right_side: Coefficient = crisp(0)


@dataclass(frozen=True)
class PricedSpec:
    """Columns count the leader's, then the follower's. The follower's rows are r0, r1, …."""

    name: str
    leader_columns: tuple[Column, ...]
    follower_columns: tuple[Column, ...]
    leader_objective: Sum
    follower_objective: Sum
    leader_rows: tuple[Sum, ...]
    follower_rows: tuple[Sum, ...]

    @property
    def columns(self):
        return self.leader_columns + self.follower_columns

    def to_model(self, weighted=False):
        """With `weighted`, the parameters "leader" and "follower" multiply the objectives."""
        model = Model(self.name)
        variables = [
            (model.leader if column in self.leader_columns else model.follower).add_variable(
                column.name, column.lower, column.upper, column.integer
            )
            for column in self.columns
        ]

        def written(term):
            dual = 1 if term.dual is None else model.follower.dual(f"r{term.dual}")
            subject = math.prod((variables[j] for j in term.columns), start=dual)
            return term.coefficient.as_written() * subject

        for level, objective, rows, letter in (
            (model.leader, self.leader_objective, self.leader_rows, "s"),
            (model.follower, self.follower_objective, self.follower_rows, "r"),
        ):
            weight = model.add_parameter(level.role, Grey(1, 2)) if weighted else 1
            getattr(level, objective.relation)(weight * sum(map(written, objective.terms)))
            for i, (terms, relation, right_side) in enumerate(rows):
                row = _COMPARE[relation](sum(map(written, terms)), right_side.as_written())
                level.add_constraint(row, f"{letter}{i}")
        return model


def priced_model(seed, kind, grey=False, integer_prices=False):
    """Return the `Model` of `priced_spec`."""
    return priced_spec(seed, kind, grey, integer_prices).to_model()


def priced_spec(seed, kind, grey=False, integer_prices=False):
    """Return a model of one of the `PRICED_KINDS`.

    `integer_prices` makes all the leader's variables integer and bounded, and changes nothing else.
    """
    if kind not in PRICED_KINDS:
        raise ValueError(f"{kind!r} is not one of {PRICED_KINDS}")
    name = f"{kind}_{'grey' if grey else 'crisp'}_{seed}"
    builder = _Builder(random.Random(name), kind, grey, integer_prices)
    stories = {
        "tariff": builder.tariff,
        "price_without_cap": builder.tariff,
        "toll": builder.toll,
        "bidding": builder.bidding,
        "price_times_volume": builder.contract,
    }
    stories.get(kind, builder.abstract)()
    return builder.spec(name)


def priced_optimum(spec, theta=Fraction(0)):
    """Return the optimistic `Outcome`. Its point has the columns, then every row's dual."""
    ranges = []
    for column in spec.leader_columns:
        if not column.integer or None in (column.lower, column.upper):
            raise NotEnumerableError(f"{column.name} is not a bounded integer.")
        ranges.append(range(math.ceil(column.lower), math.floor(column.upper) + 1))
    sign = _sign(spec.leader_objective)
    best = Outcome("infeasible")
    for x in itertools.product(*ranges):
        outcome = priced_outcome(spec, x, theta)
        if outcome.status == "unbounded":
            return outcome
        if outcome.status == "optimal" and (
            best.objective is None or sign * outcome.objective > sign * best.objective
        ):
            best = outcome
    return best


def priced_outcome(spec, x, theta=Fraction(0)):
    """Return the leader's best `Outcome` over the follower's optimal replies and duals at x."""
    at = _AtDecision(spec, tuple(map(Fraction, x)), Fraction(theta))
    faces = at.optimal_faces()
    if faces is None:
        return Outcome("infeasible")
    inequalities, equalities = faces
    for row in spec.leader_rows:
        (equalities if row.relation == "=" else inequalities).append(at.row_form(row))
    replies = [None]
    if any(term.dual is not None and at.own(term) for term in spec.leader_objective.terms):
        # A bilinear function over a product of two sets is best at a vertex of the bounded one.
        for row in spec.leader_rows:
            if any(at.own(t) for t in row.terms) and any(t.dual is not None for t in row.terms):
                raise NotEnumerableError("A leader's row ties the reply to the duals.")
        replies = _vertices(inequalities, equalities, at.followers)
    sign, best = _sign(spec.leader_objective), Outcome("infeasible")
    for reply in replies:
        fixings = [_offset(j, value, at.size) for j, value in enumerate(reply or ())]
        gain = [sign * entry for entry in at.form(spec.leader_objective.terms, reply)]
        outcome = maximize(gain, inequalities, equalities + fixings)
        if outcome.status == "unbounded":
            return outcome
        if outcome.point and (best.point is None or outcome.objective > best.objective):
            best = outcome
    if best.point is None:
        return best
    shown = at.followers + len(spec.follower_rows)
    return Outcome("optimal", sign * best.objective, at.x + best.point[:shown])


class _AtDecision:
    """Forms over the reply, each row's dual, and a multiplier for each finite bound."""

    def __init__(self, spec, x, theta):
        self.spec, self.x, self.theta = spec, x, theta
        self.followers = len(spec.follower_columns)
        self.bounds = [
            (j, turn, bound)
            for j, column in enumerate(spec.follower_columns)
            for turn, bound in ((-1, column.lower), (1, column.upper))
            if bound is not None
        ]
        self.size = self.followers + len(spec.follower_rows) + len(self.bounds)

    def own(self, term):
        return [j - len(self.x) for j in term.columns if j >= len(self.x)]

    def form(self, terms, reply=None):
        form = [Fraction(0)] * (self.size + 1)
        for term in terms:
            value = term.coefficient.at(self.theta)
            value *= math.prod(self.x[j] for j in term.columns if j < len(self.x))
            own = self.own(term)
            if term.dual is None:
                form[own[0] if own else -1] += value
            else:
                form[self.followers + term.dual] += value * math.prod(reply[j] for j in own)
        return form

    def row_form(self, row):
        form = self.form(row.terms)
        form[-1] -= row.right_side.at(self.theta)
        return _negated(form) if row.relation == ">=" else form

    def optimal_faces(self):
        """Return the inequalities and equalities of all optimal replies and duals, or None."""
        rows, sign = self.spec.follower_rows, _sign(self.spec.follower_objective)
        forms = [self.row_form(row) for row in rows]
        forms += [[turn * a for a in _offset(j, end, self.size)] for j, turn, end in self.bounds]
        relations = [row.relation for row in rows] + ["<="] * len(self.bounds)
        inequalities = [f for f, r in zip(forms, relations, strict=True) if r != "="]
        equalities = [f for f, r in zip(forms, relations, strict=True) if r == "="]
        gain = [sign * entry for entry in self.form(self.spec.follower_objective.terms)]
        best = maximize(gain, inequalities, equalities)
        if best.status != "optimal":
            return None
        equalities.append([*gain[:-1], gain[-1] - best.objective])
        # A form's multiplier is `turn` times its column, which for a row is the dual as shown.
        turns = [-sign if row.relation == ">=" else sign for row in rows] + [1] * len(self.bounds)
        for k, (form, relation, turn) in enumerate(zip(forms, relations, turns, strict=True)):
            negated_multiplier = [-turn * a for a in _offset(self.followers + k, 0, self.size)]
            if _dot(form, [*best.point, 1]):
                equalities.append(negated_multiplier)
            elif relation != "=":
                inequalities.append(negated_multiplier)
        for j in range(self.followers):
            mix = [turn * form[j] for form, turn in zip(forms, turns, strict=True)]
            equalities.append([*[0] * self.followers, *mix, -gain[j]])
        return inequalities, equalities


def _vertices(inequalities, equalities, count):
    """Return the vertices of a bounded set in the first `count` columns, which stand apart."""
    own = [[*form[:count], form[-1]] for form in inequalities if any(form[:count])]
    axes = [_offset(j, 0, count) for j in range(count)]

    def walk(held, first):
        ends = [maximize(form, own, held) for axis in axes for form in (axis, _negated(axis))]
        if any(end.status == "unbounded" for end in ends):
            raise NotEnumerableError("The follower's optimal replies are unbounded.")
        points = {end.point for end in ends} - {None}
        yield from points
        for k in range(first, len(own)) if len(points) > 1 else ():
            yield from walk([*held, own[k]], k + 1)

    return sorted(set(walk([[*f[:count], f[-1]] for f in equalities if any(f[:count])], 0)))


def _sign(objective):
    return 1 if objective.relation == "maximize" else -1


class _Builder:
    """Collects a leader who maximises and a follower who minimises, then turns either at random."""

    def __init__(self, rng, kind, grey, integer):
        self.rng, self.kind, self.grey, self.integer = rng, kind, grey, integer
        self.leaders, self.followers = [], []
        self.profit, self.cost, self.leader_rows, self.follower_rows = [], [], [], []
        self.turns = rng.choice((1, -1)), rng.choice((1, -1))

    def spec(self, name):
        objectives = [
            Sum(
                tuple(t._replace(coefficient=t.coefficient * turn) for t in terms), senses[turn < 0]
            )
            for terms, turn, senses in zip(
                (self.profit, self.cost),
                self.turns,
                (("maximize", "minimize"), ("minimize", "maximize")),
                strict=True,
            )
        ]
        columns = tuple(self.leaders), tuple(self.followers)
        rows = tuple(self.leader_rows), tuple(self.follower_rows)
        return PricedSpec(name, *columns, *objectives, *rows)

    def number(self, low, high):
        value = self.rng.randint(low, high)
        if not self.grey or self.rng.random() < 0.5:
            return crisp(value)
        other = value + Fraction(self.rng.randint(1, 4), 2)
        return Coefficient(*self.rng.sample([Fraction(value), other], 2))

    def x(self, lower, upper):
        if upper is None and self.integer:
            upper = 6
        self.leaders.append(Column(f"x{len(self.leaders)}", lower, upper, self.integer))
        return len(self.leaders) - 1

    def y(self, lower=0, upper=None):
        """Add a follower's column, which must come after all the leader's."""
        self.followers.append(Column(f"y{len(self.followers)}", lower, upper))
        return len(self.leaders) + len(self.followers) - 1

    def pay(self, price, amount, weight):
        self.profit.append(Term(weight, (price, amount)))
        self.cost.append(Term(weight, (price, amount)))

    def balance(self, plus, minus, relation, side):
        terms = [Term(crisp(s), (j,)) for s, own in ((1, plus), (-1, minus)) for j in own]
        return Sum(tuple(terms), relation, side)

    def tariff(self):
        rng, capped = self.rng, self.kind == "tariff"
        prices = [self.x(rng.randint(0, 1), rng.randint(4, 6) if capped else None) for _ in "12"]
        if capped and rng.random() < 0.6:
            self.leader_rows.append(self.balance(prices, [], "<=", self.number(4, 8)))
        weight = self.number(1, 2)
        for _ in range(rng.randint(1, 2)):
            uses = [self.y(0, rng.randint(2, 4)) for _ in prices]
            for price, use in zip(prices, uses, strict=True):
                self.pay(price, use, weight)
                self.cost.append(Term(self.number(0, 2), (use,)))
                self.profit.append(Term(self.number(-3, 0), (use,)))
            if rng.random() < 0.7:  # without a rival, only a cap holds the price
                uses.append(self.y())
                self.cost.append(Term(self.number(3, 9), (uses[-1],)))
            relation = rng.choice(("=", ">="))
            self.follower_rows.append(self.balance(uses, [], relation, self.number(1, 5)))

    def toll(self):
        arcs = [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (0, 3)]
        tolls = {
            arc: self.x(self.rng.choice((0, 0, -2)), 4) for arc in self.rng.sample(arcs[:5], 2)
        }
        flows = {arc: self.y(0, self.rng.choice((None, None, 2))) for arc in arcs}
        for arc, flow in flows.items():
            self.cost.append(
                Term(self.number(6, 10) if arc == (0, 3) else self.number(0, 3), (flow,))
            )
            if arc in tolls:
                self.pay(tolls[arc], flow, crisp(1))
        for node in range(3):
            out, into = ([f for arc, f in flows.items() if arc[end] == node] for end in (0, 1))
            side = crisp(0) if node else self.number(1, 4)
            self.follower_rows.append(self.balance(out, into, "=", side))

    def bidding(self):
        rng, supply = self.rng, []
        for bid in [self.x(0, rng.randint(3, 6)) for _ in range(rng.randint(1, 2))]:
            supply.append(made := self.y(0, rng.randint(1, 4)))
            self.cost.append(Term(crisp(1), (bid, made)))
            # The dual is a cost only while the follower minimises.
            self.profit += [
                Term(crisp(self.turns[1]), (made,), 0),
                Term(self.number(-2, 0), (made,)),
            ]
        for capacity in (rng.randint(1, 3), rng.randint(2, 8)):
            supply.append(self.y(0, capacity))
            self.cost.append(Term(self.number(1, 6), (supply[-1],)))
        self.follower_rows.append(
            self.balance(supply, [], rng.choice(("=", ">=")), self.number(2, 6))
        )
        if rng.random() < 0.3:
            self.leader_rows.append(self.balance(supply[:1], [], "<=", self.number(0, 2)))

    def contract(self):
        price, offer = self.x(1, 6), self.x(0, self.rng.randint(2, 5))
        self.profit.append(Term(self.number(-3, 0), (offer,)))
        for hour in range(self.rng.randint(1, 2)):
            taken, spot = self.y(), self.y()
            self.pay(price, taken, crisp(1))
            self.cost.append(Term(self.number(2, 7), (spot,)))
            self.profit.append(Term(self.number(-2, 0), (taken,)))
            self.follower_rows += [
                self.balance([taken], [offer], "<=", crisp(hour)),
                self.balance([taken, spot], [], "=", self.number(1, 5)),
            ]

    def abstract(self):
        rng, kind = self.rng, self.kind
        size = 1 if kind == "ties" else 3
        shift = 3 if kind in ("negative_bounds", "mixed") else 0
        starts = [-rng.randint(0, shift) for _ in range(5)]
        xs = [self.x(low, low + rng.randint(2, 4)) for low in starts[: rng.randint(1, 2)]]
        ys = [self.y(low, low + rng.randint(2, 5)) for low in starts[2 : rng.randint(4, 5)]]
        inside = [rng.randint(c.lower, c.upper) for c in (*self.leaders, *self.followers)]
        if kind == "unbounded_region":
            self.followers = [Column(c.name, rng.choice((0, 0, None))) for c in self.followers]

        def draw(columns, share):
            chosen = [j for j in columns if rng.random() < share]
            return [Term(self.number(-size, size), (j,)) for j in chosen]

        def weight():
            return self.number(1, size) * rng.choice((1, -1))

        def row(terms, relation):
            """Return a row that a point within the bounds meets at θ = 0, or nearly."""
            value = sum(t.coefficient.start * inside[t.columns[0]] for t in terms)
            room = {"<=": 1, ">=": -1, "=": 0}[relation] * Fraction(rng.randint(-1, 5), 2)
            return Sum(tuple(terms), relation, crisp(value + room) + self.number(0, 0))

        for relation in rng.sample(("<=", "<=", ">=", ">=", "="), rng.randint(1, 3)):
            first, *others = rng.sample(ys, len(ys))
            terms = [Term(weight(), (first,)), *draw(others, 0.8), *draw(xs, 0.4)]
            self.follower_rows.append(row(terms, relation))
        self.profit += [*draw(xs + ys, 0.8), Term(self.number(-2, 2))]
        self.cost += draw(ys, 0.9) + draw(xs, 0.3)
        pairs, duals = list(itertools.product(xs, ys)), range(len(self.follower_rows))
        for terms in (self.cost,) if kind.startswith("dual") else (self.cost, self.profit):
            terms += [Term(weight(), pair) for pair in rng.sample(pairs, rng.randint(1, 2))]

        def wanted(feature):
            return kind == feature or (kind == "mixed" and rng.random() < 0.4)

        if wanted("dual_objective"):
            self.profit += [Term(weight(), (), i) for i in duals]
        for feature, columns in (("dual_times_leader", xs), ("dual_times_follower", ys)):
            if wanted(feature):
                self.profit += [Term(weight(), (rng.choice(columns),), i) for i in duals]
        if wanted("dual_rows"):
            # The oracle needs the reply and the duals to stand apart wherever they are multiplied.
            terms = [
                Term(weight(), (), rng.choice(duals)),
                *draw(xs if kind == "mixed" else xs + ys, 0.4),
            ]
            self.leader_rows.append(
                Sum(tuple(terms), rng.choice(("<=", ">=", "=")), self.number(-2, 2))
            )
        if rng.random() < 0.3:
            terms = [Term(weight(), (rng.choice(ys),)), *draw(xs, 0.6)]
            self.leader_rows.append(row(terms, rng.choice(("<=", ">="))))

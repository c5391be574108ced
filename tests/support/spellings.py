"""Other ways to write a model. Each keeps its optimum, and a start for its own variables."""

import math
import random
from dataclasses import dataclass

import greymilp as gm
from greymilp.modeling.model import data_of
from tests.support.random_models import _COMPARE, Coefficient, crisp

LEADER, FOLLOWER = 0, 1
TURNED = {"<=": ">=", ">=": "<=", "=": "="}


@dataclass
class Line:
    """An objective with its sense, or a row `terms relation 0`. A key is a tuple of factors."""

    level: int
    relation: str
    terms: dict


class Text:
    """A model as plain data. The factor "@row" is a dual."""

    def __init__(self, model, seed=0):
        table, self.rng = data_of(model).table(), random.Random(f"{model.name} {seed}")
        rows = [*model.follower.constraints, *(f"own_{row}" for row in model.leader.constraints)]
        keys = [(v.name,) for v in model.variables] + [(f"@{rows[i]}",) for i in table.dual_rows]
        keys += [keys[a] + keys[b] for a, b in table.factors.T] + [()]
        self.name, self.priced = model.name, {rows[i] for i in table.dual_rows}
        self.variables = {
            v.name: (int(j >= table.leader_columns), v.lower, v.upper, v.integer)
            for j, v in enumerate(model.variables)
        }
        lines = [Line(k, level.sense, {}) for k, level in enumerate((model.leader, model.follower))]
        for i, direction in enumerate(table.direction[2:]):
            lines.append(Line(int(i < table.follower_rows), ["=", ">=", "<="][int(direction)], {}))
        for i, j, start, end in zip(table.row, table.column, table.start, table.end, strict=True):
            terms = lines[i].terms
            terms[keys[j]] = terms.get(keys[j], crisp(0)) + Coefficient(start, end)
        self.objectives, self.rows = lines[:2], dict(zip(rows, lines[2:], strict=True))

    def to_model(self):
        model = gm.Model(self.name)
        levels, found = (model.leader, model.follower), {}
        for name, (level, lower, upper, integer) in self.variables.items():
            bounds = (None if math.isinf(bound) else bound for bound in (lower, upper))
            found[name] = levels[level].add_variable(name, *bounds, integer=integer)
        found |= {f"@{row}": model.follower.dual(row) for row in self.priced}
        nothing = 0 * found[next(iter(self.variables))]

        def total(line):
            terms = line.terms.items()
            return sum((c.as_written() * math.prod(map(found.get, k)) for k, c in terms), nothing)

        for name, line in self.rows.items():
            levels[line.level].add_constraint(_COMPARE[line.relation](total(line), 0), name)
        for line in self.objectives:
            getattr(levels[line.level], line.relation)(total(line))
        return model

    def some(self, items):
        return [item for item in list(items) if self.rng.random() < 0.75]

    def plain_rows(self):
        return self.some((name, row) for name, row in self.rows.items() if name not in self.priced)

    def variable(self, level, lower=-math.inf, upper=math.inf, integer=False):
        self.variables[name := f"new{len(self.variables)}"] = level, lower, upper, integer
        return name

    def row(self, level, terms, relation):
        terms = {key: c if isinstance(c, Coefficient) else crisp(c) for key, c in terms.items()}
        self.rows[f"more{len(self.rows)}"] = Line(level, relation, terms)

    def replace(self, name, parts, lines):
        """Write a weighted sum of other variables for this one."""
        for line in lines:
            for key in [key for key in line.terms if name in key]:
                c = line.terms.pop(key)
                for part, weight in parts.items():
                    line.terms[tuple(part if f == name else f for f in key)] = c * weight

    @property
    def lines(self):
        return [*self.objectives, *self.rows.values()]

    def unit(self):
        return self.rng.choice((1, -1, 0.25, -3.6, 1000, 0.001))


def bounds_as_rows(text):
    for name, (level, lower, upper, integer) in text.some(text.variables.items()):
        text.variables[name] = level, -math.inf, math.inf, integer
        for relation, bound in ((">=", lower), ("<=", upper)):
            if math.isfinite(bound):
                unit = text.unit()
                terms = {(name,): unit, (): -unit * bound}
                text.row(level, terms, relation if unit > 0 else TURNED[relation])


def two_inequalities(text):
    for _, row in text.plain_rows():
        if row.relation == "=":
            row.relation, unit = "<=", text.unit()
            terms = {key: c * unit for key, c in row.terms.items()}
            text.row(row.level, terms, ">=" if unit > 0 else "<=")


def repeated_rows(text):
    for _, row in text.plain_rows():
        unit, room = text.unit(), text.rng.choice((0, 1)) * ["=", ">=", "<="].index(row.relation)
        terms = row.terms | {(): row.terms.get((), crisp(0)) + crisp([0, 1, -1][room])}
        terms = {key: c * unit for key, c in terms.items()}
        text.row(row.level, terms, row.relation if unit > 0 else TURNED[row.relation])


def slack_variables(text):
    for row in text.some(text.rows.values()):
        if row.relation != "=":
            sign = text.rng.choice((1, -1))
            slack = text.variable(row.level, *sorted((0, sign * math.inf)))
            row.terms[slack,] = crisp(sign * abs(text.unit()) * (1 if row.relation == "<=" else -1))
            row.relation = "="


def totals(text):
    """The follower holds its part of each objective in a variable, through a chain of sums."""
    own = {(name,) for name, (level, *_) in text.variables.items() if level == FOLLOWER}
    for objective in text.objectives:
        terms = {}
        for key in [key for key in objective.terms if key in own]:
            total = (text.variable(FOLLOWER),)
            text.row(FOLLOWER, terms | {key: objective.terms.pop(key), total: -1}, "=")
            terms = {total: crisp(1)}
        objective.terms |= terms


def copied_links(text):
    """The follower has its own copy of each x in its rows."""
    rows = [row for row in text.rows.values() if row.level == FOLLOWER]
    for name, (level, lower, upper, integer) in text.some(text.variables.items()):
        if level == LEADER:
            bounds = text.rng.choice(((), (lower, upper)))
            is_whole = integer and any(v[0] and v[3] for v in text.variables.values())
            copy = text.variable(FOLLOWER, *bounds, integer=is_whole)
            text.replace(name, {copy: 1}, rows)
            text.row(FOLLOWER, {(copy,): 1, (name,): -1}, "=")


def aliases(text):
    """A variable in other units stands for another everywhere, also in products."""
    for name, (level, *_) in text.some(text.variables.items()):
        alias, unit = text.variable(level), text.rng.choice((1, -1, 4, 0.5))
        text.replace(name, {alias: unit}, text.lines)
        text.row(level, {(alias,): unit, (name,): -1}, "=")


def leaders_copies(text):
    """The leader has its own name for each reply and dual, where a product allows it."""
    profit, names = text.objectives[LEADER], [n for n, v in text.variables.items() if v[0]]
    for name in text.some(names + sorted(f"@{row}" for row in text.priced)):
        others = [f for key in profit.terms if name in key for f in key if f != name]
        if all(f in names if name[0] == "@" else f[0] == "@" for f in others):
            text.replace(name, {(copy := text.variable(LEADER)): 1}, [profit])
            text.row(LEADER, {(copy,): 1, (name,): -1}, "=")


def differences(text):
    """A variable is the difference of two that start at zero, and its bounds are rows."""
    for name, (level, lower, upper, integer) in text.some(text.variables.items()):
        if not integer:
            for relation, bound in ((">=", lower), ("<=", upper)):
                if math.isfinite(bound):
                    text.row(level, {(name,): 1, (): -bound}, relation)
            text.variables[name] = level, 0, math.inf, False
            sign = text.rng.choice((1, -1))
            other = text.variable(level, *sorted((0, sign * math.inf)))
            text.replace(name, {name: 1, other: -2 * sign}, text.lines)


def fixed_variables(text):
    """Each constant is a multiple of a variable that cannot move."""
    for row in text.some(text.rows.values()):
        if () in row.terms:
            row.terms[text.variable(text.rng.randint(0, 1), 2, 2),] = row.terms.pop(()) * 0.5


SPELLINGS = (
    differences,
    aliases,
    leaders_copies,
    copied_links,
    totals,
    bounds_as_rows,
    fixed_variables,
    repeated_rows,
    slack_variables,
    two_inequalities,
)


def side_by_side(models):
    """Return one model that maximises the sum of these models' merits. Nothing joins them."""
    whole = Text(models[0])
    whole.variables, whole.rows, whole.priced = {}, {}, set()
    whole.objectives = [Line(level, "maximize", {}) for level in (LEADER, FOLLOWER)]
    for k, text in enumerate(map(Text, models)):
        for line in text.lines:
            line.terms = {tuple(f"{f}_{k}" for f in key): c for key, c in line.terms.items()}
        # The follower's sense turns its duals too.
        turns = [1 if line.relation == "maximize" else -1 for line in text.objectives]
        for line in text.lines:
            line.terms = {
                key: c * turns[FOLLOWER] if key and key[0][0] == "@" else c
                for key, c in line.terms.items()
            }
        for total, line, turn in zip(whole.objectives, text.objectives, turns, strict=True):
            for key, c in line.terms.items():
                total.terms[key] = total.terms.get(key, crisp(0)) + c * turn
        whole.variables |= {f"{name}_{k}": own for name, own in text.variables.items()}
        whole.rows |= {f"{name}_{k}": row for name, row in text.rows.items()}
        whole.priced |= {f"{name}_{k}" for name in text.priced}
    return whole.to_model()


def respelled(model, ways, seed=0):
    text = Text(model, seed)
    for way in ways:
        way(text)
    return text.to_model()

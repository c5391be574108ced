"""Tiny seeded models, each solved as it is and after a change that must not alter its answer.

    python -m tests.support.invariance FIRST LAST [CHANGE ...]   check these models, LAST excluded
    python -m tests.support.invariance CHANGE SEED               show one model and its answers

A seed picks a model, with its kind of follower and its `ties`. A long run counts the changed
models, and makes each change to each seed's in turn. Two answers are *false* if they contradict
each other. A proof is *lost* if only the model as it was has one.
"""

import collections
import functools
import itertools
import math
import random
import sys
import warnings
from dataclasses import dataclass, replace
from fractions import Fraction

import greymilp as gm
from tests.support.exact import NotEnumerableError
from tests.support.integer_models import INTEGER_KINDS, integer_spec
from tests.support.ordinary_models import exact_reply, terms_at
from tests.support.priced_models import PRICED_KINDS, PricedSpec, Sum, Term, priced_spec
from tests.support.random_models import KINDS, Coefficient, Column, crisp, random_spec

FOLLOWERS = ("linear", "priced", "duals", "quadratic", "integer", "priced integer")
# Pessimistic ties take three times as long, so they get a third of the seeds.
CASES = [(follower, ties) for ties in ("best", "worst", "best") for follower in FOLLOWERS]
DUAL_KINDS = tuple(kind for kind in PRICED_KINDS if "dual" in kind or kind in ("bidding", "mixed"))
PRICE_KINDS = tuple(kind for kind in PRICED_KINDS if kind not in DUAL_KINDS)
SECONDS = 0.3  # for one solve in a long run, where a few hard models would take most of the time
MARGIN = 2e-5  # of the objective, or of 1: twice the widest gap that may be called optimal
FAR_OUT = 1e5  # no model here has such a value, unless a loose bound binds after all


def drawn(follower, rng):
    """Return a crisp `PricedSpec` with this kind of follower."""
    seed = rng.randrange(10**9)
    if follower == "linear":
        return _as_priced(random_spec(seed, rng.choice(KINDS)))
    if follower == "integer":
        return _as_priced(integer_spec(seed, rng.choice(INTEGER_KINDS)))
    kinds = {"duals": DUAL_KINDS, "quadratic": PRICED_KINDS}.get(follower, PRICE_KINDS)
    spec = priced_spec(seed, rng.choice(kinds), integer_prices=rng.random() < 0.5)
    if follower == "priced integer":
        whole = [
            replace(c, integer=True) if k == 0 or rng.random() < 0.7 else c
            for k, c in enumerate(spec.follower_columns)
        ]
        return replace(spec, follower_columns=tuple(whole))
    return _with_squares(spec, rng) if follower == "quadratic" else spec


def _as_priced(spec):
    def terms(line):
        return tuple(Term(c, (j,)) for j, c in enumerate(line.coefficients))

    aims = [
        Sum((*terms(aim), Term(aim.constant)), aim.sense)
        for aim in (spec.leader_objective, spec.follower_objective)
    ]
    rows = [
        tuple(Sum(terms(row), row.relation, row.right_side) for row in level)
        for level in (spec.leader_rows, spec.follower_rows)
    ]
    return PricedSpec(spec.name, spec.leader_columns, spec.follower_columns, *aims, *rows)


def _with_squares(spec, rng):
    """The follower dislikes some squares of its own variables, and the leader perhaps one."""
    own = range(len(spec.leader_columns), len(spec.columns))
    squares = [(j, j) for j in rng.sample(own, rng.randint(1, 2))]
    follower = _plus(spec.follower_objective, {pair: -rng.randint(1, 3) for pair in squares})
    j = rng.randrange(len(spec.columns))
    leader = _plus(spec.leader_objective, {(j, j): -1, (j,): 3} if rng.random() < 0.4 else {})
    return replace(spec, leader_objective=leader, follower_objective=follower)


def _sense(aim):
    return 1 if aim.relation == "maximize" else -1


def _plus(aim, gains):
    """Return the objective with further terms, which are gains whatever its sense."""
    more = [Term(crisp(_sense(aim) * gain), columns) for columns, gain in gains.items()]
    return aim._replace(terms=(*aim.terms, *more))


def _rewritten(spec, columns, leaders, expand):
    """Return the spec on new columns, with each term replaced by those that `expand` gives."""

    def line(old):
        merged = collections.defaultdict(Coefficient)
        for term in old.terms:
            for coefficient, factors, dual in expand(term):
                merged[tuple(sorted(factors)), dual] += coefficient
        return old._replace(terms=tuple(Term(c, *key) for key, c in merged.items()))

    aims = line(spec.leader_objective), line(spec.follower_objective)
    rows = (tuple(map(line, level)) for level in (spec.leader_rows, spec.follower_rows))
    return PricedSpec(spec.name, tuple(columns[:leaders]), tuple(columns[leaders:]), *aims, *rows)


def _with_columns(spec, leader, follower):
    """Add a column behind each level's own. Return their two places too."""
    first = len(spec.leader_columns)
    columns = [*spec.leader_columns, leader, *spec.follower_columns, follower]

    def moved(term):
        return [term._replace(columns=[j + (j >= first) for j in term.columns])]

    return _rewritten(spec, columns, first + 1, moved), first, len(columns) - 1


@dataclass(frozen=True)
class Changed:
    """A changed spec, with what it takes to read its answer as one of the first."""

    spec: PricedSpec
    maps: tuple = ()  # for each old variable, (unit, origin): it is unit × the new one + origin
    added: Fraction = Fraction(0)  # to the leader's optimum
    may_bind: bool = False


def _substituted(spec, maps):
    def column(old, unit, origin):
        lower, upper = (None if b is None else (b - origin) / unit for b in (old.lower, old.upper))
        return replace(old, lower=lower, upper=upper)

    def expand(term):
        choices = [((maps[j][0], (j,)), (maps[j][1], ())) for j in term.columns]
        for picks in itertools.product(*choices):
            if factor := math.prod(number for number, _ in picks):
                yield term.coefficient * factor, sum((own for _, own in picks), ()), term.dual

    columns = [column(old, *own) for old, own in zip(spec.columns, maps, strict=True)]
    return Changed(_rewritten(spec, columns, len(spec.leader_columns), expand), tuple(maps))


def _some(spec, rng):
    first = rng.randrange(len(spec.columns))
    return [j == first or rng.random() < 0.3 for j in range(len(spec.columns))]


def shifted(spec, rng):
    size = 10 ** rng.randint(1, 5)
    origins = [rng.choice((-7, -2, -1, 1, 3)) * size * chosen for chosen in _some(spec, rng)]
    return _substituted(spec, [(Fraction(1), Fraction(origin)) for origin in origins])


def rescaled(spec, rng):
    units = [
        Fraction(10) ** (rng.randint(-6, 6) if chosen and not column.integer else 0)
        for column, chosen in zip(spec.columns, _some(spec, rng), strict=True)
    ]
    return _substituted(spec, [(unit, 0) for unit in units])


def loosely_bounded(spec, rng):
    """Every missing bound becomes a huge one. Some that are there move into a row to make room."""
    far, leaders = Fraction(10) ** rng.choice((6, 7, 8, 9, 10, 12, 15, 20, 30)), spec.leader_columns
    columns, rows = [], [list(spec.leader_rows), list(spec.follower_rows)]
    for j, column in enumerate(spec.columns):
        lower, upper = column.lower, column.upper
        if upper is not None and rng.random() < 0.5:
            rows[j >= len(leaders)].append(Sum((Term(crisp(1), (j,)),), "<=", crisp(upper)))
            upper = None
        lower, upper = -far if lower is None else lower, far if upper is None else upper
        columns.append(replace(column, lower=lower, upper=upper))
    spec = replace(spec, leader_rows=tuple(rows[0]), follower_rows=tuple(rows[1]))
    return Changed(_rewritten(spec, columns, len(leaders), lambda term: [term]), may_bind=True)


def with_unused_variables(spec, rng):
    def unused(name, integer):
        size = Fraction(324, 100) * Fraction(10) ** rng.randint(0 if integer else -12, 15)
        return Column(name, *rng.choice([(0, size), (-size, size), (size, 2 * size)]), integer)

    return Changed(
        _with_columns(spec, unused("idle_x", rng.random() < 0.3), unused("idle_y", False))[0]
    )


def with_independent_part(spec, rng):
    """Its follower takes w = min(2 size, size + u). The leader gains 2 w - u, best at u = size."""
    size, cost = (Fraction(10) ** rng.choice((0, rng.randint(-9, 15))) for _ in range(2))
    weight = rng.choice((0, 1 / size, 1, Fraction(10) ** rng.randint(-9, 15)))
    spec, u, w = _with_columns(spec, Column("part_u", 0, 3 * size), Column("part_w", 0, 2 * size))
    row = Sum((Term(crisp(1), (w,)), Term(crisp(-1), (u,))), "<=", crisp(size))
    spec = replace(
        spec,
        leader_objective=_plus(spec.leader_objective, {(w,): 2 * weight, (u,): -weight}),
        follower_objective=_plus(spec.follower_objective, {(w,): cost}),
        follower_rows=(*spec.follower_rows, row),
    )
    return Changed(spec, added=_sense(spec.leader_objective) * 3 * size * weight)


MODEL_CHANGES = {
    "shift": shifted,
    "units": rescaled,
    "loose": loosely_bounded,
    "unused": with_unused_variables,
    "part": with_independent_part,
}
CHANGES = (*MODEL_CHANGES, "scenario")


def _solved(model, ties, seed, seconds):
    method = "auto" if seed % 11 == 0 else "branch"
    return gm.solve(model, ties=ties, method=method, time_limit=seconds)


def _among_scenarios(spec, alone, ties, seed, seconds, rng):
    """Solve the model as one scenario among others, whose objectives are of other sizes."""
    model, plain = spec.to_model(weighted=True), spec.to_model()
    if (
        alone.objective is not None and rng.random() < 0.7
    ):  # scenarios share a search at a fixed plan
        model, plain = model.fix(alone.plan), plain.fix(alone.plan)
        alone = _solved(plain, ties, seed, seconds)
    sizes = [10.0 ** rng.choice((0, rng.randint(-9, 15))) for _ in range(2)]
    others = [{"leader": k * sizes[0], "follower": k * sizes[1]} for k in (1.1, 1.2)]
    rows = [{"leader": 1, "follower": 1}, *others]
    return alone, gm.sweep(model, scenarios=rows, ties=ties, time_limit=3 * seconds)[0]


@functools.lru_cache(maxsize=1)
def _as_it_is(seed, seconds):
    """Return a seed's spec and its solution, which all its changes share."""
    (follower, ties), rng = CASES[seed % len(CASES)], random.Random(f"invariance_{seed}")
    while not (spec := drawn(follower, rng)).columns:
        pass
    return spec, _solved(spec.to_model(), ties, seed, seconds)


def runs(change, seed, seconds):
    """Return a spec, its `Changed`, and the solution of each."""
    ties, rng = CASES[seed % len(CASES)][1], random.Random(f"{change}_{seed}")
    spec, before = _as_it_is(seed, seconds)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gm.GreyMilpWarning)  # numbers so far apart may be named
        if change == "scenario":
            return spec, Changed(spec), *_among_scenarios(spec, before, ties, seed, seconds, rng)
        changed = MODEL_CHANGES[change](spec, rng)
        return spec, changed, before, _solved(changed.spec.to_model(), ties, seed, seconds)


def _claims(solution, sense, added=0):
    """Return the checked value and the proven bound, as those of an objective to maximise."""
    if solution.status in ("infeasible", "unbounded"):
        return (math.inf if solution.status == "unbounded" else -math.inf,) * 2
    value = -math.inf if solution.objective is None else sense * (solution.objective - float(added))
    bound = math.inf if solution.bound is None else sense * (solution.bound - float(added))
    return value, min(bound, value) if solution.status == "optimal" else bound


def _fault(spec, changed, before, after):
    sense = _sense(spec.leader_objective)
    (value, bound), (new_value, new_bound) = (
        _claims(before, sense),
        _claims(after, sense, changed.added),
    )
    sizes = [abs(number) for number in (value, new_value) if math.isfinite(number)]
    margin = MARGIN * max(1, min(sizes, default=1)) + 2e-6 * abs(float(changed.added))
    if new_bound < value - margin and not (changed.may_bind and value == math.inf):
        return f"{after.status} with the bound {new_bound!r}, but {value!r} was reached"
    if changed.may_bind and max(map(abs, after.values.values()), default=math.inf) > FAR_OUT:
        return None
    if new_value > bound + margin:
        return f"{after.status} at {new_value!r}, beyond the bound {bound!r}"
    return None if after.objective is None else _fault_of_reply(spec, changed, after)


def _fault_of_reply(spec, changed, solution):
    """Check the point on the model as it was, where no large number can excuse a wrong reply."""
    maps = changed.maps or [(1, 0)] * len(spec.columns)
    point = [
        unit * Fraction(solution.values[column.name]) + origin
        for column, (unit, origin) in zip(spec.columns, maps, strict=True)
    ]
    for i, row in enumerate(spec.follower_rows):
        terms = [*terms_at(row, point), -row.right_side.start]
        excess = {"<=": sum(terms), ">=": -sum(terms), "=": abs(sum(terms))}[row.relation]
        if excess > 1e-4 * (1 + sum(map(abs, terms))):
            return f"the point breaks r{i} by {float(excess):.3g}"
    # A convex follower's reply is best exactly if it is best for the gradient there.
    aim, leaders = spec.follower_objective, len(spec.leader_columns)
    slopes = [
        Term(
            term.coefficient
            * math.prod(point[j] for j in term.columns[:k] + term.columns[k + 1 :]),
            (own,),
        )
        for term in aim.terms
        for k, own in enumerate(term.columns)
        if own >= leaders
    ]
    flat = replace(spec, leader_rows=(), follower_objective=aim._replace(terms=tuple(slopes)))
    flat = replace(flat, leader_objective=Sum((), "maximize"))
    try:
        best = exact_reply(flat, point[:leaders])
    except NotEnumerableError:
        return None
    if best is None:  # rounding may leave the leader's floats with no best reply
        return None
    terms = terms_at(flat.follower_objective, point)
    regret = _sense(aim) * (best.objective - sum(terms))
    if regret > 1e-4 * (1 + sum(map(abs, terms))):
        return f"the follower gains {float(regret):.3g} by another reply"
    return None


def check(change, seed, seconds=SECONDS):
    """Return "same", "lost", "unproven" (in the first run too), or "false: " and the fault."""
    try:
        spec, changed, before, after = runs(change, seed, seconds)
    except Exception as error:
        return f"false: {error!r}"
    if fault := _fault(spec, changed, before, after):
        return f"false: {fault}"
    if not before.status.proven:
        return "unproven"
    return "same" if after.status.proven else "lost"


def _show(change, seed):
    spec, changed, *solutions = runs(change, seed, SECONDS)
    for own, solution in zip((spec, changed.spec), solutions, strict=True):
        print(own.to_model())
        print(solution.status.value, solution.objective, "bound", solution.bound, solution.reason)
        print(dict(solution.values), end="\n\n")
    print(*CASES[seed % len(CASES)], check(change, seed))


def _survey(first, last, changes):
    counts = {change: collections.Counter() for change in changes}
    for number in range(first, last):
        seed, change = number // len(changes), changes[number % len(changes)]
        verdict = check(change, seed)
        counts[change][verdict.partition(":")[0]] += 1
        if verdict not in ("same", "unproven"):
            print(change, seed, *CASES[seed % len(CASES)], verdict, flush=True)
    for change in changes:
        print(change, dict(counts[change]))
    return any(count["false"] for count in counts.values())


if __name__ == "__main__":
    if sys.argv[1] in CHANGES:
        _show(sys.argv[1], int(sys.argv[2]))
    else:
        sys.exit(int(_survey(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:] or CHANGES)))

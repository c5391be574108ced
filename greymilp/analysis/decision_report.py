"""From a search, finished or not, to its `Decision`."""

import dataclasses
import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from greymilp.analysis.diagnosis import explain
from greymilp.analysis.on_demand import curve_from
from greymilp.arrays import Flags, Floats, Indices
from greymilp.budget import Budget
from greymilp.formats.scenarios import ScenarioTable
from greymilp.modeling.model import Model, at_point, data_of
from greymilp.modeling.text.terms import describe_stretches
from greymilp.modeling.uncertainty import Uncertainty
from greymilp.modeling.values import NamedValues
from greymilp.reductions.recourse import seen_terms
from greymilp.reductions.reduction import Task
from greymilp.results import outcomes as reasons
from greymilp.results.advice import decision_advice
from greymilp.results.cases import ScenarioSweep
from greymilp.results.decision import Decision, NominalPlan
from greymilp.results.features import stretches
from greymilp.results.labels import listing
from greymilp.results.solution import Deferred
from greymilp.results.sweep import Sweep, finished
from greymilp.results.verdict import Status
from greymilp.robust.box.search import BoxSearch
from greymilp.robust.decision_ties import solution_in, worst_ties
from greymilp.robust.finite.search import ScenarioSearch
from greymilp.robust.hindsight import Hindsight
from greymilp.robust.opening import with_grace
from greymilp.robust.pessimistic.solve import HARD_RECOURSE
from greymilp.robust.scenarios import Evaluation, Scenarios
from greymilp.settings import settings
from greymilp.tolerances import DEFAULT_GAP

UNBOUNDED = "Plans that are feasible {} improve the {} value without limit."
APPROACHED = (
    "With the follower's ties against the leader, the best value may only be approached, so the "
    "search ends this near its bound."
)
TOO_LARGE = (
    "A proof needs a copy of the follower for each case, which is too large here. "
    "Use fewer steps or scenarios, and give them weights."
)
UNCHECKED_START = "There was no time to check the start in every case."
GAP_IN_THE_BOX = "No case was found that brings the guarantee and the bound together."
ENDLESS_IN_THE_BOX = (
    "In every case that was tried, plans improve without limit, so the guarantee may too. "
    "Bound the leader's variables."
)


@dataclass(frozen=True, eq=False)
class Cases:
    """The θ or the scenarios as the user sees them, and the place of each among the search's."""

    given: Floats | ScenarioTable
    place_of: Indices
    known: Uncertainty | None = None  # for scenarios

    @property
    def is_line(self) -> bool:
        return not isinstance(self.given, ScenarioTable)

    @property
    def labels(self) -> tuple[Any, ...]:
        given = self.given
        return given.labels if isinstance(given, ScenarioTable) else tuple(given.tolist())

    def named(self, marked: Flags) -> tuple[Any, ...]:
        """Return the labels of the marked places: θ in order, and scenarios as they were given."""
        labels = [label for label, k in zip(self.labels, self.place_of, strict=True) if marked[k]]
        return tuple(labels if isinstance(self.given, ScenarioTable) else sorted(set(labels)))


def report(model: Model, search: ScenarioSearch, cases: Cases, budget: Budget) -> Decision:
    """Report on a search over θ or over a table of scenarios."""
    scenarios, criterion, best = search.scenarios, search.criterion, search.incumbent.best
    over = "theta" if cases.is_line else "scenarios"
    decision = _with_verdict(search, criterion.name, over, search.hindsight, cases, budget)
    decision = dataclasses.replace(decision, tail=criterion.tail, ties=scenarios.ties)
    if decision.status is Status.INFEASIBLE:
        return dataclasses.replace(decision, **_conflict(search, cases, budget))
    if decision.status is Status.UNBOUNDED:
        return dataclasses.replace(decision, **_unbounded(search, cases))
    fields: dict[str, Any] = {}
    if decision.status is not Status.OPTIMAL:
        fields["reason"] = _why_stopped(search, budget) or _why_open(search)
    if best is None:
        return dataclasses.replace(decision, reason=f"{fields['reason']} {_advice(search)}")
    if search.opening.is_start_unchecked and "reason" in fields:
        fields["reason"] += f" {UNCHECKED_START}"
    fields |= _scored(search, best)
    if scenarios.ties == "best":
        fields |= _tie_checks(search, best, cases, fields["objective"], budget)
    if (nominal := search.opening.nominal) is not None and not np.isnan(nominal.payoffs).any():
        score = criterion.score(nominal.payoffs) if nominal.is_feasible else -math.inf
        is_exact = criterion.name != "regret" or not search.hindsight.outcomes.unproven.any()
        fields["nominal"] = _nominal(search, scenarios.task, score, nominal.curve, cases, is_exact)
    worst = int(_scores(search, best)[cases.place_of].argmin())
    if isinstance(cases.given, ScenarioTable):
        point = cases.given.points[worst]
    else:
        point = data_of(model).uncertainty().at_theta(cases.given[worst])
    return dataclasses.replace(
        decision,
        values=_named(scenarios.task, best.plan),
        curve=_as_sweep(scenarios.task, best.curve, cases, best.plan),
        worst_case=_by_name(model, point),
        **_binding(cases, _binds(search, best)),
        **fields,
    )


def report_guarantee(
    model: Model, search: BoxSearch, line: Cases | None, budget: Budget
) -> Decision:
    """Report on a search over a region. Its curves are along a `line` of θ, or else by case."""
    worst, plan, sense, grace = search.incumbent.best, search.plan, search.sign, with_grace(budget)
    cases, shown = _shown(search, line)
    hindsight = Hindsight(shown)
    if worst and line is None:  # the summary tells of hindsight in the worst case
        brief = grace.part(0.3).with_work(settings().hindsight_work)
        hindsight.solve(brief, places=np.array([cases.labels.index("worst case")]))
    decision = _with_verdict(search, "worst", "box", hindsight, cases, budget)
    decision = dataclasses.replace(decision, budget=search.region.budget, ties="worst")
    if decision.status is Status.INFEASIBLE:
        return dataclasses.replace(decision, **_conflict_in_the_box(model, search, budget))
    fields: dict[str, Any] = {}
    if decision.status is not Status.OPTIMAL:
        fields["reason"] = _why_open_in_the_box(search, budget)
    if plan is None:
        return dataclasses.replace(decision, reason=f"{fields['reason']} {_advice(search)}")
    curve = shown.solve(grace, plan)
    if worst:
        fields |= {
            "objective": sense * worst.guarantee + 0.0 if worst.guarantee > -math.inf else None,
            "worst_found": sense * worst.least_found + 0.0,
            "witnesses": (at_point(model, worst.point),),
            "worst_case": _by_name(model, worst.witness),
            "_is_outer": bool(worst.proof.obstacle),
        }
        least = worst.least_found if line or worst.proof.obstacle else worst.guarantee
        fields |= _binding(cases, curve.payoffs(sense) <= least + worst.tolerance)
    if other := search.nominal_worst:
        is_exact = not other.proof.obstacle or other.least_found == -math.inf
        score, outcomes = other.guarantee, shown.solve(grace, other.plan)
        score = score if is_exact else other.least_found
        fields["nominal"] = _nominal(search, search.task, score, outcomes, cases, is_exact)
    values, sweep = _named(search.task, plan), _as_sweep(shown.task, curve, cases, plan)
    return dataclasses.replace(decision, values=values, curve=sweep, **fields)


def _shown(search: BoxSearch, line: Cases | None) -> tuple[Cases, Scenarios]:
    """Return the cases of a guarantee's curves: the line, or the points that the search met."""
    known = search.region.uncertainty
    if line is not None:
        assert not isinstance(line.given, ScenarioTable)
        return line, Scenarios(search.task, np.unique(line.given * known.table.grey.any()))
    named = {"nominal": search.region.centre}
    if worst := search.incumbent.best:
        named["worst case"] = worst.witness
    if search.nominal_worst:
        named["nominal plan's worst"] = search.nominal_worst.witness
    for point in search.master.cases:
        if not any(np.allclose(point, other, 1e-4) for other in named.values()):
            named[f"case {len(named) + 1}"] = point
    points = np.array([*named.values()])
    cases = Cases(ScenarioTable(tuple(named), points), np.arange(len(points)), known)
    return cases, search.adversary.at(points, "worst")


def _with_verdict(
    search: BoxSearch | ScenarioSearch,
    criterion: str,
    over: str,
    hindsight: Hindsight,
    cases: Cases,
    budget: Budget,
) -> Decision:
    """Return a decision with its status, its bound and hindsight, but no plan yet."""
    task, seconds, verdict = hindsight.task, budget.remaining(), search.incumbent.verdict
    known_so_far = _as_sweep(task, hindsight.outcomes, cases)
    bound = search.sign * float(verdict.bound) + 0.0
    return Decision(
        verdict.status,
        criterion,
        over,
        known_so_far,
        partial(finished, known_so_far, seconds, task.options.gap),
        bound=None if verdict.status is Status.INFEASIBLE else bound,
        _labels=cases.labels if isinstance(cases.given, ScenarioTable) else None,
    )


def _as_sweep(
    task: Task, found: reasons.Outcomes, cases: Cases, plan: Floats | None = None
) -> Sweep:
    task = dataclasses.replace(
        task, start=None, table=task.table if plan is None else task.table.with_plan(plan)
    )
    listed = found.take(cases.place_of)
    if isinstance(cases.given, ScenarioTable):
        assert cases.known is not None
        curve = curve_from(task, listed)
        return ScenarioSweep(curve, cases.known, cases.labels, cases.given.points)
    return Sweep(curve_from(task, dataclasses.replace(listed, thetas=cases.given)))


def _named(task: Task, plan: Floats) -> NamedValues:
    return task.labels.named_plan(plan)


def _by_name(model: Model, point: Floats) -> NamedValues:
    return NamedValues(zip(data_of(model).registry.parameters, point.tolist(), strict=False))


def _nominal(
    search: BoxSearch | ScenarioSearch,
    task: Task,
    score: float,
    curve: reasons.Outcomes,
    cases: Cases,
    is_exact: bool,
) -> NominalPlan:
    assert search.opening.nominal is not None
    plan, proven = search.opening.nominal.plan, is_exact and search.opening.is_nominal_optimal
    sweep = _as_sweep(task, curve, cases, plan)
    return NominalPlan(_named(task, plan), search.sign * score + 0.0, sweep, proven)


def _scores(search: ScenarioSearch, best: Evaluation) -> Floats:
    """Return the plan's payoff in each case, less that of hindsight if the criterion is regret."""
    if search.criterion.name != "regret":
        return best.payoffs
    with np.errstate(invalid="ignore"):  # both may be unbounded
        return np.nan_to_num(best.payoffs - search.hindsight.payoffs, True, 0.0)


def _binds(search: ScenarioSearch, best: Evaluation) -> Flags:
    """Mark the cases of the plan's worst value, its largest regret or its tail."""
    criterion = search.criterion
    if criterion.weights is not None and criterion.tail is not None:
        edge = best.payoffs[criterion.shares(best.payoffs) > 0].max()
        return np.asarray((best.payoffs <= edge + best.tolerances) & (criterion.weights > 0))
    scores = _scores(search, best)
    return np.asarray((scores <= scores.min() + best.tolerances) & (criterion.name != "mean"))


def _binding(cases: Cases, binds: Flags) -> dict[str, Any]:
    return {"binding": cases.named(binds), "_binds": tuple(binds[cases.place_of].tolist())}


def _scored(search: ScenarioSearch, best: Evaluation) -> dict[str, Any]:
    """Return the plan's objective, and how much better hindsight does."""
    hindsight, criterion = search.hindsight, search.criterion
    score = criterion.score(best.payoffs)
    ideal = 0.0 if criterion.name == "regret" else criterion.score(hindsight.optima)
    cost = ideal - score if ideal > criterion.score(best.payoffs + best.noise) else 0.0
    is_ideal_known = not hindsight.outcomes.unproven.any()
    if criterion.name == "worst":  # only the least optimum must be proven
        is_ideal_known = ideal <= hindsight.payoffs.min() + best.tolerances[best.payoffs.argmin()]
    fields = {"objective": search.sign * score + 0.0}
    if criterion.name == "regret":  # one that is only rounding error is 0, as its bound must be
        fields = {"objective": cost} | ({} if cost else {"bound": 0.0})
    return {**fields, "cost_of_uncertainty": cost if is_ideal_known else None}


def _tie_checks(
    search: ScenarioSearch, best: Evaluation, cases: Cases, objective: float, budget: Budget
) -> dict[str, Any]:
    """A plan often sits on a tie. Check where it does worst, and on demand in every case."""
    places = dict.fromkeys([int(_scores(search, best).argmin()), int(best.payoffs.argmin())])
    firsts = np.unique(cases.place_of, return_index=True)[1]
    marks = firsts if isinstance(cases.given, ScenarioTable) else cases.given[firsts]
    check = partial(solution_in, search.scenarios, best, marks)
    weakest = tuple(check(place, budget) for place in places)
    find = partial(worst_ties, search.scenarios, best, search.criterion, objective, check)
    if budget.remaining() == math.inf:
        return {"_weakest": weakest, "_ties": Deferred(partial(find, math.inf))}
    # There is a time limit to keep, so nothing may be left for later.
    return {"_weakest": weakest, "_ties": Deferred(find(with_grace(budget).remaining()))}


def _why_stopped(search: BoxSearch | ScenarioSearch, budget: Budget) -> str:
    """Return the reason, if it was the user's gap, Ctrl-C or time limit that ended the search."""
    if search.incumbent.gap and search.incumbent.is_within_gap:
        return reasons.WITHIN_GAP
    if budget.is_interrupted:
        return reasons.INTERRUPTED
    return reasons.OUT_OF_TIME if search.is_stopped else ""


def _advice(search: BoxSearch | ScenarioSearch) -> str:
    """Return what to try, for a search that has no plan."""
    opening, is_box = search.opening, isinstance(search, BoxSearch)
    task = search.task if isinstance(search, BoxSearch) else search.scenarios.task
    fewer = "a smaller budget" if is_box else "fewer steps or scenarios"
    start = "a first plan as start=" if task.start is None else ""
    start = "a start that is feasible" if opening.start_refused.any() else start
    tries = decision_advice(task.table, task.labels, search.is_stopped, start, fewer)
    return f"{UNCHECKED_START} {tries}" if opening.is_start_unchecked else tries


def _why_open(search: ScenarioSearch) -> str:
    if search.is_too_large:
        return TOO_LARGE
    hindsight, scenarios = search.hindsight.outcomes, search.scenarios
    notes = (run.note for run in hindsight.runs[hindsight.unproven])
    value, bound = search.incumbent.value, search.incumbent.bound.proven
    is_near = bound - value <= 2 * DEFAULT_GAP * abs(value) < math.inf
    is_answered = len(seen_terms(scenarios.table)) and not scenarios.table.mirrors
    if scenarios.ties == "worst" and is_answered and not is_near:
        return HARD_RECOURSE
    is_approached = scenarios.ties == "worst" and not scenarios.table.is_linear
    return next(filter(None, notes), APPROACHED if is_approached else reasons.UNRESOLVED)


def _why_open_in_the_box(search: BoxSearch, budget: Budget) -> str:
    reason, worst = _why_stopped(search, budget), search.incumbent.best
    obstacle = worst.proof.obstacle if worst and reason != reasons.WITHIN_GAP else ""
    if not reason:
        if search.master.is_unbounded:
            reason = ENDLESS_IN_THE_BOX
        elif worst is None:
            reason = reasons.UNRESOLVED
        elif search.master.is_near(2 * DEFAULT_GAP):
            reason = APPROACHED
    return f"{reason} {obstacle}".strip() or GAP_IN_THE_BOX


def _unbounded(search: ScenarioSearch, cases: Cases) -> dict[str, Any]:
    is_line, endless = cases.is_line, search.hindsight.outcomes.has(Status.UNBOUNDED)
    if search.criterion.name != "regret":
        where = "at every theta" if is_line else "in every scenario"
        return {"reason": UNBOUNDED.format(where, search.criterion.name)}
    where = f"in the scenarios {listing([*map(str, cases.named(endless))])}"
    if not isinstance(cases.given, ScenarioTable):
        where = f"at theta {describe_stretches(stretches(cases.given, endless[cases.place_of]))}"
    reason = (
        f"Regret has no meaning, because the model is unbounded {where}. "
        f"Bound the variables, leave those {'theta ' * is_line}out, or use another criterion."
    )
    return {"reason": reason, "bound": math.inf}


def _conflict(search: ScenarioSearch, cases: Cases, budget: Budget) -> dict[str, Any]:
    scenarios, places = search.scenarios, search.conflict
    labels = tuple(cases.labels[cases.place_of.tolist().index(k)] for k in places)
    *first, last = (f"{label:.10g}" if cases.is_line else repr(label) for label in labels)
    where = "at theta = " if cases.is_line else f"in the scenario{'s' * bool(first)} "
    where += f"{', '.join(first)} and {last}" if first else last
    return {"conflict": labels, "reason": _why_infeasible(scenarios, places, where, budget)}


def _conflict_in_the_box(model: Model, search: BoxSearch, budget: Budget) -> dict[str, Any]:
    points = search.adversary.master_points
    scenarios, count = search.adversary.at(points, search.master.ties), len(points)
    where = f"in the {count} case{'s' * (count > 1)} in .witnesses"
    return {
        "witnesses": tuple(at_point(model, point) for point in points),
        "worst_case": _by_name(model, points[-1]),
        "reason": _why_infeasible(scenarios, list(range(count)), where, budget),
    }


def _why_infeasible(scenarios: Scenarios, places: list[int], where: str, budget: Budget) -> str:
    reason = f"No one plan is feasible {where}{' together' * (len(places) > 1)}"
    if scenarios.ties == "worst":
        reason += ", with the follower's ties against the leader"
    if len(places) == 1 and not budget.is_interrupted:
        alone = scenarios.table.with_values(scenarios.values(places)[0])
        reason += f". {explain(alone, scenarios.task.labels, budget).reason}"
    return reason.rstrip(". ") + "."

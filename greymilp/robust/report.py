"""From a search, finished or not, to its `Decision`."""

import contextlib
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
from greymilp.modeling.grey import whitened
from greymilp.modeling.model import Model
from greymilp.modeling.text.terms import describe_stretches
from greymilp.modeling.uncertainty import Uncertainty
from greymilp.modeling.values import NamedValues
from greymilp.reductions.reduction import Task
from greymilp.results import outcomes as reasons
from greymilp.results.cases import ScenarioSweep
from greymilp.results.decision import Decision, NominalPlan
from greymilp.results.features import stretches
from greymilp.results.labels import listing
from greymilp.results.solution import Deferred
from greymilp.results.sweep import Sweep, finished
from greymilp.results.verdict import Status
from greymilp.robust.decision_ties import solution_in, worst_ties
from greymilp.robust.guarantee import RobustSearch
from greymilp.robust.hindsight import Hindsight
from greymilp.robust.mean import TOO_LARGE
from greymilp.robust.scenarios import Evaluation, Scenarios
from greymilp.robust.search import HINDSIGHT_WORK, DecisionSearch
from greymilp.tolerances import DEFAULT_GAP

UNBOUNDED = "Plans that are feasible {} improve the {} value without limit."
APPROACHED = (
    "With the follower's ties against the leader, the best value may only be approached, so the "
    "search ends this near its bound."
)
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
    def labels(self) -> tuple[Any, ...]:
        given = self.given
        return given.labels if isinstance(given, ScenarioTable) else tuple(given.tolist())

    def named(self, marked: Flags) -> tuple[Any, ...]:
        """Return the labels of the marked places: θ in order, and scenarios as they were given."""
        labels = [label for label, k in zip(self.labels, self.place_of, strict=True) if marked[k]]
        return tuple(labels if isinstance(self.given, ScenarioTable) else sorted(set(labels)))


def report(model: Model, search: DecisionSearch, cases: Cases, budget: Budget) -> Decision:
    """Report on a search over θ or over a table of scenarios."""
    scenarios, best = search.scenarios, search.best
    search.hindsight.raise_to(best)
    search.hindsight.raise_to(search.nominal)
    over = "theta" if scenarios.is_line else "scenarios"
    decision = _blank(search, over, search.hindsight, cases, budget)
    if search.is_infeasible:
        return dataclasses.replace(decision, **_infeasible(model, search, cases, budget))
    if search.is_unbounded:
        return dataclasses.replace(decision, **_unbounded(search, cases))
    fields = _scored(search, best)
    if fields["status"] is not Status.OPTIMAL:
        fields["reason"] = _why_unproven(search, search.incumbent.is_over)
    if best is None:
        return dataclasses.replace(decision, **fields)
    scores, known = _scores(search, best), model._uncertainty()
    binds = (scores <= scores.min() + best.tolerances) & (search.criterion != "mean")
    if search.scoring.tail is not None:
        edge = best.merits[search.scoring.shares(best.merits) > 0].max()
        binds = (best.merits <= edge + best.tolerances) & (np.array(search.scoring.weights) > 0)
    worst = int(scores[cases.place_of].argmin())
    if isinstance(given := cases.given, ScenarioTable):
        point = given.points[worst]
    else:
        point = whitened(known.low, known.high, given[worst])
    if scenarios.ties == "best":
        # A plan often sits on a tie, so the cases where it does worst are checked for one.
        places = dict.fromkeys([int(scores.argmin()), int(best.merits.argmin())])
        firsts = np.unique(cases.place_of, return_index=True)[1]
        check = partial(solution_in, scenarios, best, firsts)
        fields["_weakest"] = tuple(check(place, budget) for place in places)
        find = partial(worst_ties, scenarios, best, search.scoring, fields["objective"], check)
        if budget.remaining() == math.inf:
            fields["_ties"] = Deferred(partial(find, math.inf))
        else:  # there is a time limit to keep
            fields["_ties"] = Deferred(find(search.seconds_left(budget)))
    if (nominal := search.nominal) is not None and not np.isnan(nominal.merits).any():
        score = search.scoring.score(nominal.merits) if nominal.is_feasible else -math.inf
        fields["nominal"] = _nominal(
            search,
            score,
            nominal.curve,
            cases,
            search.criterion != "regret" or not search.hindsight.outcomes.unproven.any(),
        )
    return dataclasses.replace(
        decision,
        values=_named(search.task, best.plan),
        curve=_as_sweep(search.task, best.curve, cases, best.plan),
        binding=cases.named(binds),
        worst_case=_by_name(model, point),
        **fields,
    )


def report_guarantee(
    model: Model, search: RobustSearch, line: Cases | None, budget: Budget
) -> Decision:
    """Report on a search over a region. Its curves are along a `line` of θ, or else by case."""
    known, worst, best, sense = search.region.uncertainty, search.worst, search.best, search.sign
    grace = Budget(search.seconds_left(budget))
    if line is None:
        named = {"nominal": search.region.centre}
        for label, case in (("worst case", worst), ("nominal plan's worst", search.nominal_worst)):
            named |= {label: case.witness} if case else {}
        for point in search.learnt:
            if not any(np.allclose(point, other, 1e-4) for other in named.values()):
                named[f"case {len(named) + 1}"] = point
        points = np.array([*named.values()])
        cases = Cases(ScenarioTable(tuple(named), points), np.arange(len(points)), known)
        shown = Scenarios(search.task, known.values(points), "worst")
    else:
        assert not isinstance(line.given, ScenarioTable)
        thetas = np.unique(line.given * known.table.grey.any())
        cases, shown = line, Scenarios(search.written, thetas)
    hindsight, fields = Hindsight(shown), dict[str, Any](bound=sense * search.incumbent.bound + 0.0)
    if worst and line is None:
        with contextlib.suppress(KeyboardInterrupt):
            hindsight.solve(grace.part(0.3).with_work(HINDSIGHT_WORK), places=np.ones(1, int))
    decision = _blank(search, "box", hindsight, cases, budget)
    decision = dataclasses.replace(decision, budget=search.region.budget, ties="worst")
    if search.is_infeasible:
        return dataclasses.replace(decision, **_infeasible(model, search, None, budget))
    if search.is_within(0.0):
        fields |= {"status": Status.OPTIMAL, "bound": sense * search.floor + 0.0}
    else:
        gap = search.task.options.gap
        reason = _why_unproven(search, search.is_within(gap))
        obstacle = worst.proof.obstacle if worst and reason != reasons.WITHIN_GAP else ""
        fields["reason"] = (
            obstacle if obstacle and reason == GAP_IN_THE_BOX else f"{reason} {obstacle}".strip()
        )
        fields["status"] = Status.FEASIBLE if search.floor > -math.inf else Status.UNKNOWN
    if best is None:
        return dataclasses.replace(decision, **fields)
    curve = shown.solve(grace, best.plan)
    if worst:
        fields |= {
            "objective": sense * search.floor + 0.0 if search.floor > -math.inf else None,
            "worst_found": sense * worst.merit + 0.0,
            "witnesses": (_witness(model, worst.point),),
            "worst_case": _by_name(model, worst.witness),
            "_is_outer": bool(worst.proof.obstacle),
        }
        least = worst.merit if line or worst.proof.obstacle else search.floor
        fields["binding"] = cases.named(curve.merits(sense) <= least + worst.tolerance)
    if other := search.nominal_worst:
        is_exact = not other.proof.obstacle or other.merit == -math.inf
        outcomes, score = shown.solve(grace, other.evaluation.plan), other.floor
        fields["nominal"] = _nominal(
            search, score if is_exact else other.merit, outcomes, cases, is_exact
        )
    values, sweep = _named(search.task, best.plan), _as_sweep(shown.task, curve, cases, best.plan)
    return dataclasses.replace(decision, values=values, curve=sweep, **fields)


def _blank(
    search: DecisionSearch, over: str, hindsight: Hindsight, cases: Cases, budget: Budget
) -> Decision:
    task, seconds = hindsight.task, 0.0 if search.is_interrupted else budget.remaining()
    glance = _as_sweep(task, hindsight.outcomes, cases)
    return Decision(
        Status.UNKNOWN,
        search.criterion,
        over,
        glance,
        partial(finished, glance, seconds, task.options.gap),
        tail=search.scoring.tail,
        ties=search.scenarios.ties,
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
        return ScenarioSweep(
            curve_from(task, listed), cases.known, cases.labels, cases.given.points
        )
    return Sweep(curve_from(task, dataclasses.replace(listed, thetas=cases.given)))


def _named(task: Task, plan: Floats) -> NamedValues:
    return NamedValues(zip(task.labels.variables, plan.tolist(), strict=False))


def _by_name(model: Model, point: Floats) -> NamedValues:
    return NamedValues(zip(model._registry.parameters, point.tolist(), strict=False))


def _witness(model: Model, point: Floats) -> Model:
    values = model._uncertainty().values(point)
    return model._with_coefficients(values, values, _by_name(model, point))


def _nominal(
    search: DecisionSearch, score: float, curve: reasons.Outcomes, cases: Cases, is_exact: bool
) -> NominalPlan:
    assert search.nominal is not None
    plan, task = search.nominal.plan, search.written
    task = dataclasses.replace(task, options=search.task.options)
    sweep, proven = _as_sweep(task, curve, cases, plan), is_exact and search.is_nominal_optimal
    return NominalPlan(_named(task, plan), search.sign * score + 0.0, sweep, proven)


def _scores(search: DecisionSearch, best: Evaluation) -> Floats:
    """Return the plan's merit in each case, less that of hindsight if the criterion is regret."""
    if search.criterion != "regret":
        return best.merits
    with np.errstate(invalid="ignore"):  # both may be unbounded
        return np.nan_to_num(best.merits - search.hindsight.merits, True, 0.0)


def _scored(search: DecisionSearch, best: Evaluation | None) -> dict[str, Any]:
    incumbent, hindsight, criterion = search.incumbent, search.hindsight, search.criterion
    scoring, sign = search.scoring, search.sign
    ideal = 0.0 if criterion == "regret" else scoring.score(hindsight.ceilings)
    bound = incumbent.bound if search.is_scored and not incumbent.is_disputed else math.inf
    if criterion != "worst":  # hindsight may have gone on since
        bound = min(bound, ideal)
    if best is None:
        return {"status": Status.UNKNOWN, "bound": sign * bound + 0.0}
    score = scoring.score(best.merits)
    cost = ideal - score if ideal > scoring.score(best.merits + best.noise) else 0.0
    is_proven = search.is_scored and incumbent.is_proven
    is_ideal_known = not hindsight.outcomes.unproven.any()
    if criterion == "worst":
        is_ideal_known = ideal <= hindsight.merits.min() + best.tolerances[best.merits.argmin()]
    elif criterion == "regret":
        score, is_proven = -cost, is_proven and is_ideal_known
    return {
        "status": Status.OPTIMAL if is_proven else Status.FEASIBLE,
        "objective": sign * score + 0.0,
        "bound": sign * (score if is_proven else max(bound, score)) + 0.0,
        "cost_of_uncertainty": cost if is_ideal_known else None,
    }


def _why_unproven(search: DecisionSearch, is_within: bool) -> str:
    is_within &= search.criterion != "regret" or not search.hindsight.outcomes.unproven.any()
    if search.task.options.gap and is_within and search.is_scored:
        return reasons.WITHIN_GAP
    if search.is_interrupted:
        return reasons.INTERRUPTED
    if search.is_out_of_time:
        return reasons.OUT_OF_TIME
    if isinstance(search, RobustSearch) and search.is_endless:
        return ENDLESS_IN_THE_BOX
    if isinstance(search, RobustSearch) and search.worst:
        return APPROACHED if search.is_near(2 * DEFAULT_GAP) else GAP_IN_THE_BOX
    if search.is_too_large:
        return TOO_LARGE
    hindsight = search.hindsight.outcomes
    notes = (run.note for run in hindsight.runs[hindsight.unproven])
    is_open = search.scenarios.ties == "worst" and not search.task.table.is_linear
    return next(filter(None, notes), APPROACHED if is_open else reasons.UNRESOLVED)


def _unbounded(search: DecisionSearch, cases: Cases) -> dict[str, Any]:
    is_line, endless = search.scenarios.is_line, search.hindsight.outcomes.has(Status.UNBOUNDED)
    if search.criterion != "regret":
        where = "at every theta" if is_line else "in every scenario"
        reason, bound = UNBOUNDED.format(where, search.criterion), search.sign * math.inf
        return {"status": Status.UNBOUNDED, "reason": reason, "bound": bound}
    where = f"in the scenarios {listing([*map(str, cases.named(endless))])}"
    if not isinstance(cases.given, ScenarioTable):
        where = f"at theta {describe_stretches(stretches(cases.given, endless[cases.place_of]))}"
    reason = (
        f"Regret has no meaning, because the model is unbounded {where}. "
        f"Bound the variables, leave those {'theta ' * is_line}out, or use another criterion."
    )
    return {"status": Status.UNBOUNDED, "reason": reason, "bound": math.inf}


def _infeasible(
    model: Model, search: DecisionSearch, cases: Cases | None, budget: Budget
) -> dict[str, Any]:
    scenarios, task, fields = search.scenarios, search.task, dict[str, Any]()
    places = sorted({*search.master.exact, *search.master.relaxed})
    if isinstance(search, RobustSearch):
        fields["witnesses"] = tuple(_witness(model, search.points[k]) for k in places)
        fields["worst_case"] = _by_name(model, search.points[places[-1]])
        where = f"in the {len(places)} case{'s' * (len(places) > 1)} in .witnesses"
    else:
        assert cases is not None
        labels = fields["conflict"] = tuple(
            cases.labels[cases.place_of.tolist().index(k)] for k in places
        )
        *first, last = (f"{label:.10g}" if scenarios.is_line else repr(label) for label in labels)
        where = "at theta = " if scenarios.is_line else f"in the scenario{'s' * bool(first)} "
        where += f"{', '.join(first)} and {last}" if first else last
    reason = f"No one plan is feasible {where}{' together' * (len(places) > 1)}"
    if scenarios.ties == "worst":
        reason += ", with the follower's ties against the leader"
    if len(places) == 1 and not search.is_interrupted:
        alone = task.table.with_values(scenarios.values(places)[0])
        reason += f". {explain(alone, task.labels, budget).reason}"
    return fields | {"status": Status.INFEASIBLE, "reason": reason.rstrip(". ") + "."}

"""A plan to commit to, with the reasons for it."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.errors import OptionError
from greymilp.modeling.axes import MissingKeyError
from greymilp.modeling.model import Model
from greymilp.modeling.text.terms import describe_stretches
from greymilp.modeling.text.views import Lines, Section
from greymilp.modeling.values import NamedValues, evaluate
from greymilp.results.features import optima, stretches
from greymilp.results.labels import listing
from greymilp.results.outcomes import INTERRUPTED, OUT_OF_TIME
from greymilp.results.plots.decision import DecisionPicture, plot_decision
from greymilp.results.result import Result, TabularResult
from greymilp.results.solution import (
    SHOWN_PLAN,
    Deferred,
    Solution,
    Ties,
    bound_lines,
    relative_gap,
    status_lines,
    value_sections,
    worst_lines,
)
from greymilp.results.sweep import VALUE_AT, Sweep, curve_of
from greymilp.results.verdict import Status
from greymilp.tolerances import ROUNDING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OBJECTIVES = {
    "worst": "guaranteed value",
    "regret": "largest regret",
    "mean": "mean value",
    "cvar": "mean of the tail",
}
_LABELLED = ("binding", "conflict")
SHOWN_STRETCHES, SHOWN_PARAMETERS = 6, 12
NO_BETTER_PLAN = "no better plan was found"
ONLY_IN_THE_TABLE = "only in these scenarios. Other values may be worse."
ONLY_ON_THE_LINE = 'only while all intervals move together. If they may not, use over="box".'


@dataclass(frozen=True)
class WorstTies:
    """A plan whose follower breaks every tie against the leader, at every θ."""

    objective: float | None  # by the criterion. None if the check could not be finished
    points: tuple[Solution, ...]  # where a tie costs most, and then where one may break a row


@dataclass(frozen=True, repr=False, eq=False)
class NominalPlan(Result):
    """The best plan for the nominal values, judged as the decision is."""

    plan: Mapping[str, float]  #: The leader's values.
    objective: float  #: By the criterion. Infinitely bad if the plan is infeasible in some case.
    curve: Sweep  #: Its `Sweep` over the decision's cases.
    proven: bool  #: Whether it is surely best for those values, and `objective` is exact.

    def _data(self) -> dict[str, Any]:
        return vars(self)

    def _sections(self) -> list[Section]:
        value = f"{self.objective:.10g}" if math.isfinite(self.objective) else "fails in some case"
        plan = value_sections("plan", list(self.plan.items()), SHOWN_PLAN, _exact)
        return [Section("", [("value", value + " (no proof)" * (not self.proven))]), *plan]


@dataclass(frozen=True, repr=False, eq=False)
class Decision(TabularResult):
    """The outcome of `decide`. Without a plan, `values` is empty and `curve` is None.

    Its tables are the "plan" by name, the "curve" with its regret by θ or by scenario, and the
    "worst_case" by parameter.
    """

    status: Status  #: As for a `Solution`, with the plan in place of a point.
    criterion: str  #: As given to `decide`.
    over: str  #: "theta", "box" or "scenarios".
    _hindsight_so_far: Sweep  # as far as the search went
    _finish_hindsight: Callable[[], Sweep]
    #: What the plan is proven to achieve. A regret is 0 or more, and in a stopped run is measured
    #: from the bounds of hindsight, so it is never understated.
    objective: float | None = None
    bound: float | None = None  #: No plan achieves better; None if infeasible.
    values: Mapping[str, float] = field(default_factory=NamedValues)  #: The plan, by name.
    #: The plan's `Sweep`. Over the box, its cases are the nominal point and the worst cases that
    #: the search met, or the θ if there are no parameters and no budget.
    curve: Sweep | None = None
    binding: tuple[Any, ...] = ()  #: The θ or scenarios of its worst value, regret or tail.
    #: How much better the criterion is with hindsight. None over the box, or if not proven.
    cost_of_uncertainty: float | None = None
    reason: str = ""  #: Why there is no optimum, or no proof.
    conflict: tuple[Any, ...] = ()  #: θ or scenarios that no one plan meets.
    worst_found: float | None = None  #: Over the box: the plan's value in `witnesses[0]`.
    #: Over the box: the crisp model of the worst case, or those that no one plan meets.
    witnesses: tuple[Model, ...] = ()
    _weakest: tuple[Solution, ...] = ()  # the plan where it does worst
    _ties: Deferred[WorstTies] | None = None  # at every θ
    #: The parameters where the plan does worst or has its largest regret, for `Model.at`. Over the
    #: box it may take `ties="worst"` to see that value.
    worst_case: Mapping[str, float] | None = None
    #: The `NominalPlan`, or None if there is none or only one case.
    nominal: NominalPlan | None = None
    budget: float | None = None  #: As given to `decide`.
    tail: float | None = None  #: The share that `cvar` counts.
    ties: str = "best"  #: "best" or "worst" for the leader.
    _labels: tuple[Any, ...] | None = None  # of the curves' scenarios. None along θ
    _is_outer: bool = False  # over the box: the plan's worst case may be better than `objective`
    _binds: tuple[bool, ...] = ()  # `binding` by row, since two scenarios may share a label

    _KINDS = ("plan", "curve", "worst_case")
    __iter__ = None  # or else Python would iterate with decision[0], decision[1], …

    @cached_property
    def hindsight(self) -> Sweep:
        """The optimum at each θ for a leader who knows it.

        What the decision did not need is solved when first read, in the time that was left, or
        until Ctrl-C.
        """
        return self._finish_hindsight()

    @property
    def plan(self) -> Mapping[str, float] | None:
        """`values`, as `Model.fix` takes them, or None without a plan."""
        return None if self.curve is None else self.values

    @property
    def gap(self) -> float | None:
        """|bound − objective| / |objective|: 0 with a proof, and None without an objective."""
        if self.objective is None or self.bound is None:
            return None
        return 0.0 if self.status.proven else relative_gap(self.objective, self.bound)

    @property
    def worst_tie(self) -> float | None:
        """`objective`, if the follower's ties go against the leader at every θ. None if unknown."""
        if self._ties is None or self.objective is None:
            return self.objective if self.over == "box" or self.ties == "worst" else None
        return self._ties.result().objective

    def __getitem__(self, key: Any) -> Any:
        """Return the value of the leader's variables, in any form that a `Solution` takes."""
        if self.curve is None:
            raise OptionError(f"The decision is {self.status} and has no plan. Check its status.")
        try:
            return evaluate(key, self.values, {}, None)
        except MissingKeyError as error:
            raise MissingKeyError(
                f"{error.args[0]} A decision holds only the leader's plan. For the follower's "
                "reply or the recourse in one case, use decision.curve.at(...)."
            ) from None

    def plot(self, path: str | os.PathLike[str] | None = None, *, ax: Any = None) -> Figure:
        """Draw the plan's curve beside those of hindsight and the nominal plan, and the plan.

        Scenarios are sorted from the plan's worst. The picture is saved to `path` if given.

        `ax` is a pair of Matplotlib axes for the two panels, or one for the curves.
        """
        reach = " over the box" if self.budget is None else f" at a budget of {self.budget:g}"
        measure = OBJECTIVES[self.criterion] + reach * (self.over == "box")
        picture = DecisionPicture(
            curve_of(self._hindsight_so_far).labels.model,
            curve_of(self._hindsight_so_far).sense,
            curve_of(self.hindsight).outcomes,
            None if self.curve is None else curve_of(self.curve).outcomes,
            self.values,
            measure + (", at most" if self._is_regret_open else ""),
            self.objective,
            self.criterion == "regret",
            () if self._is_regret_open else self.binding,
            self.conflict,
            None if self.nominal is None else curve_of(self.nominal.curve).outcomes,
            self._labels,
            curve_of(self._hindsight_so_far).fixed_variables,
        )
        return plot_decision(picture, path, ax)

    def _table(self, kind: str) -> dict[str, Any]:
        if kind == "plan":
            return {"name": list(self.values), "value": list(self.values.values())}
        if kind == "worst_case":
            point = self.worst_case or {}
            return {"parameter": list(point), "value": list(point.values())}
        labels, binding = self._cases, set(self.binding)
        curves = self.curve, self.nominal.curve if self.nominal else None
        own, nominal = (np.full(len(labels), np.nan) if c is None else c.objectives for c in curves)
        return {
            "theta" if self._labels is None else "scenario": labels,
            "objective": own,
            "hindsight": optima(curve_of(self.hindsight).outcomes),
            "regret": self._regrets(self.hindsight),
            "binds": np.array(self._binds or [label in binding for label in labels]),
            "nominal_plan": nominal,
        }

    @property
    def _cases(self) -> list[Any]:
        return (
            curve_of(self._hindsight_so_far).outcomes.thetas.tolist()
            if self._labels is None
            else [*self._labels]
        )

    def _where(self, case: Any) -> str:
        """Name a θ, or a scenario by its row."""
        if self._labels is None:
            return f"at theta = {case:.10g}"
        return f"in scenario {self._labels[int(case)]!r}"

    def _regrets(self, hindsight: Sweep) -> Floats:
        """Return the regret at each θ, or NaN where it is not proven."""
        own = np.nan if self.curve is None else optima(curve_of(self.curve).outcomes)
        regrets = curve_of(hindsight).sense * (optima(curve_of(hindsight).outcomes) - own)
        return np.where(regrets <= ROUNDING * np.abs(own), 0.0, regrets)

    @property
    def _is_regret_open(self) -> bool:
        """Whether `objective` is only a limit on the regret, and `binding` only a guess."""
        return self.criterion == "regret" and not self._hindsight_so_far.proven

    @property
    def _is_stopped(self) -> bool:
        return self.reason.startswith((OUT_OF_TIME, INTERRUPTED))

    def _data(self) -> dict[str, Any]:
        names = (
            *("status", "criterion", "over", "objective", "bound", "gap", "cost_of_uncertainty"),
            *("worst_found", "worst_tie", "values", "binding", "reason", "conflict", "witnesses"),
            *("curve", "hindsight", "worst_case", "nominal", "budget", "tail", "ties"),
        )
        data = {name: getattr(self, name) for name in names}
        if self._labels is not None:  # JSON has no dates or tuples
            plain = {k: k if type(k) in (int, float, str) else str(k) for k in self._labels}
            for name, labels in (("scenarios", self._labels), *((n, data[n]) for n in _LABELLED)):
                data[name] = [plain[label] for label in labels]
        return data

    def _sections(self) -> list[Section]:
        count, is_box = len(self._hindsight_so_far), self.over == "box"
        reach = f"{count:,} scenario{'s' * (count > 1)}" if self._labels else f"{count} theta"
        if is_box:
            reach = "the whole box" if self.budget is None else f"a budget of {self.budget:g}"
        elif self.ties == "worst":
            reach += ", with ties against the leader"
        tail = "" if self.tail is None else f" of the worst {100 * self.tail:g}%"
        lines = status_lines(self.status, self.reason)
        lines.append(("criterion", f"{self.criterion}{tail}, over {reach}"))
        lines += self._box_lines() if is_box else self._theta_lines()
        if self.binding and not self._is_regret_open:
            if self._labels is None:
                lines.append(("binding theta", self._binding_text()))
            elif not is_box:
                lines.append(("binding", listing([*map(str, self.binding)], SHOWN_STRETCHES)))
        if self.cost_of_uncertainty is not None and self.criterion != "regret":
            assert self.objective is not None
            known = (
                self.objective + curve_of(self._hindsight_so_far).sense * self.cost_of_uncertainty
            )
            what = "theta" if self._labels is None else "the scenario"
            text = f"{self.cost_of_uncertainty:.10g} (knowing {what} would give {known:.10g})"
            lines.append(("cost of uncertainty", text))
        if self.curve is not None and not is_box:
            lines += [*self._other_criteria(self.curve), *self._hindsight_lines()]
        lines += self._nominal_lines()
        # Every digit, since a plan often sits on an edge that rounding would tip it over.
        plan = value_sections("plan", list(self.values.items()), SHOWN_PLAN, _exact)
        point = [(name, f"{value:.10g}") for name, value in (self.worst_case or {}).items()]
        if len(point) > SHOWN_PARAMETERS:
            point[SHOWN_PARAMETERS:] = [
                ("…", f"{len(point) - SHOWN_PARAMETERS:,} more in .worst_case")
            ]
        heading = "worst case found" if self._is_outer else "worst case"
        return [Section("", lines), *[Section(heading, point)] * (is_box and bool(point)), *plan]

    def _hindsight_lines(self) -> Lines:
        """Say why the figures that rest on hindsight are missing."""
        unproven = curve_of(self._hindsight_so_far).outcomes.unproven
        if not unproven.any() or (self.status.proven and self.cost_of_uncertainty is not None):
            return []
        cases = f"{len(unproven):,} {'theta' if self._labels is None else 'scenarios'}"
        return [("hindsight", f"is left out where it has no proof: {unproven.sum():,} of {cases}")]

    def _nominal_lines(self) -> Lines:
        if self.nominal is None or self.objective is None or not math.isfinite(self.objective):
            return []
        value = self.nominal.objective
        loss = (self.objective - value) * (
            -1 if self.criterion == "regret" else curve_of(self._hindsight_so_far).sense
        )
        text = f"{value:.10g}, which is {abs(loss):.6g} {'worse' if loss > 0 else 'better'}"
        if not math.isfinite(value):
            text = "fails in some case"
        elif math.isclose(value, self.objective):
            if not self.status.proven:
                return [("nominal plan", NO_BETTER_PLAN + " in time" * self._is_stopped)]
            text = "does as well"
        elif loss < 0 and self.over == "box":  # a value that was found, beside one that is proven
            return [("nominal plan", "was not shown to do worse")]
        return [("nominal plan", text + " (no proof)" * (not self.nominal.proven))]

    def _binding_text(self) -> str:
        thetas = np.unique(self._hindsight_so_far.thetas)
        runs: list[tuple[float, float]] = []
        for first, last in stretches(thetas, np.isin(thetas, self.binding)):
            is_pair = thetas.searchsorted(last) == thetas.searchsorted(first) + 1
            runs += [(first, first), (last, last)] if is_pair else [(first, last)]
        more = f" and {len(runs) - SHOWN_STRETCHES} more" * (len(runs) > SHOWN_STRETCHES)
        return describe_stretches(runs[:SHOWN_STRETCHES]) + more

    def _tie_lines(self) -> Lines:
        """Name the tie that costs most, and each that breaks other rows."""
        found = self._ties.result() if self._ties else WorstTies(0.0, ())
        lines: dict[str, tuple[str, str]] = {}
        for point in (*found.points, *self._weakest):
            for label, text in Ties(point.worst_tie, point.tie_breaks).lines(point.objective):
                where = self._where(point.theta)
                kind = label if label == "worst tie" else text
                lines.setdefault(kind, (label, f"{where[0].upper()}{where[1:]}: {text}"))
        is_told = self.criterion == "worst" and "worst tie" in lines
        if found.objective is None:
            where = "at every theta" if self._labels is None else "in every scenario"
            lines["all"] = "ties", f"could not be checked {where}, so one may cost more."
        elif self.worst_tie not in (None, self.objective) and not is_told:
            lines["all"] = "with all ties lost", f"{found.objective:.10g}"
        return list(lines.values())

    def _theta_lines(self) -> Lines:
        lines: list[tuple[str, str]] = []
        if self.objective is not None:
            value = f"{'at most ' if self._is_regret_open else ''}{self.objective:.10g}"
            value = value if math.isfinite(self.objective) else "not yet known"
            lines += [(OBJECTIVES[self.criterion], value), *self._tie_lines()]
            if self._labels is not None:
                lines.append(("holds", ONLY_IN_THE_TABLE))
            elif curve_of(self._hindsight_so_far).table.grey.any():
                lines.append(("holds", ONLY_ON_THE_LINE))
        return lines if self.status.proven else [*lines, *bound_lines(self.bound, self.gap)]

    def _box_lines(self) -> Lines:
        lines: list[tuple[str, str]] = []
        if self.curve is not None:
            text = "none is proven" if self.objective is None else f"{self.objective:.10g} (proven)"
            lines.append((OBJECTIVES["worst"], text))
        if (found := self.worst_found) is not None and found != self.objective:
            text = f"{found:.10g}" if math.isfinite(found) else "no optimum"
            if self._is_outer or self.ties == "best":  # the second is an older release's
                lines.append(("worst found", f"{text} (by search: the true worst may be worse)"))
            elif not math.isclose(found, self.objective or 0, rel_tol=1e-3):
                lines.append(("ties", f"cost this much. If they go to the leader: {text} found"))
        for label, text in [] if self.status.proven else bound_lines(self.bound, self.gap):
            lines.append(
                (label, text + " (proven: no plan guarantees better)" * (label == "bound"))
            )
        if "worst case" in (labels := self._labels or ()):
            value = optima(curve_of(self._hindsight_so_far).outcomes)[labels.index("worst case")]
            lines += [("with hindsight", f"{value:.10g} in this worst case")] * math.isfinite(value)
        return lines

    def _other_criteria(self, curve: Sweep) -> Lines:
        lines: list[tuple[str, str]] = []
        regrets = self._regrets(self._hindsight_so_far)
        cases = (
            curve_of(self._hindsight_so_far).outcomes.thetas
            if self._labels is None
            else range(len(curve))
        )
        if self.criterion != "worst" and self._labels is None:
            lines += worst_lines(curve_of(curve).summary(Budget()), "worst value", VALUE_AT)
        elif self.criterion != "worst":
            row = int(curve_of(curve).outcomes.payoffs(curve_of(curve).sense).argmin())
            lines.append(("worst value", f"{curve.objectives[row]:.10g} {self._where(row)}"))
        # The largest is NaN unless every regret is proven.
        if self.criterion != "regret" and regrets.max() > 1e-9 * np.abs(curve.objectives).max():
            text = f"{regrets.max():.10g} {self._where(cases[int(regrets.argmax())])}"
            lines.append((OBJECTIVES["regret"], text))
        return lines


def may_be_approached(decision: Decision) -> bool:
    """Whether the best value may be one that no plan reaches, so that a proof cannot be asked."""
    outcomes = curve_of(decision._hindsight_so_far).outcomes
    runs = outcomes.runs[outcomes.unproven]
    return decision.ties == "worst" or any(run.may_be_approached for run in runs)


def _exact(value: float) -> str:
    return repr(value).removesuffix(".0")

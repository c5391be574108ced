"""The answer at one θ."""

from __future__ import annotations

import dataclasses
import math
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any, Generic, TypeVar

from greymilp.errors import OptionError
from greymilp.modeling.followers import Player
from greymilp.modeling.text.terms import Spelling, describe_stretches, number_text, without_noise
from greymilp.modeling.text.views import Lines, Section
from greymilp.modeling.values import NamedValues, evaluate
from greymilp.results.labels import listing
from greymilp.results.result import TabularResult
from greymilp.results.spreadsheet import write_csv
from greymilp.results.verdict import Status

SHOWN_PLAN, SHOWN_REPLY = 200, 24  # values of the leader, and of the follower
PLAN_DIGITS = 14  # so that a plan to commit to keeps its value when it is copied from the screen
T = TypeVar("T")


@dataclass(frozen=True)
class BigM:
    """A bound that the MILP put on one pair's slack or multiplier, in the user's units."""

    pair: str  #: A follower row's name, or a bound such as "y.lower".
    kind: str  #: "slack" or "multiplier".
    value: float  #: The M.
    proven: bool  #: False for an estimate, which may cut off the optimum.


@dataclass(frozen=True)
class GridSummary:
    """A whole grid in brief, as beside a solution that is the best of many θ."""

    counts: tuple[tuple[Status, int], ...]  #: How many θ have each status.
    worst_theta: float | None  #: Where the leader's optimum is worst.
    worst_objective: float | None  #: Its value there.
    #: The worst optimum lies between these, if θ without a proof may be worse than `worst_theta`.
    worst_between: tuple[float, float] | None = None
    infeasible: tuple[tuple[float, float], ...] = ()  #: The first and last θ of each such run.
    _example: Solution | None = field(default=None, repr=False, compare=False)  # if most θ are


def infeasible_lines(grid: GridSummary) -> Lines:
    where = f"theta {describe_stretches(grid.infeasible)}"
    if grid._example is None:
        return [("infeasible", where)] if grid.infeasible else []
    count, total = dict(grid.counts)[Status.INFEASIBLE], sum(dict(grid.counts).values())
    share = "all" if count == total else "most"
    return [
        ("infeasible", f"{where}, which is {share} of the grid ({count} of {total} points)"),
        ("why", f"At theta = {grid._example.theta:.10g}: {grid._example.reason}"),
    ]


def worst_lines(grid: GridSummary, label: str, template: str) -> Lines:
    if grid.worst_theta is None:
        return []
    if grid.worst_between is None:
        return [(label, template.format(value=grid.worst_objective, theta=grid.worst_theta))]
    ends = [f"{end:.10g}" for end in grid.worst_between if math.isfinite(end)]
    if len(ends) == 2:
        return [(label, f"not known; the value is between {ends[0]} and {ends[1]}")]
    return [(label, "not known" + "".join(f"; the value is {end} or worse" for end in ends))]


def coverage_lines(grid: GridSummary) -> Lines:
    count = Counter(dict(grid.counts))
    points = count[Status.OPTIMAL] + count[Status.FEASIBLE]
    text = f"The best covers only the {points} of {count.total()} theta with a point."
    return [("coverage", text)] if points and count[Status.UNKNOWN] else []


def counts_line(counts: Iterable[tuple[Status, int]]) -> str:
    return ", ".join(f"{count} {status}" for status, count in counts)


def infeasible_example(grid: GridSummary) -> Solution | None:
    """Return the solution that says why, if most of the grid is infeasible."""
    return grid._example


@dataclass(frozen=True)
class Ties:
    """The follower's other best replies. Both fields are None if they are not known."""

    worst: float | None = None
    broken_rows: tuple[str, ...] | None = None

    def lines(self, objective: float | None) -> list[tuple[str, str]]:
        lines = []
        if self.worst is not None and self.worst != objective:
            value = f"{self.worst:.10g}" if math.isfinite(self.worst) else "no limit"
            lines.append(("worst tie", f"{value}, if the follower's ties go against the leader"))
        if self.broken_rows:
            lines.append(("tied replies", f"can break the leader's {listing(self.broken_rows)}"))
        return lines


@dataclass(frozen=True)
class Cause:
    """Why a model is infeasible. The fields are those of `Solution`."""

    reason: str = ""
    conflict: tuple[str, ...] = ()
    rhs_changes: Mapping[str, float] = field(default=NamedValues())


class Deferred(Generic[T]):
    """A value that is worked out when first read, so that a solution never waits for it."""

    def __init__(self, source: T | Callable[[], T]) -> None:
        self._source = source

    def result(self) -> T:
        source = self._source
        value = self._source = source() if callable(source) else source
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return Deferred, (self.result(),)  # and not the model that it needs


class _FromCause:
    """The default of a field of `Solution`, which reads its deferred `Cause`."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, solution: Solution | None, owner: type) -> Any:
        return getattr(Cause() if solution is None else solution._cause.result(), self._name)


@dataclass(frozen=True, repr=False)
class Solution(TabularResult):
    """An outcome, and its point if the status is `optimal` or `feasible`.

    Objectives are in the user's own sense. Without a point they are None, and the mappings empty.
    Its tables are the "variables" and the "constraints", each by name.
    """

    status: Status  #: What was found, and whether it is proven.
    objective: float | None = None  #: The leader's value.
    follower_objective: float | None = None  #: The follower's value. None if they have names.
    #: Each variable's value, by name.
    values: Mapping[str, float] = field(default_factory=NamedValues)
    #: Follower's row → change of its optimum per unit of right-hand side, with the variables on the
    #: left. At a degenerate point, one valid choice. Empty for an integer follower.
    duals: Mapping[str, float] = field(default_factory=NamedValues)
    theta: float | None = None  #: None if none was needed, or no θ of the grid has a point.
    bound: float | None = None  #: No point is better. Infinite if not known; None if infeasible.
    method: str = ""  #: The method that found the answer.
    repaired: bool = False  #: The proof found a better outcome than the MILP's.
    big_ms: tuple[BigM, ...] = ()  #: Each `BigM` of the MILP.
    #: Why there is no optimum, or no proof.
    reason: str = _FromCause()  # type: ignore[assignment]
    #: Rows that cannot all hold, and of which none can be left out.
    conflict: tuple[str, ...] = _FromCause()  # type: ignore[assignment]
    grid: GridSummary | None = None  #: The `GridSummary`, if this is the best of many θ.
    #: Row → room left before it binds, with the follower's rows first. A name that both levels use
    #: becomes "leader:name" and "follower:name".
    slacks: Mapping[str, float] = field(default=NamedValues())
    plan: Mapping[str, float] | None = None  #: The leader's values but for recourse, for `fix`.
    #: Row of the conflict → the least change of its right-hand side alone that gives a point.
    rhs_changes: Mapping[str, float] = _FromCause()  # type: ignore[assignment]
    ties: str = "best"  #: "best" or "worst": which best reply this is, for the leader.
    case: str = ""  #: In place of a θ: the scenario, or the value of the parameter that was swept.
    _may_be_approached: bool = field(default=False, compare=False, kw_only=True)
    _leaders: int = field(default=0, compare=False, kw_only=True)  # values, those of recourse too
    _players: tuple[Player, ...] = field(default=(), compare=False, kw_only=True)
    # The value of each of the table's variables, if some are hidden.
    _columns: tuple[float, ...] = field(default=(), compare=False, kw_only=True)

    _ties, _cause = Deferred(Ties()), Deferred(Cause())  # no fields: neither is plain data
    _KINDS = ("variables", "constraints")
    __iter__ = None  # or else Python would iterate with solution[0], solution[1], …

    @property
    def gap(self) -> float | None:
        """|bound − objective| / |objective|: 0 with a proof, and None without a point."""
        if self.objective is None or self.bound is None:
            return None
        return 0.0 if self.status.proven else relative_gap(self.objective, self.bound)

    @property
    def follower_objectives(self) -> Mapping[str, float]:
        """Each follower's value, by its name in `Model.followers`. Empty without a point."""
        if self._players:
            return NamedValues((each.name, self[each.objective]) for each in self._players)
        own = self.follower_objective
        return NamedValues(() if own is None else [("follower", own)])

    @property
    def worst_tie(self) -> float | None:
        """The leader's value at the same x, if the follower takes its best reply that hurts most.

        It is infinite if there is no limit, and None without a point or if it could not be proven.
        Tied duals count too. It is worked out when first read, in up to about 5,000 LPs, and
        within what the solve left of its `time_limit`, or a quarter of a second if that is more.
        """
        return self._ties.result().worst

    @property
    def tie_breaks(self) -> tuple[str, ...] | None:
        """The leader's rows that some best reply at the same x breaks. None as for `worst_tie`."""
        return self._ties.result().broken_rows

    def __getitem__(self, key: Any) -> Any:
        """Return the value of a name, a variable, an expression or a collection of those.

        Grey coefficients take this solution's θ, or in a `case` their middles. An indexed
        collection gives an array if it was made from a count or a shape, a dict if from keys, and
        a pandas object if from an index.
        """
        if self.objective is None:
            raise OptionError(f"The solution is {self.status} and has no values. Check its status.")
        return evaluate(key, self.values, self.duals, 0.5 if self.case else self.theta)

    def to_csv(self, path: str | os.PathLike[str] | None = None, *, kind: str | None = None) -> str:
        """Return a CSV row for each objective, variable and constraint, or one `kind` of table.

        A name that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        if kind is not None:
            return super().to_csv(path, kind=kind)
        followers: Mapping[str, float | None] = self.follower_objectives or {"follower": None}
        objectives: dict[str, list[Any]] = {
            "name": ["objective", *["follower_objective"] * len(followers)],
            "level": ["leader", *followers],
            "value": [self.objective, *followers.values()],
        }
        tables = {"objectives": objectives} | {own: self._table(own) for own in self._KINDS}
        header = "name", "kind", "level", "value", "slack", "dual", "theta", "status"
        columns: dict[str, list[Any]] = {name: [] for name in header}
        for own, table in tables.items():
            shared = {"kind": own.removesuffix("s"), "theta": self.theta, "status": self.status}
            for name, column in columns.items():
                column += table.get(name, [shared.get(name)] * len(table["name"]))
        return write_csv(columns, path)

    def _table(self, kind: str) -> dict[str, list[Any]]:
        if kind == "variables":
            levels = [level for level, own in _by_level(self).items() for _ in own]
            return {
                "name": list(self.values),
                "level": [None] * len(levels) if self.plan is None else levels,
                "value": list(self.values.values()),
            }
        duals = list(self.duals.values())[: len(self.slacks)]
        duals += [math.nan] * getattr(self.duals, "rows", 0)
        leader_rows = len(self.slacks) - len(duals)
        followers = [each.name for each in self._players for _ in range(each.rows)]
        return {
            "name": list(self.slacks),
            "level": (followers or ["follower"] * len(duals)) + ["leader"] * leader_rows,
            "slack": list(self.slacks.values()),
            "dual": duals + [math.nan] * leader_rows,
        }

    def _data(self) -> dict[str, Any]:
        names = [part.name for part in dataclasses.fields(self) if part.name[0] != "_"]
        data = {name: getattr(self, name) for name in (*names, "worst_tie", "tie_breaks", "gap")}
        if self._players:
            data["follower_objectives"] = self.follower_objectives
        data["big_ms"] = [vars(big_m) for big_m in self.big_ms]
        if self.grid is not None:
            names = ["worst_theta", "worst_objective", "worst_between", "infeasible"]
            data["grid"] = {"counts": dict(self.grid.counts)}
            data["grid"] |= {name: getattr(self.grid, name) for name in names}
        return data

    def _sections(self) -> list[Section]:
        grid, lines = self.grid, status_lines(self.status, self.reason)
        if grid is not None and self.status is not Status.INFEASIBLE:
            lines = [*infeasible_lines(grid), *lines]
        if self.theta is not None:
            label = "best theta" if self.status.proven else "best theta found"
            lines.append((label if grid else "theta", f"{self.theta:.10g}"))
        lines += [("at", self.case)] * bool(self.case)
        if self.objective is not None:
            lines.append(("leader objective", f"{self.objective:.10g}"))
            for name, value in self.follower_objectives.items():
                lines.append((f"{name} objective", f"{value:.10g}"))
            lines += self._ties.result().lines(self.objective)
        if not self.status.proven:
            lines += bound_lines(self.bound, self.gap)
        if grid is not None:
            template = "{theta:.10g}, where the leader gets {value:.10g}"
            lines += [
                *worst_lines(grid, "worst theta", template),
                ("grid", counts_line(grid.counts)),
            ]
            lines += coverage_lines(grid)
        lines += tie_lines(self.ties)
        lines.append(("method", self.method + (", repaired by branch" if self.repaired else "")))
        if grid is not None and self.plan:
            lines.append(("note", "This plan suits one theta. For one that suits all, use decide."))
        return [Section("", lines), *level_sections(self)]


def attach_ties(solution: Solution, source: Ties | Callable[[], Ties]) -> Solution:
    """Return a copy with the check of its ties, or with a function that runs it when first read."""
    vars(copy := dataclasses.replace(solution))["_ties"] = Deferred(source)
    return copy


def attach_cause(solution: Solution, source: Cause | Callable[[], Cause]) -> Solution:
    """Return a copy with the cause of its infeasibility, as for `attach_ties`."""
    vars(copy := dataclasses.replace(solution))["_cause"] = Deferred(source)
    for name in vars(Cause()):
        del vars(copy)[name]  # which leaves it to `_FromCause`
    return copy


def may_be_approached(solution: Solution) -> bool:
    """Whether the best value may be one that no plan reaches, so that a proof cannot be asked."""
    return solution.ties == "worst" or solution._may_be_approached


def variable_values(solution: Solution) -> list[float]:
    """Return the value of each of the table's variables, the hidden ones too."""
    return list(solution._columns or solution.values.values())


def _by_level(solution: Solution) -> dict[str, list[tuple[str, float]]]:
    """Return the values of the leader, and then those of each follower."""
    values = iter(solution.values.items())
    counts = {"leader": max(solution._leaders, len(solution.plan or ()))}
    counts |= {each.name: each.variables for each in solution._players} or {
        "follower": len(solution.values)
    }
    return {level: list(islice(values, count)) for level, count in counts.items()}


def level_sections(solution: Solution) -> list[Section]:
    values = list(solution.values.items())
    if solution.plan is None:
        return value_sections("values", values, SHOWN_PLAN)
    spell = partial(without_noise, digits=PLAN_DIGITS) if solution.ties == "worst" else number_text
    leaders = (levels := _by_level(solution)).pop("leader")
    plan, recourse = (
        [entry for entry in leaders if (entry[0] in solution.plan) == is_plan]
        for is_plan in (True, False)
    )
    sections = value_sections("leader", plan, SHOWN_PLAN, spell)
    for name, own in levels.items():
        heading = name if name == "follower" else f"follower {name}"
        sections += value_sections(heading, own, SHOWN_REPLY)
    return sections + value_sections("recourse", recourse, SHOWN_REPLY)


def status_lines(status: Status, reason: str) -> list[tuple[str, str]]:
    line = "status", f"{status} ({'proven' if status.proven else 'no proof'})"
    return [line, ("reason", reason)] if reason else [line]


def tie_lines(ties: str) -> Lines:
    return [("ties", "against the leader")] if ties == "worst" else []


def bound_lines(bound: float | None, gap: float | None = None) -> Lines:
    if bound is None or not math.isfinite(bound):
        return []
    line = "bound", f"{bound:.10g}"
    return [line] if gap is None or gap == math.inf else [line, ("gap", f"{100 * gap:.3g}%")]


def value_sections(
    heading: str, values: list[tuple[str, float]], most: int, spell: Spelling = number_text
) -> list[Section]:
    """List up to `most` values whole, and of more the first that are not zero."""
    kept = values if len(values) <= most else [entry for entry in values if entry[1]]
    zeros, others = len(values) - len(kept), len(kept[most:])
    hidden = [f"{zeros:,} at zero"] if zeros else []
    hidden += [f"{others:,} more (all are in .values, and in --csv)"] if others else []
    lines = [(name, spell(value)) for name, value in kept[:most]]
    note = f"not shown: {' and '.join(hidden)}" if hidden else ""
    return [Section(heading, lines, note, " = ")] if values else []


def relative_gap(objective: float, bound: float) -> float:
    if not math.isfinite(objective):
        return math.inf
    if bound == objective:
        return 0.0
    return abs(bound - objective) / abs(objective) if objective else math.inf

"""The leader's range of values along each parameter."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from greymilp.modeling.text.terms import describe_stretches, number_text
from greymilp.modeling.text.views import Section
from greymilp.results.advice import sensitivity_advice
from greymilp.results.features import stretches
from greymilp.results.labels import listing
from greymilp.results.plots.tornado import plot_tornado
from greymilp.results.result import TabularResult
from greymilp.results.solution import tie_lines
from greymilp.results.sweep import Sweep, curve_of
from greymilp.results.verdict import Status
from greymilp.tolerances import payoff_gap

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWN = 20


class Sensitivity(TabularResult):
    """The leader's worst and best value along each parameter, with the widest swing first.

    Its one table is the "ranges": the leader's `worst` and `best`, their `swing`, and the
    parameter's `worst_at`, `best_at` and `nominal`. They cover only the points that have a value,
    and the columns `infeasible` and `unproven` count others.

    Attributes:
        curves: Each parameter's `Sweep`, by name.
        objective: The leader's value with all parameters nominal, or None if there is none.
    """

    _KINDS = ("ranges",)

    def __init__(
        self,
        curves: Mapping[str, Sweep],
        nominals: list[float],
        objective: float,
        broken: tuple[str, ...],
    ) -> None:
        self._rows = sorted(
            map(_row, curves, curves.values(), nominals), key=lambda row: -np.fmax(row["swing"], -1)
        )
        self.curves = {row["parameter"]: curves[row["parameter"]] for row in self._rows}
        self.objective = None if np.isnan(objective) else float(objective)
        self._first, self._broken = next(iter(curves.values())), broken

    @property
    def proven(self) -> bool:
        """Whether every point of every curve has a proven status."""
        return not any(row["unproven"] for row in self._rows)

    @property
    def reason(self) -> str:
        """Why some points have no proof, and what to try if some have no plan. Or else empty."""
        curves = [curve_of(self.curves[row["parameter"]]) for row in self._rows if row["unproven"]]
        if not curves:
            return ""
        curve = next((own for own in curves if own.outcomes.lacks_plan.any()), curves[0])
        outcomes, point = curve.outcomes, curve.outcomes.least_settled()
        if not outcomes.lacks_plan[point]:
            return outcomes.reason(point)
        tries = sensitivity_advice(curve.table, curve.labels, not outcomes.finished[point])
        return f"{outcomes.reason(point)} {tries}".strip()

    def plot(self, path: str | os.PathLike[str] | None = None, *, ax: Any = None) -> Figure:
        """Draw a tornado of the widest swings, and save it to `path` if given."""
        first = curve_of(self._first)
        return plot_tornado(self._rows, self.objective, first.labels.model, first.sense, path, ax)

    def _table(self, kind: str) -> dict[str, Any]:
        return {name: [row[name] for row in self._rows] for name in self._rows[0]}

    def _data(self) -> dict[str, Any]:
        return {"objective": self.objective, "proven": self.proven, "ranges": self._rows}

    def _sections(self) -> list[Section]:
        ranges, first = [], curve_of(self._first)
        for row in self._rows[:SHOWN]:
            text = ", ".join(
                f"{end} {row[end]:.10g} at {row[f'{end}_at']:.10g}" for end in ("worst", "best")
            )
            if not row["swing"] > 0:
                text = "no value" if np.isnan(row["best"]) else f"stays at {row['best']:.10g}"
            if row["unproven"] and not np.isnan(row["best"]):  # so the true swing may differ
                text = f"{text.replace('stays at', 'only')} found so far"
            ranges.append((row["parameter"], text))
        lines = [("nominal", "no value" if self.objective is None else number_text(self.objective))]
        for label, column, statuses in (
            ("infeasible", "infeasible", [Status.INFEASIBLE]),
            ("no proof", "unproven", [Status.FEASIBLE, Status.UNKNOWN]),
        ):
            if names := [row["parameter"] for row in self._rows if row[column]]:
                places = [f"{name} {_where(self.curves[name], statuses)}" for name in names[:6]]
                more = f"; and {len(names) - 6} more" * (len(names) > 6)
                lines.append((label, "; ".join(places) + more))
        if reason := self.reason:
            lines.append(("reason", reason))
        if self._broken:
            lines.append(("assumptions", f"ignored, and broken along {listing(self._broken, 6)}"))
        lines += tie_lines(first.ties)
        if not first.table.has_fixed_plan:
            lines.append(
                ("note", "The leader plans anew at each value. To test a plan, fix it first.")
            )
        lines.append(
            ("not covered", "Parameters that move together, and values between the steps.")
        )
        hidden = len(self._rows) - SHOWN
        note = f"not shown: {hidden:,} more (all are in to_frame, and in --csv)" * (hidden > 0)
        return [Section("leader's value along each parameter", ranges, note), Section("", lines)]


def _where(curve: Sweep, statuses: list[Status]) -> str:
    marked = curve_of(curve).outcomes.has(*statuses)
    return describe_stretches(stretches(np.asarray(curve.labels), marked))


def _row(name: str, curve: Sweep, nominal: float) -> dict[str, Any]:
    outcomes, sense = curve_of(curve).outcomes, curve_of(curve).sense
    if outcomes.is_empty:  # as most are, in a stopped run of thousands
        blank = dict.fromkeys(("worst", "best", "swing", "worst_at", "best_at"), np.nan)
        counts = {"infeasible": 0, "unproven": len(curve)}
        return {"parameter": name, **blank, "nominal": nominal, **counts}
    payoffs = outcomes.payoffs(sense)
    payoffs[payoffs == -np.inf] = np.nan
    low, high = (float(extreme.reduce(payoffs)) for extreme in (np.fmin, np.fmax))
    slight = payoff_gap(max(abs(low), abs(high)), 0.0) if high - low < np.inf else 0.0
    high = low if high - low <= slight else high

    def place(payoff: float) -> float:
        """Return the value nearest to the nominal one that gives this payoff."""
        values = np.asarray(curve.labels)[np.isclose(payoffs, payoff, rtol=0, atol=slight)]
        return float(min(values, key=lambda value: abs(value - nominal), default=np.nan))

    return {
        "parameter": name,
        "worst": sense * low + 0.0,
        "best": sense * high + 0.0,
        "swing": 0.0 if high == low else high - low,
        "worst_at": place(low),
        "best_at": place(high),
        "nominal": nominal,
        "infeasible": int(outcomes.has(Status.INFEASIBLE).sum()),
        "unproven": int(outcomes.unproven.sum()),
    }

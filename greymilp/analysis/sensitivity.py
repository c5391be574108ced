"""Which parameter matters most: each in turn through its range, with the others nominal."""

from __future__ import annotations

import os
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np

from greymilp.budget import stops_on_ctrl_c
from greymilp.driver.prepare import task_of
from greymilp.driver.workers import Workers
from greymilp.errors import ModelError
from greymilp.modeling.model import Model
from greymilp.modeling.text.terms import number_text
from greymilp.modeling.text.views import Section
from greymilp.options import Options, check_results, start_clock, theta_grid
from greymilp.results.cases import SweepAlong, between, range_of
from greymilp.results.labels import listing
from greymilp.results.plots.tornado import plot_tornado
from greymilp.results.result import TabularResult
from greymilp.results.solution import tie_lines
from greymilp.results.verdict import Status
from greymilp.robust.pessimistic.solve import solve_with_ties
from greymilp.tolerances import merit_gap

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWN = 20


@stops_on_ctrl_c()
def sensitivity(
    model: Model,
    *,
    steps: int = 100,
    ties: str = "best",
    time_limit: float | None = None,
    gap: float | None = None,
    progress: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Sensitivity:
    """Follow the leader's value as each parameter alone goes through its range in `steps`.

    A bare `Grey` counts as a parameter. To test a plan, pass `model.fix(plan)`: otherwise the
    leader plans anew at each value. The other arguments are those of `sweep`.
    """
    budget = start_clock(time_limit)
    task = task_of(model, Options("branch", gap=0.0 if gap is None else gap, ties=ties))
    uncertainty, grid = model._uncertainty(), theta_grid(task.table, steps)
    bare = [model._describe_term(uncertainty.table, term) for term in uncertainty.bare_terms]
    # A rising and a falling Grey may share one place.
    bare = [f"{name} ({k})" if bare[k - 1] == name and k else name for k, name in enumerate(bare)]
    if not (names := [*uncertainty.names, *bare]):
        raise ModelError("The model has nothing to vary. Add a parameter or a Grey, or use widen.")
    check_results(task.table, len(names) * len(grid), "Use fewer steps, or fewer parameters.")
    widths = uncertainty.high - uncertainty.low
    nominal = (uncertainty.checked_nominal() - uncertainty.low) / np.where(widths, widths, 1.0)
    tasks, broken = [], []
    for entry, name in enumerate(names):
        ends = range_of(uncertainty, entry)
        thetas = np.union1d(grid, nominal[entry]) if widths[entry] else grid[:1]
        tasks.append((between(task, uncertainty, *ends), thetas))
        broken += [name] * any(uncertainty.assumptions.broken(end).any() for end in ends)
    pool = Workers(solve_with_ties, workers, executor, progress)
    with pool.assembled():
        results = pool.solve_each(tasks, budget)
    curves = {
        name: SweepAlong(tasks[entry][0], results[entry], uncertainty, entry, name)
        for entry, name in enumerate(names)
    }
    values = [
        own.objectives[own.thetas == theta][0] for own, theta in zip(results, nominal, strict=True)
    ]
    sense = curves[names[0]]._sense
    return Sensitivity(curves, sense * np.fmax.reduce(sense * np.array(values)), tuple(broken))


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
        self, curves: dict[str, SweepAlong], objective: float, broken: tuple[str, ...]
    ) -> None:
        self._rows = sorted(map(_row, curves.values()), key=lambda row: -np.fmax(row["swing"], -1))
        self.curves = {row["parameter"]: curves[row["parameter"]] for row in self._rows}
        self.objective = None if np.isnan(objective) else float(objective)
        self._first, self._broken = next(iter(curves.values())), broken

    @property
    def proven(self) -> bool:
        """Whether every point of every curve has a proven status."""
        return all(curve.proven for curve in self.curves.values())

    def plot(self, path: str | os.PathLike[str] | None = None, *, ax: Any = None) -> Figure:
        """Draw a tornado of the widest swings, and save it to `path` if given."""
        first = self._first
        return plot_tornado(
            self._rows, self.objective, first._job.labels.model, first._sense, path, ax
        )

    def _table(self, kind: str) -> dict[str, Any]:
        return {name: [row[name] for row in self._rows] for name in self._rows[0]}

    def _data(self) -> dict[str, Any]:
        return {"objective": self.objective, "proven": self.proven, "ranges": self._rows}

    def _sections(self) -> list[Section]:
        ranges, task, curves = [], self._first._job, self.curves.values()
        for row in self._rows[:SHOWN]:
            text = ", ".join(
                f"{end} {row[end]:.10g} at {row[f'{end}_at']:.10g}" for end in ("worst", "best")
            )
            if not row["swing"] > 0:
                text = "no value" if np.isnan(row["best"]) else f"stays at {row['best']:.10g}"
            ranges.append((row["parameter"], text))
        lines = [("nominal", "no value" if self.objective is None else number_text(self.objective))]
        for label, statuses in (
            ("infeasible", [Status.INFEASIBLE]),
            ("no proof", [Status.FEASIBLE, Status.UNKNOWN]),
        ):
            marks = ((curve, curve._outcomes.has(*statuses)) for curve in curves)
            if places := [curve._where(marked) for curve, marked in marks if marked.any()]:
                more = f"; and {len(places) - 6} more" * (len(places) > 6)
                lines.append((label, "; ".join(places[:6]) + more))
        if self._broken:
            lines.append(("assumptions", f"ignored, and broken along {listing(self._broken, 6)}"))
        lines += tie_lines(task.options.ties)
        if not task.table.has_fixed_plan:
            lines.append(
                ("note", "The leader plans anew at each value. To test a plan, fix it first.")
            )
        lines.append(
            ("not covered", "Parameters that move together, and values between the steps.")
        )
        hidden = len(self._rows) - SHOWN
        note = f"not shown: {hidden:,} more (all are in to_frame, and in --csv)" * (hidden > 0)
        return [Section("leader's value along each parameter", ranges, note), Section("", lines)]


def _row(curve: SweepAlong) -> dict[str, Any]:
    outcomes, sense = curve._outcomes, curve._sense
    merits = outcomes.merits(sense)
    merits[merits == -np.inf] = np.nan
    low, high = (float(extreme.reduce(merits)) for extreme in (np.fmin, np.fmax))
    nominal = float(curve._uncertainty.nominal[curve._entry])
    slight = merit_gap(max(abs(low), abs(high)), 0.0) if high - low < np.inf else 0.0
    high = low if high - low <= slight else high

    def place(merit: float) -> float:
        """Return the value nearest to the nominal one that gives this merit."""
        values = curve.labels[np.isclose(merits, merit, rtol=0, atol=slight)]
        return float(min(values, key=lambda value: abs(value - nominal), default=np.nan))

    return {
        "parameter": curve._name,
        "worst": sense * low + 0.0,
        "best": sense * high + 0.0,
        "swing": 0.0 if high == low else high - low,
        "worst_at": place(low),
        "best_at": place(high),
        "nominal": nominal,
        "infeasible": int(outcomes.has(Status.INFEASIBLE).sum()),
        "unproven": int(outcomes.unproven.sum()),
    }

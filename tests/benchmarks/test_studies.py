"""How good a plan is after 1, 3 and 10 s on the study-size models at θ = 0.5, beside two baselines.

A plan's distance is from the best that any contender found in this run. greymilp runs once for
each limit. A baseline runs once, and is scored by the plan that it held at each of those times.
The whole takes under 6 minutes. GREYMILP_PLOT=1 also draws docs/plans.png.
"""

import math
import os
from dataclasses import dataclass

import numpy as np
import pytest
from matplotlib.figure import Figure

import greymilp as gm
from tests.benchmarks.baselines import random_search, scip_at_point, scip_plans
from tests.benchmarks.measures import TINY, best_of, clock, distance, percent
from tests.benchmarks.studies import STUDIES
from tests.support.known import ROOT

LIMITS = (0.1, 0.3, 1.0) if TINY else (1.0, 3.0, 10.0)
SEED, GAP = 10, 1e-3
OURS, SCIP, RANDOM = "greymilp", "SCIP, SOS1", "Random search"
TIMES = ", ".join(f"{limit:g}" for limit in LIMITS) + " s"


@dataclass(frozen=True)
class Result:
    objectives: list  # at each limit, with None for no plan
    bound: float | None = None
    proof_seconds: float | None = None
    failure: str = ""

    def ending(self):
        if self.failure:
            return self.failure
        if self.proof_seconds is not None:
            return f"proven in {self.proof_seconds:.1f} s"
        if self.objectives[-1] is None:
            return "no plan"
        if self.bound is None or not math.isfinite(self.bound):
            return "no bound"
        gap = distance(self.bound, self.objectives[-1])
        return f"gap {percent(gap)}" if gap < 10 else "gap over 1,000%"


@dataclass(frozen=True)
class Row:
    study: str
    best: float
    plain: float
    results: dict  # by contender. SCIP has none where there are no KKT conditions

    def distances(self, contender):
        return [distance(value, self.best) for value in self.results[contender].objectives]


@pytest.fixture(scope="module")
def rows(figures):
    """Collect a row for each model, and report them at the end."""
    rows = []
    yield rows
    for line in table(rows):
        figures.note(line)
    if os.environ.get("GREYMILP_PLOT"):
        plot(rows).savefig(ROOT / "docs" / "plans.png", dpi=150)


@pytest.mark.parametrize("study", STUDIES.values(), ids=list(STUDIES))
def test_plans_against_time(benchmark, figures, rows, study):
    model = study.model(SEED)
    start = study.plain_plan(model)
    plain = value_of(model, start)
    assert plain is not None
    results = {OURS: benchmark.pedantic(run_ours, (model, figures.note))}
    if not any(variable.integer and variable.role == "follower" for variable in model.variables):
        results[SCIP] = run_scip(model, figures.note)
    run = random_search(model, 0.5, LIMITS[-1], start)
    results[RANDOM] = Result([held and held.objective for held in map(run.held_at, LIMITS)])

    best = best_of(model, [plain, *(v for result in results.values() for v in result.objectives)])
    rows.append(Row(str(study), best, plain, results))
    bound, sense = results[OURS].bound, 1 if model.leader.sense == "maximize" else -1
    assert sense * (best - bound) <= 1e-5 * max(abs(best), 1)
    assert TINY or distance(plain, best) > 0.05, "The model leaves the leader little to gain."


@pytest.mark.parametrize("name", [name for name in STUDIES if name != "switching"])
def test_scip_is_given_the_same_problem(name):
    """SCIP often finds no plan, so show that a wrong KKT system is not the cause."""
    study = STUDIES[name]
    model = study.family(3, SEED)
    point = gm.solve(model.fix(study.plain_plan(model)), theta=0.5)
    expected = "optimal", pytest.approx(point.objective, rel=1e-5, abs=1e-5)
    assert scip_at_point(model, 0.5, point.values) == expected


def value_of(model, plan):
    return gm.solve(model.fix(plan), theta=0.5, time_limit=LIMITS[-1]).objective


def run_ours(model, note):
    objectives = []
    for limit in LIMITS:
        solution, seconds = clock(gm.solve, model, theta=0.5, time_limit=limit, gap=GAP)
        objectives.append(solution.objective)
        if seconds > 1.1 * limit + 0.1:
            note(f"{model.name}: greymilp took {seconds:.1f} s for a limit of {limit:g} s")
        if is_proven := solution.objective is not None and solution.gap <= GAP:
            break
    assert solution.objective is None or gm.verify(model, solution).ok
    objectives += objectives[-1:] * (len(LIMITS) - len(objectives))
    return Result(objectives, solution.bound, seconds if is_proven else None)


def run_scip(model, note):
    """Score SCIP's plans by the follower's true reply: its tolerances let false ones through."""
    run, values = scip_plans(model, 0.5, LIMITS[-1], GAP), {}
    held = [run.held_at(limit) for limit in LIMITS]
    for found in held:
        if found and found.seconds not in values:
            values[found.seconds] = value = value_of(model, within_bounds(model, found.plan))
            if value is None or distance(found.objective, value) > GAP:
                worth = "is not feasible" if value is None else f"gives {value:,.1f}"
                note(f"{model.name}: SCIP claimed {found.objective:,.1f} for a plan that {worth}")
    objectives = [found and values[found.seconds] for found in held]
    last = objectives[-1]
    holds = None not in (last, run.bound) and distance(run.bound, last) <= 2 * GAP
    return Result(objectives, run.bound, run.proof_seconds if holds else None, run.failure)


def within_bounds(model, plan):
    """Remove the slips that a solver's tolerances allow."""
    variables = map(model.variable, plan)
    return {
        v.name: min(max(round(plan[v.name]) if v.integer else plan[v.name], v.lower), v.upper)
        for v in variables
    }


def table(rows):
    """Return the lines of a Markdown table."""
    header = ["Model", "Best known", "Plain plan", f"{OURS} at {TIMES}", SCIP, RANDOM]
    header += [f"{OURS}'s proof", "SCIP's proof"]
    lines = [f"| {' | '.join(header)} |", "|---" * len(header) + "|"]
    for row in rows:
        family, size = row.study.split("(")
        cells = [f"`{family}` ({size}", f"{row.best:,.0f}", percent(distance(row.plain, row.best))]
        cells += [
            ", ".join(map(percent, row.distances(name))) if name in row.results else "n/a"
            for name in (OURS, SCIP, RANDOM)
        ]
        cells += [row.results[n].ending() if n in row.results else "n/a" for n in (OURS, SCIP)]
        lines.append(f"| {' | '.join(cells)} |")
    return lines


NEAREST, FARTHEST, NO_PLAN = 0.1, 100, 500  # heights in the plot, in percent
STYLES = {
    OURS: {"color": "C0", "marker": "o", "linestyle": "-", "zorder": 3, "markersize": 4.5},
    SCIP: {"color": "C1", "marker": "s", "linestyle": "--", "markersize": 8, "fillstyle": "none"},
    RANDOM: {"color": "C2", "marker": "^", "linestyle": ":", "markersize": 7},
}


def plot(rows):
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    panels = figure.subplots(2, math.ceil(len(STUDIES) / 2), sharex=True, sharey=True).ravel()
    for axes, row in zip(panels, rows, strict=False):
        for name in row.results:
            heights = [
                NO_PLAN if share is None else np.clip(100 * share, NEAREST, FARTHEST)
                for share in row.distances(name)
            ]
            axes.plot(LIMITS, heights, label=name, **STYLES[name])
        axes.set(xscale="log", yscale="log", ylim=(NEAREST / 1.8, NO_PLAN * 1.8))
        axes.set_xlim(LIMITS[0] / 1.3, LIMITS[-1] * 1.3)
        axes.set_title(row.study, fontsize="medium")
        axes.set_xticks(LIMITS, [f"{limit:g} s" for limit in LIMITS])
        labels = ["≤ 0.1%", "1%", "10%", "≥ 100%", "no plan"]
        axes.set_yticks([NEAREST, 1, 10, FARTHEST, NO_PLAN], labels)
        axes.axhspan(NO_PLAN / 2, NO_PLAN * 2, color="0.92", zorder=0)
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    figure.supylabel("Distance from the best plan found", fontsize="medium")
    left_out = ", ".join(row.study for row in rows if SCIP not in row.results)
    caption = f"One seed, measured at {TIMES} only. Bounds and proofs are not shown. "
    caption += "The best plan found need not be optimal.\nRandom search is given a feasible plan."
    if left_out:
        caption += f" SCIP is left out of {left_out}: an integer follower has no KKT conditions."
    figure.supxlabel(caption, fontsize="small")
    return figure

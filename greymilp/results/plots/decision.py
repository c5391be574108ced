"""A decision's curve under the curve of hindsight, with the plan below them."""

from __future__ import annotations

import math
import os
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from greymilp.arrays import Floats
from greymilp.results.features import optima, stretches
from greymilp.results.outcomes import Outcomes
from greymilp.results.plots.canvas import LITERAL, add_legend, canvas, set_title, split
from greymilp.results.plots.lines import draw_line
from greymilp.results.plots.scales import MAX_PANELS, by_scale, left_out
from greymilp.results.plots.sweep import (
    COLOURS,
    NOTE_LETTERS,
    THETA_LABEL,
    label_value,
    shade,
    shortened,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_BARS, UPRIGHT_LETTERS = 40, 70
PLAN, MARK, NOMINAL = COLOURS[:3]
MAX_NAMED = 40  # scenarios


@dataclass(frozen=True)
class DecisionPicture:
    """What is drawn of a decision."""

    title: str
    sense: float
    hindsight: Outcomes
    curve: Outcomes | None
    values: Mapping[str, float]
    measure: str  # the objective's name
    objective: float | None
    is_regret: bool
    binding: tuple[Any, ...]
    conflict: tuple[Any, ...]
    nominal: Outcomes | None  # the curve of the plan for the nominal values
    labels: tuple[Any, ...] | None  # of scenarios, or None along θ
    fixed: frozenset[str]  # the variables whose bounds leave no choice


def plot_decision(
    decision: DecisionPicture, path: str | os.PathLike[str] | None, ax: Any
) -> Figure:
    groups, note = _plan_groups(decision.values, decision.fixed)
    with canvas(path, ax, panels=1 + bool(groups), same_x=False) as (figure, panels):
        if decision.labels is None:
            _draw_curves(panels[0], decision)
            panels[0].set_xlabel(THETA_LABEL if ax is None else "θ", usetex=False)
        else:
            _draw_scenarios(panels[0], decision, decision.labels)
        if ax is None:
            set_title(panels[0], decision.title)
        if len(panels) > 1 and groups:
            _draw_plan(panels[1], groups)
        if note and (ax is None or len(panels) > 1):
            lines = panels[0].get_xlabel(), textwrap.fill(note, NOTE_LETTERS)
            panels[0].set_xlabel("\n".join(lines), **LITERAL)
    return figure


def _draw_curves(axes: Axes, decision: DecisionPicture) -> None:
    hindsight, curve, sense = decision.hindsight, decision.curve, decision.sense
    shade(axes, hindsight, labelled=True)
    proven = optima(hindsight)
    if curve is not None:
        order = np.argsort(curve.thetas)
        ends = optima(curve)[order], proven[order]
        label = "regret" if np.isfinite(ends).all(axis=0).any() else None
        axes.fill_between(curve.thetas[order], *ends, color=PLAN, alpha=0.12, lw=0, label=label)
        draw_line(axes, curve.thetas, curve.objectives, "the plan", color=PLAN, linewidth=3)
    if (nominal := decision.nominal) is not None:
        draw_line(axes, nominal.thetas, nominal.objectives, "nominal plan", color=NOMINAL)
    if not np.isnan(proven).all():
        # Thin and dashed, so that the plan shows through where the two meet.
        style = {"color": "black", "linewidth": 1.2, "linestyle": "--"}
        draw_line(axes, hindsight.thetas, proven, "with hindsight", **style)
    _note_left_out(axes, hindsight, "θ")
    if curve is not None and decision.objective is not None and math.isfinite(decision.objective):
        label = f"{decision.measure}\n{decision.objective:.6g}"
        binds = np.isin(curve.thetas, decision.binding)
        marked = np.isin(curve.thetas, np.ravel(stretches(curve.thetas, binds)))
        thetas, values = curve.thetas[marked], curve.objectives[marked]
        if decision.is_regret:
            axes.vlines(thetas, values, proven[marked], color=MARK, label=label)
        else:
            axes.axhline(decision.objective, color=MARK, linewidth=1, linestyle=":", label=label)
        if len(thetas):
            axes.plot(thetas, values, "o", color=MARK, label="binding θ", clip_on=False)
    for number, theta in enumerate(decision.conflict):
        axes.axvline(theta, color=MARK, label=None if number else "θ in conflict")
    label_value(axes, sense)
    add_legend(axes)


def _draw_scenarios(axes: Axes, decision: DecisionPicture, labels: tuple[Any, ...]) -> None:
    """Mark each outcome by its scenario's name, or draw many as each plan's own distribution."""
    curve, sense, count = decision.curve, decision.sense, len(labels)
    is_named, hindsight = count <= MAX_NAMED, decision.hindsight
    order = np.argsort((curve or hindsight).payoffs(sense), kind="stable")
    places = np.arange(count) if is_named else (np.arange(count) + 0.5) * 100 / count
    styles: list[tuple[Outcomes | None, str, Any]] = [
        (curve, "the plan", {"color": PLAN, "marker": "o", "ms": 7, "lw": 3}),
        (decision.nominal, "nominal plan", {"color": NOMINAL, "marker": "s", "ms": 4, "lw": 1.5}),
        (
            hindsight,
            "with hindsight",
            {"color": "black", "marker": "_", "ms": 12, "lw": 1, "ls": "--"},
        ),
    ]
    for outcomes, label, style in styles:
        if outcomes is None:
            continue
        payoffs = outcomes.payoffs(sense)
        if outcomes is hindsight:
            payoffs[unproven := hindsight.unproven] = np.nan
            if unproven.all() or (unproven.any() and not is_named):  # a part is no distribution
                continue
        payoffs = payoffs[order] if is_named else np.sort(payoffs)
        style |= {"ls": "none"} if is_named else {"marker": "none"}
        axes.plot(
            places, np.where(np.isfinite(payoffs), sense * payoffs, np.nan), label=label, **style
        )
        if (fails := payoffs == -math.inf).any():
            edge: Any = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            side = np.full(fails.sum(), 0.02 if sense > 0 else 0.98)
            axes.plot(places[fails], side, "x", color=style["color"], label="is infeasible", **edge)
    if decision.objective is not None and math.isfinite(decision.objective):
        label = f"{decision.measure}\n{decision.objective:.6g}"
        line = [np.nan if decision.is_regret else decision.objective] * 2
        shown: Any = {"ls": "none" if decision.is_regret else ":", "color": MARK, "lw": 1}
        axes.plot([0, 1], line, label=label, transform=axes.get_yaxis_transform(), **shown)
    _note_left_out(axes, hindsight, "scenarios")
    if is_named:
        names = [shortened(str(labels[k])) for k in order]
        is_crowded = count * max(map(len, names)) > UPRIGHT_LETTERS
        axes.set_xticks(places, names, fontsize=8, rotation=90 * is_crowded, **LITERAL)
        axes.set_xlim(-0.6, count - 0.4)
        axes.set_xlabel("scenario, from the plan's worst", **LITERAL)
    else:
        axes.set_xlabel(f"% of the {count:,} scenarios, from each line's worst", **LITERAL)
    label_value(axes, sense)
    add_legend(axes)


def _note_left_out(axes: Axes, hindsight: Outcomes, cases: str) -> None:
    """Its best value so far is often the plan's own, which would look like no regret."""
    if count := int(hindsight.unproven.sum()):
        share = f"{count:,}\nof {len(hindsight.thetas):,} {cases}"
        axes.plot([], [], ls="none", label=f"hindsight is left out:\nno proof for {share}")


def _plan_groups(
    plan: Mapping[str, float], fixed: frozenset[str]
) -> tuple[list[dict[str, float]], str]:
    """Return each panel's bars and a note. A large plan loses what is fixed, and empty panels."""
    is_large = len(plan) > MAX_BARS
    names = [name for name in plan if not (is_large and name in fixed)]
    sizes = np.abs([plan[name] for name in names])
    groups = by_scale(names, sizes, list(range(len(names))), ["leader"] * len(names))
    kept = [group for group in groups if not is_large or sizes[group].any()]
    reasons = {"fixed": len(plan) - len(names), "at zero": len(names) - sum(map(len, kept))}
    shown = [{names[j]: plan[names[j]] for j in group} for group in kept[:MAX_PANELS]]
    return shown, left_out(len(plan), sum(map(len, shown)), reasons)


def _draw_plan(axes: Axes, groups: list[dict[str, float]]) -> None:
    widths = np.sqrt([len(group) for group in groups])
    for panel, group, width in zip(split(axes, 1, widths), groups, widths, strict=False):
        values = np.array([*group.values()])
        _draw_bars(panel, list(map(shortened, group)), values, width / widths.sum())
    axes.set_ylabel("the plan")


def _draw_bars(axes: Axes, names: list[str], values: Floats, share: float) -> None:
    """`share` is of the figure's width."""
    room = len(names) / share  # as many bars as would fill the figure
    places = np.arange(len(names))
    if room > MAX_BARS:
        axes.stairs(values, np.arange(len(names) + 1) - 0.5, color=PLAN, fill=True)
        places = places[:: math.ceil(room / 20)]
    else:
        bars = axes.bar(places, values, color=PLAN, width=0.7)
        size = 9 if room <= 12 else 6
        axes.bar_label(bars, fmt="{:.6g}" if room <= 8 else "{:.3g}", fontsize=size)
        spare = 0.7 + max(5 - room, 0) / 2
        axes.set_xlim(-spare, len(names) - 1 + spare)
        axes.margins(y=0.15)
    shown = [names[place] for place in places]
    is_crowded = len(shown) * max(map(len, shown)) > UPRIGHT_LETTERS * share
    axes.set_xticks(places, shown, fontsize=8, rotation=90 * is_crowded, **LITERAL)
    axes.grid(False, axis="x")

"""The paper's figure 1: the leader's value against θ, with the decisions below it."""

from __future__ import annotations

import os
import textwrap
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from greymilp.arrays import Floats
from greymilp.notices import printable
from greymilp.results.features import extreme_point, optima, stretches, worst_between
from greymilp.results.outcomes import Outcomes
from greymilp.results.plots.canvas import LITERAL, add_legend, canvas, set_title, split
from greymilp.results.plots.lines import MARKERS, draw_line, drawn_lines, uncover
from greymilp.results.plots.scales import MAX_LINES
from greymilp.results.plots.series import MAX_LETTERS, Panels, Series
from greymilp.results.verdict import Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

THETA_LABEL = "θ (0 is each interval's low end, 1 its high end)"
MAX_TICKS = 40
NOTE_LETTERS, LABEL_LETTERS = 70, 18  # in a line below a panel, and beside it
FAR = 2  # a bound this many times the values' size beyond them runs off the panel
# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
SHADES = {
    "infeasible": ((Status.INFEASIBLE,), "#D9D9D9"),
    "unbounded": ((Status.UNBOUNDED,), "#CDE6F7"),
    "not proven": ((Status.FEASIBLE, Status.UNKNOWN), "#FBEFC5"),
}


@dataclass(frozen=True, eq=False)
class Axis:
    """What a sweep runs along. Scenarios have ticks, and no line joins them."""

    name: str | None  # None for θ
    places: Floats
    ticks: tuple[str, ...] = ()
    column: int | None = None  # of the variable that is held at `places`

    def tell(self, point: int) -> str:
        if self.ticks:
            return f"scenario {shortened(self.ticks[point])}"
        return f"{shortened(self.name or 'θ')} = {self.places[point]:.4g}"

    def draw(self, axes: Axes, values: Floats, name: str, **style: Any) -> None:
        if not self.ticks:
            draw_line(axes, self.places, values, name, **style)
            return
        # Each series has a symbol of its own, so that equal values do not hide each other.
        marker = MARKERS[len(drawn_lines(axes)) % len(MARKERS)] if len(values) <= MAX_TICKS else "."
        line: Any = axes.plot(
            self.places,
            values,
            marker,
            color=style["color"],
            fillstyle="full" if marker in ".o" else "none",
            markersize=3 if marker == "." else 6,
        )[0]
        line.set_label(name)
        line.own_marks = []


def plot_sweep(
    curve: Outcomes,
    axis: Axis,
    title: str,
    path: str | os.PathLike[str] | None,
    below: Panels,
    is_chosen: bool,
    ax: Any,
) -> Figure:
    """If `below` `is_chosen` by the user, a single `ax` gets that in place of the value."""
    label = printable(axis.name or "") or (THETA_LABEL if ax is None else "θ")
    shown, sense = below.groups, curve.sense
    if len(axis.ticks) > MAX_TICKS:  # too many to name, so show how the values are spread
        order, label = np.argsort(curve.payoffs(sense), kind="stable"), "scenarios, from the worst"
        curve, axis = curve.take(order), replace(axis, ticks=tuple(axis.ticks[k] for k in order))
        shown = [[replace(own, values=own.values[order]) for own in group] for group in shown]
    curve = replace(curve, thetas=axis.places)
    with canvas(path, ax, panels=1 + len(shown)) as (figure, panels):
        has_value = len(panels) > 1 or not is_chosen or not shown
        top, lower = panels[0], panels[has_value:]
        is_value_alone = ax is not None and not lower  # as the user asked
        if ax is not None and lower:
            lower = split(lower[0], len(shown)) if shown else []
        for axes in dict.fromkeys([top, *lower]):
            shade(axes, curve, labelled=axes is top)
        if has_value:
            _draw_value(top, curve, axis, sense, "" if ax is None else shortened(title))
        for axes, group in zip(lower, shown, strict=False):
            if len(group) > MAX_LINES:
                _draw_heat_map(axes, axis, group)
            else:
                _draw_lines(axes, axis, group)
        if ax is None:
            set_title(top, title)
        bottom = [top, *lower][-1]
        if 0 < len(axis.ticks) <= MAX_TICKS:
            ticks = list(map(shortened, axis.ticks))
            turn = 90 * (len(ticks) * max(map(len, ticks)) > 50)
            bottom.set_xticks(axis.places, ticks, rotation=turn, **LITERAL)
        if below.note and not is_value_alone:
            note = f"{below.note} Choose them with variables=."
            label += "\n" + textwrap.fill(note, NOTE_LETTERS)
        if lower and curve.has(Status.FEASIBLE).any():
            label += "\nWithout a proof, decisions are only the best found."
        bottom.set_xlabel(label, **LITERAL)
    return figure


def _draw_value(axes: Axes, curve: Outcomes, axis: Axis, sense: float, name: str) -> None:
    colour = COLOURS[len(drawn_lines(axes)) % len(COLOURS)]
    axis.draw(axes, optima(curve), name, color=colour, linewidth=2)
    if curve.has(Status.FEASIBLE).any():
        points = np.where(curve.unproven, curve.objectives, np.nan)
        axes.plot(curve.thetas, points, ".", color=colour, markersize=3, label="found, no proof")
    draw_band(axes, curve, curve.objectives, sense, "optimum is in here", colour)
    label_value(axes, sense)
    marks = [("best found" if curve.unproven.any() else "best", 1, "^", COLOURS[2])]
    if worst_between(curve, sense) is None:
        marks.append(("worst", -1, "v", COLOURS[1]))
    for end, side, marker, colour in marks:
        if (point := extreme_point(curve, sense, side)) is not None:
            theta, value = curve.thetas[point], curve.objectives[point]
            label = f"{end} {value:.6g}\nat {axis.tell(point)}"
            axes.plot(theta, value, marker, color=colour, markersize=9, label=label, clip_on=False)
    if not axis.ticks:
        uncover(axes)
    add_legend(axes)


def label_value(axes: Axes, sense: float) -> None:
    axes.set_ylabel(f"leader's value\n({'higher' if sense > 0 else 'lower'} is better)")


def draw_band(
    axes: Axes, curve: Outcomes, found: Floats, sense: float, label: str, colour: str
) -> None:
    """Draw from the value found to the bound at each θ without a proof. Either may be missing."""
    from matplotlib.patches import StepPatch

    grid, first = np.unique(curve.thetas, return_index=True)
    ends = np.array([np.where(np.isnan(found), -sense * np.inf, found), curve.bounds])[:, first]
    ends[:, ~curve.unproven[first] | np.isinf(ends).all(axis=0)] = np.nan
    if np.isnan(ends).all():
        return
    known = found[np.isfinite(found)] if np.isfinite(found).any() else ends[np.isfinite(ends)]
    low, high, size = known.min(), known.max(), np.abs(known).max() or 1.0
    is_far = (ends < low - FAR * size) | (ends > high + FAR * size)
    room = max(high - low, 0.1 * size) / 4  # which shows that the band goes on
    in_view = np.where(is_far, ends.clip(low - room, high + room), ends)
    ends = ends.clip(low - 100 * size, high + 100 * size)
    edges = _edges(grid)
    band = StepPatch(ends[1], edges, baseline=ends[0], color=colour, alpha=0.25, linewidth=0)
    axes.add_artist(band).set(hatch="//", label=label)  # which leaves the limits alone
    axes.update_datalim([(edges[0], np.nanmin(in_view)), (edges[-1], np.nanmax(in_view))])
    axes.autoscale_view()


def _draw_lines(axes: Axes, axis: Axis, group: list[Series]) -> None:
    for number, own in enumerate(group, len(drawn_lines(axes))):
        name = shortened(own.name) + f" ({own.level})" * bool(own.level)
        axis.draw(axes, own.values, name, color=COLOURS[number % len(COLOURS)])
    axes.set_ylabel(_heading(group), **LITERAL)
    if not any(own.varies for own in group):  # or rounding fills the panel
        axes.update_datalim([(axis.places[0], 0.0)])
    if not axis.ticks:
        uncover(axes)
    add_legend(axes)


def _draw_heat_map(axes: Axes, axis: Axis, group: list[Series]) -> None:
    """Draw each of many series as a band of colour."""
    grid, first = np.unique(axis.places, return_index=True)
    values = np.array([own.values[first] for own in group])
    rows = np.arange(len(group) + 1) - 0.5
    mesh = axes.pcolormesh(_edges(grid), rows, values, cmap="viridis", rasterized=True)
    ticks = range(0, len(group), -(-len(group) // 8))
    axes.set_yticks(ticks, [shortened(group[j].name) for j in ticks], fontsize=8, **LITERAL)
    axes.invert_yaxis()
    bar = axes.figure.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.03, 1)))
    bar.set_label(_heading(group), **LITERAL)


def _heading(group: list[Series]) -> str:
    """Name a panel by its level, or by the label that the user gave to all of it."""
    if level := group[0].level:
        return f"{level}'s\ndecisions"
    first, *others = {"value" if own.family else own.name.partition("[")[0] for own in group}
    return "value" if others else textwrap.fill(shortened(first), LABEL_LETTERS)


def shortened(name: str) -> str:
    return printable(name if len(name) <= MAX_LETTERS else name[: MAX_LETTERS - 1] + "…")


def _edges(grid: Floats) -> Floats:
    if len(grid) == 1:
        return np.asarray(grid + np.array([-0.01, 0.01]))
    return np.concatenate([grid[:1], (grid[:-1] + grid[1:]) / 2, grid[-1:]])


def shade(axes: Axes, curve: Outcomes, labelled: bool) -> None:
    grid = np.unique(curve.thetas)
    edges = _edges(grid)
    for name, (statuses, colour) in SHADES.items():
        for number, ends in enumerate(stretches(curve.thetas, curve.has(*statuses))):
            left, right = edges[np.searchsorted(grid, ends) + np.array([0, 1])]
            label = name if labelled and number == 0 else None
            axes.axvspan(left, right, color=colour, zorder=0, label=label)

"""The paper's figure 1: the leader's value against θ, with the decisions below it."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from greymilp.curves.features import extreme_point, stretches
from greymilp.errors import OptionError
from greymilp.formats.atomic import as_path, replacing
from greymilp.modeling.checks import Floats
from greymilp.problem.labels import Labels
from greymilp.runs.outcomes import Outcomes
from greymilp.runs.refine import jumps
from greymilp.solution import Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps")
MAX_DECISIONS = 8
OWN_AXIS_RATIO = 8
JUMP_SHARPNESS = 2.0
# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
SHADES = {
    "infeasible": ((Status.INFEASIBLE,), "#D9D9D9"),
    "unbounded": ((Status.UNBOUNDED,), "#CDE6F7"),
    "not proven": ((Status.FEASIBLE, Status.UNKNOWN), "#FBEFC5"),
}
# Matplotlib's own font has no Chinese, Japanese or Korean. These fill in where installed.
CJK_FONTS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC", "SimHei")
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # a name's $ stays a $


def check_plot_path(path: str | os.PathLike[str]) -> Path:
    target = as_path(path)
    if target.suffix.lower() not in FORMATS:
        raise OptionError(f"Cannot save a plot as {target}. End it in one of {', '.join(FORMATS)}.")
    return target


def plot_sweep(
    curve: Outcomes, labels: Labels, sense: float, path: str | os.PathLike[str] | None
) -> Figure:
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.font_manager import get_font_names

    target = None if path is None else check_plot_path(path)
    fonts = [*matplotlib.rcParams["font.family"], *sorted(set(CJK_FONTS) & set(get_font_names()))]
    with matplotlib.rc_context({"font.family": fonts}):
        if target is None:
            from matplotlib import pyplot  # so that pyplot.show() and notebooks display it

            figure = pyplot.figure(figsize=(8, 6), layout="constrained")
        else:
            figure = Figure(figsize=(8, 6), layout="constrained")
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 2))
        _draw_value(top, curve, sense)
        many = labels.leader_columns > MAX_DECISIONS and len(np.unique(curve.thetas)) > 1
        (_draw_heat_map if many else _draw_decisions)(bottom, curve, labels)
        top.set_title(labels.model, loc="left", fontweight="bold", **LITERAL)
        bottom.set_xlabel("θ (0 is each interval's low end, 1 its high end)", usetex=False)
        for axes in (top, bottom):
            _shade(axes, curve, labelled=axes is top)
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(color="#EEEEEE")
            axes.set_axisbelow(True)
        _legend(top, *top.get_legend_handles_labels())
        if target is not None:
            with replacing(target) as temporary:
                figure.savefig(temporary, dpi=130)
    return figure


def _draw_value(axes: Axes, curve: Outcomes, sense: float) -> None:
    _draw_line(axes, curve.thetas, curve.objectives, color=COLOURS[0], linewidth=2)
    axes.set_ylabel("leader's value")
    for name, side, marker, colour in (
        ("best", 1, "^", COLOURS[2]),
        ("worst", -1, "v", COLOURS[1]),
    ):
        if (point := extreme_point(curve, sense, side)) is not None:
            theta, value = curve.thetas[point], curve.objectives[point]
            label = f"{name} {value:.6g}\nat θ = {theta:.4g}"
            axes.plot(theta, value, marker, color=colour, markersize=9, label=label, clip_on=False)


def _draw_decisions(axes: Axes, curve: Outcomes, labels: Labels) -> None:
    """Draw a few variables: those that move come first, and the leader's before the follower's."""
    series = list(curve.values.T)
    spans = [np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values)) for values in series]
    still = 1e-9 * max(spans, default=0.0)
    ranked = sorted(
        range(len(series)), key=lambda j: (spans[j] <= still, j >= labels.leader_columns, -spans[j])
    )
    shown = sorted(ranked[:MAX_DECISIONS])
    sizes = [0.0, 0.0]  # of the leader's values, and of the follower's
    for j in shown:
        level = int(j >= labels.leader_columns)
        sizes[level] = float(np.fmax.reduce(np.abs(series[j]), initial=sizes[level]))
    # A few cranes would vanish under tonnes of freight, so the follower may get its own axis.
    own = axes.twinx() if 0 < OWN_AXIS_RATIO * min(sizes) < max(sizes) else axes
    lines, names = [], []
    for colour, j in zip(COLOURS, shown, strict=False):
        leads = j < labels.leader_columns
        style = {
            "color": colour,
            "linestyle": "-" if leads else "--",
            "linewidth": 2 if leads else 1.3,
        }
        lines.append(_draw_line(axes if leads else own, curve.thetas, series[j], **style))
        names.append(f"{_short(labels.variables[j])} ({'leader' if leads else 'follower'})")
    hidden = f" ({MAX_DECISIONS} of {len(series)})" if len(series) > MAX_DECISIONS else ""
    axes.set_ylabel(f"decisions{hidden}" + ("" if own is axes else "\nleader's (solid)"))
    if own is not axes:
        own.set_ylabel("follower's (dashed)")
        own.spines["top"].set_visible(False)
    _legend(axes, lines, names, left=1.0 if own is axes else 1.12)


def _draw_heat_map(axes: Axes, curve: Outcomes, labels: Labels) -> None:
    """Draw each of the leader's many variables as a band of colour."""
    grid, first = np.unique(curve.thetas, return_index=True)
    names = labels.variables[: labels.leader_columns]
    values = curve.values[first, : len(names)].T
    rows = np.arange(len(names) + 1) - 0.5
    mesh = axes.pcolormesh(_edges(grid), rows, values, cmap="viridis", rasterized=True)
    ticks = range(0, len(names), -(-len(names) // 12))
    axes.set_yticks(ticks, [_short(names[j]) for j in ticks], fontsize=8, **LITERAL)
    axes.invert_yaxis()
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.03, 1)), label="leader's decisions")


def _short(name: str) -> str:
    return name if len(name) <= 30 else name[:29] + "…"


def _edges(grid: Floats) -> Floats:
    return np.concatenate([grid[:1], (grid[:-1] + grid[1:]) / 2, grid[-1:]])


def _draw_line(axes: Axes, thetas: Floats, values: Floats, **style: Any) -> Any:
    """Draw a curve that breaks at its jumps, with a dot for each point that is left alone."""
    thetas, first = np.unique(thetas, return_index=True)
    breaks = np.flatnonzero(jumps(thetas, values[first], JUMP_SHARPNESS)) + 1
    thetas, values = np.insert(thetas, breaks, np.nan), np.insert(values[first], breaks, np.nan)
    missing = np.isnan(np.concatenate([[np.nan], values, [np.nan]]))
    alone = missing[:-2] & missing[2:] & ~missing[1:-1]
    if alone.any():
        axes.plot(thetas[alone], values[alone], ".", color=style["color"])
    return axes.plot(thetas, values, **style)[0]


def _shade(axes: Axes, curve: Outcomes, labelled: bool) -> None:
    grid = np.unique(curve.thetas)
    edges = _edges(grid)
    for name, (statuses, colour) in SHADES.items():
        for number, ends in enumerate(stretches(curve.thetas, curve.has(*statuses))):
            left, right = edges[np.searchsorted(grid, ends) + np.array([0, 1])]
            label = name if labelled and number == 0 else None
            axes.axvspan(left, right, color=colour, zorder=0, label=label)


def _legend(axes: Axes, handles: list[Any], names: list[str], left: float = 1.0) -> None:
    if handles:
        # The names go in afterwards, because a legend skips those that begin with an underscore.
        legend = axes.legend(
            handles, ["-"] * len(names), loc="upper left", bbox_to_anchor=(left, 1), frameon=False
        )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, **LITERAL)

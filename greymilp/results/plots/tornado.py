"""A bar for each parameter, from the leader's worst value along it to the best."""

from __future__ import annotations

import os
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from greymilp.notices import printable
from greymilp.results.plots.canvas import LITERAL, add_legend, canvas, set_title
from greymilp.results.plots.sweep import COLOURS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_BARS, NAME_WIDTH = 20, 32


def plot_tornado(
    rows: list[dict[str, Any]],
    nominal: float | None,
    title: str,
    sense: float,
    path: str | os.PathLike[str] | None,
    ax: Any,
) -> Figure:
    """`rows` are those of `Sensitivity.to_frame`."""
    shown, hidden = rows[:MAX_BARS], rows[MAX_BARS:]
    ends = np.array([[row["worst"], row["best"]] for row in shown])
    known = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)
    room = 0.2 * (np.ptp(known) or abs(known[0]) or 1.0)  # for the numbers beside the bars
    ends = ends.clip(known.min() - room, known.max() + room)
    middles, places = (
        ends[:, 0] if nominal is None else np.full(len(ends), nominal),
        range(len(ends)),
    )
    with canvas(path, ax, panels=1) as (figure, (axes, *_)):
        if ax is None:
            figure.set_figheight(1.9 + 0.42 * len(shown))
            set_title(axes, title)
        for side, (end, colour) in enumerate((("worst", COLOURS[1]), ("best", COLOURS[0]))):
            label = None if nominal is None else ("worse", "better")[side]
            axes.barh(places, ends[:, side] - middles, 0.6, middles, color=colour, label=label)
            outward = sense * (2 * side - 1)
            for place, row in enumerate(shown):
                if row["swing"] > 0 and np.isfinite(row[end]):
                    axes.annotate(
                        f"at {row[f'{end}_at']:.4g}",
                        (row[end], place),
                        (4 * outward, 0),
                        textcoords="offset points",
                        ha="left" if outward > 0 else "right",
                        va="center",
                        fontsize=8,
                    )
        if nominal is not None:
            axes.axvline(nominal, color="black", linewidth=1, label=f"nominal {nominal:.6g}")
        axes.set_yticks(places, list(map(_name, shown)), **LITERAL)
        axes.set(xlim=(known.min() - room, known.max() + room), ylim=(len(shown) - 0.4, -0.6))
        label = f"leader's value ({'higher' if sense > 0 else 'lower'} is better)"
        label += "\nEach parameter moves alone, with the others nominal."
        if hidden:
            label += f"\nNot drawn: {len(hidden)} with smaller swings"
            count = sum(bool(row["infeasible"] or row["unproven"]) for row in hidden)
            label += f", {count} of them partly infeasible or unproven." if count else "."
        axes.set_xlabel(label, usetex=False)
        add_legend(axes)
    return figure


def _name(row: dict[str, Any]) -> str:
    name = textwrap.fill(printable(row["parameter"]), NAME_WIDTH, max_lines=2, placeholder="…")
    flags = [flag for flag in ("infeasible", "unproven") if row[flag]]
    flags += ["unbounded"] * bool(np.isinf(row["best"]))
    return f"{name}\n(partly {', '.join(flags)})" if flags else name

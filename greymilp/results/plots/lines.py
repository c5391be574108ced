"""Lines against θ that break at their jumps and never hide one another."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from greymilp.arrays import Floats
from greymilp.results.features import stretches
from greymilp.results.refine import jumps

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

JUMP_SHARPNESS = 2.0
TOUCHING = 0.012  # lines this close, as a share of the panel's height, cover each other
SAMPLES = 401  # places across the panel at which lines are compared
CROSSING, MARK_SPACING = 8, 64  # in samples. Lines that touch for less than CROSSING only cross
MARKERS = "osD^vPX*"


def draw_line(axes: Axes, thetas: Floats, values: Floats, name: str, **style: Any) -> None:
    """Draw a curve that breaks at its jumps, with a dot for each point that is left alone."""
    thetas, first = np.unique(thetas, return_index=True)
    breaks = np.flatnonzero(jumps(thetas, values[first], JUMP_SHARPNESS)) + 1
    thetas, values = np.insert(thetas, breaks, np.nan), np.insert(values[first], breaks, np.nan)
    missing = np.isnan(np.concatenate([[np.nan], values, [np.nan]]))
    alone = missing[:-2] & missing[2:] & ~missing[1:-1]
    style |= {"marker": "." if alone.any() else "", "markevery": np.flatnonzero(alone).tolist()}
    line: Any = axes.plot(thetas, values, **style)[0]
    line.set_label(name)  # given to `plot`, an empty one would be replaced
    line.own_marks = []  # which also tells our lines from the user's


def drawn_lines(axes: Axes) -> list[Line2D]:
    """Return the lines that `draw_line` made, from the lowest to the one on top."""
    return [line for line in axes.lines if hasattr(line, "own_marks")]


def uncover(axes: Axes) -> None:
    """Give each line that runs under another a symbol of its own along that stretch."""
    lines: list[Any] = drawn_lines(axes)
    if len(lines) < 2:
        return
    known = np.concatenate([line.get_xdata() for line in lines])
    thetas = np.unique(np.linspace(np.nanmin(known), np.nanmax(known), SAMPLES))
    for number, line in enumerate(lines[:-1]):
        above = lines[number + 1 :]
        covered = stretches(np.arange(float(len(thetas))), _lines_on(line, above, thetas) > 0)
        places: list[int] = []
        for first, last in ((int(a), int(b)) for a, b in covered if b - a >= CROSSING):
            # Each line starts at its own offset, so that the symbols do not hide each other either.
            offset = min(MARK_SPACING, last - first) * (number + 0.5) / (len(lines) - 1)
            places += range(first + int(offset), last + 1, MARK_SPACING)
        on_dots = int(_lines_on(line, above, line.get_xdata()[line.get_markevery()]).max(initial=0))
        if not (places or on_dots):
            continue
        # Lone points cannot take turns, so they become discs that nest.
        marker, colour = "o" if on_dots else MARKERS[number % len(MARKERS)], line.get_color()
        line.set(marker=marker, markersize=max(6, 4 + 3 * on_dots))
        for old in line.own_marks:
            old.remove()
        spots = thetas[places], _values(line, thetas[places])
        line.own_marks = [line.axes.scatter(*spots, s=36, color=colour, marker=marker, zorder=3)]


def _lines_on(line: Any, others: list[Line2D], thetas: Floats) -> Floats:
    """Count the others that touch a line at each θ."""
    distances = np.abs([_values(other, thetas) for other in others] - _values(line, thetas))
    return np.asarray((distances <= TOUCHING * np.ptp(line.axes.get_ylim())).sum(axis=0))


def _values(line: Any, thetas: Floats) -> Floats:
    """Interpolate along a line, with NaN where it is broken."""
    own, values = line.get_xydata().T
    own = np.where(np.isnan(own), (np.roll(own, 1) + np.roll(own, -1)) / 2, own)
    return np.asarray(np.interp(thetas, own, values, left=np.nan, right=np.nan))

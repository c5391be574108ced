"""The figure around a plot: its axes, fonts and legend, its file, and how a notebook shows it."""

from __future__ import annotations

import os
import reprlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from greymilp.atomic import as_path, replacing
from greymilp.errors import OptionError
from greymilp.notices import printable
from greymilp.results.plots.lines import drawn_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps")
# Matplotlib's own font has no Chinese, Japanese or Korean. These fill in where installed.
CJK_FONTS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC", "SimHei")
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # a name's $ stays a $


def check_plot_path(path: str | os.PathLike[str]) -> Path:
    target = as_path(path)
    if target.suffix.lower() not in FORMATS:
        raise OptionError(f"Cannot save a plot as {target}. End it in one of {', '.join(FORMATS)}.")
    return target


@contextmanager
def canvas(
    path: str | os.PathLike[str] | None, ax: Any, panels: int, same_x: bool = True
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Yield a figure with the user's axes, or with new panels. Then save it."""
    import matplotlib
    from matplotlib.font_manager import get_font_names

    target = None if path is None else check_plot_path(path)
    given = None if ax is None else _given_axes(ax)
    # The first figure of pyplot starts a notebook's backend, whose settings rc_context would undo.
    figure: Any = _new_figure(target is None, panels) if given is None else given[0].figure.figure
    figure._repr_mimebundle_ = partial(_show_only_now, figure)
    fonts = [*matplotlib.rcParams["font.family"], *sorted(set(CJK_FONTS) & set(get_font_names()))]
    with matplotlib.rc_context({"font.family": fonts}):
        yield figure, given or _new_panels(figure, panels, same_x)
        if target is not None:
            with replacing(target) as temporary:
                figure.savefig(temporary, dpi=130)


def split(axes: Axes, rows: int, widths: Any = (1,)) -> list[Axes]:
    """Divide a panel into a column or a row of panels. A column shares its θ."""
    from matplotlib.gridspec import GridSpec

    panels: list[Axes] = vars(axes).get("_parts", [axes])  # an earlier plot may have divided it
    if len(panels) >= rows * len(widths):
        return panels
    box = axes.get_position()
    whole: Any = axes.get_subplotspec() or GridSpec(1, 1, None, box.x0, box.y0, box.x1, box.y1)[0]
    first, *rest = whole.subgridspec(rows, len(widths), width_ratios=widths)
    axes.set_subplotspec(first)
    shared = axes if rows > 1 else None
    panels = [axes, *(_tidy(axes.figure.add_subplot(cell, sharex=shared)) for cell in rest)]
    vars(axes)["_parts"] = panels
    for upper in panels[: rows - 1]:
        upper.tick_params(labelbottom=False)
    return panels


def set_title(axes: Axes, name: str) -> None:
    axes.set_title(printable(name), loc="left", fontweight="bold", **LITERAL)


def add_legend(axes: Axes) -> None:
    """Name our lines, and whatever else on the axes has a label."""
    # Matplotlib's own choice skips a name that begins with an underscore, so names go in last.
    lines = [line for line in drawn_lines(axes) if line.get_label()]
    named = dict.fromkeys([*lines, *axes.get_legend_handles_labels()[0]])
    if named:
        legend = axes.legend(
            list(named), ["-"] * len(named), loc="upper left", bbox_to_anchor=(1, 1), frameon=False
        )
        for text, artist in zip(legend.get_texts(), named, strict=True):
            text.set(text=artist.get_label(), **LITERAL)


def _given_axes(ax: Any) -> list[Axes]:
    from matplotlib.axes import Axes

    given = np.array(ax, dtype=np.object_).ravel().tolist()
    if len(given) not in (1, 2) or not all(isinstance(axes, Axes) for axes in given):
        raise OptionError(f"ax is {reprlib.repr(ax)}. Give one Matplotlib Axes, or a pair.")
    return list(given)


def _new_figure(on_screen: bool, panels: int) -> Figure:
    from matplotlib.figure import Figure

    size = (8, 4 + 1.8 * (panels - 1))
    if not on_screen:
        return Figure(figsize=size, layout="constrained")
    from matplotlib import pyplot  # so that pyplot.show() and notebooks display it

    return pyplot.figure(figsize=size, layout="constrained")


def _new_panels(figure: Figure, count: int, same_x: bool) -> list[Axes]:
    heights = [3] + [2] * (count - 1)
    grid = figure.subplots(count, sharex=same_x, squeeze=False, height_ratios=heights)
    return [_tidy(axes) for axes in grid.flat]


def _tidy(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#EEEEEE")
    axes.set_axisbelow(True)
    return axes


def _show_only_now(figure: Figure, **_: object) -> dict[str, Any]:
    """Keep a figure that a notebook shows as a cell's value from showing again at the cell's end.

    IPython calls this first. It adds no format, so the picture is the notebook's usual one.
    """
    pyplot = sys.modules.get("matplotlib.pyplot")
    if pyplot is not None and "inline" in pyplot.get_backend():
        pyplot.close(figure)
    return {}

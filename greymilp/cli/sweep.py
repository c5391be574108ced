"""`greymilp sweep`."""

from pathlib import Path
from typing import Any

import greymilp as gm
from greymilp.cli.common import (
    OUTPUT,
    command,
    curve_status,
    deliver,
    keywords,
    model_options,
    option,
    report_options,
    scenarios_option,
    solver_options,
)


@command(
    "sweep",
    option("--thetas", metavar="LIST", help="Solve at these, such as 0,0.5,1, not the grid."),
    option("--along", metavar="NAME", help="Move one parameter or leader's variable alone."),
    scenarios_option,
    option("--csv", help="Save one row per point. - is standard output.", **OUTPUT),
    option("--plot", help="Save the curve as PNG, SVG or PDF.", **OUTPUT),
    report_options,
    solver_options,
    model_options,
)
def sweep(model: gm.Model, csv: Path | None, plot: Path | None, as_json: bool, **flags: Any) -> int:
    """Solve at every theta, along one name or for each scenario. Ctrl-C keeps what is done."""
    curve = gm.sweep(model, **keywords(model, flags))
    deliver(curve, as_json, csv, plot)
    return curve_status(curve)

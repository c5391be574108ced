"""`greymilp solve`."""

import json
from pathlib import Path
from typing import Any

import click

import greymilp as gm
from greymilp.cli.common import (
    OUTPUT,
    SOLVER_FAILED,
    command,
    echo_csv,
    exit_status,
    keywords,
    model_options,
    option,
    report_options,
    solver_options,
)


@command(
    "solve",
    option("--theta", type=float, help="Solve at this theta, from 0 to 1, and not over the grid."),
    option("--verify", is_flag=True, help="Check the point with cvxpy."),
    option("--csv", help="Save the answer as a table. - is standard output.", **OUTPUT),
    report_options,
    solver_options,
    model_options,
)
def solve(model: gm.Model, verify: bool, csv: Path | None, as_json: bool, **flags: Any) -> int:
    """Solve at one theta, or find the best theta of the grid."""
    try:
        solution = gm.solve(model, **keywords(model, flags))
    except KeyboardInterrupt as stop:
        if not hasattr(stop, "solution"):
            raise
        solution = stop.solution
    data, text = solution.to_dict(), str(solution)
    check = gm.verify(model, solution) if verify and solution.objective is not None else None
    if verify:
        data["verification"] = None if check is None else check.to_dict()
        text += f"\n\n{'There is no point to verify.' if check is None else check}"
    if str(csv) == "-":
        echo_csv(solution)
        if check is not None:
            click.echo(str(check), err=True)
    else:
        click.echo(json.dumps(data, allow_nan=False) if as_json else text)
        if csv is not None:
            solution.to_csv(csv)
    if check is not None and not check.ok:
        return SOLVER_FAILED
    return exit_status(solution, flags["gap"])

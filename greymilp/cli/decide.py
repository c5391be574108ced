"""`greymilp decide`."""

from pathlib import Path
from typing import Any

import click

import greymilp as gm
from greymilp.cli.common import (
    OUTPUT,
    command,
    deliver,
    exit_status,
    keywords,
    limit_options,
    model_options,
    option,
    scenarios_option,
    search_options,
    workers_option,
)
from greymilp.decide import CRITERIA, REACHES
from greymilp.options import TIES


@command(
    "decide",
    option(
        "--criterion",
        type=click.Choice(CRITERIA, case_sensitive=False),
        default="worst",
        help="worst: the best guaranteed value. regret: the least largest shortfall from "
        "hindsight. mean: the best weighted mean. cvar: the best mean of the worst --tail.",
    ),
    option(
        "--over",
        type=click.Choice(REACHES, case_sensitive=False),
        show_default="box for a model with parameters, else theta",
        help="box: each interval takes any value of its own.",
    ),
    option("--budget", type=float, help="In the box, so many parameters' worth may go wrong."),
    scenarios_option,
    option(
        "--tail", type=float, metavar="SHARE", help="For cvar: the worst share, 0.1 by default."
    ),
    option(
        "--ties",
        type=click.Choice(TIES, case_sensitive=False),
        show_default="worst over the box, else best",
        help="Which of its best replies the follower takes, for the leader.",
    ),
    option(
        "--steps", type=int, show_default="1000", help="The grid is theta = 0, 1/steps, ..., 1."
    ),
    option("--thetas", metavar="LIST", help="Decide for these, such as 0,0.5,1, not the grid."),
    option("--weights", metavar="LIST", help="One for each theta or scenario, such as 1,2,1."),
    option("--csv", help="Save the plan as a table. - is standard output.", **OUTPUT),
    option("--plot", help="Save the plan and its curve as PNG, SVG or PDF.", **OUTPUT),
    workers_option,
    limit_options,
    search_options,
    model_options,
)
def decide(
    model: gm.Model, csv: Path | None, plot: Path | None, as_json: bool, **flags: Any
) -> int:
    """Find the one plan to commit to before the values are known. Ctrl-C keeps the best so far."""
    decision = gm.decide(model, **keywords(model, flags))
    deliver(decision, as_json, csv, plot)
    return exit_status(decision, flags["gap"])

"""What the commands share: their flags, loading the model, output and exit status."""

import contextlib
import functools
import json
import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

import greymilp as gm
from greymilp.errors import suggestion
from greymilp.formats.plans import read_plan
from greymilp.modeling.whitening import WIDEN_PARTS
from greymilp.notices import printable
from greymilp.options import METHODS, TIES, within_memory
from greymilp.results import decision, solution
from greymilp.results.plots.canvas import check_plot_path
from greymilp.results.sweep import curve_of
from greymilp.tolerances import DEFAULT_GAP

DONE, SOLVER_FAILED, BAD_INPUT, STOPPED_SHORT = 0, 1, 2, 3
EPILOG = (
    "Exit status: 0 for a proven outcome, a met gap or a finished report, 1 for a solver failure, "
    "2 for bad input, 3 when stopped short of a proof."
)

TABLES = (".csv", ".tsv", ".txt")

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def _options(*decorators: Decorator) -> Decorator:
    return lambda last: functools.reduce(lambda f, wrap: wrap(f), decorators[::-1], last)


def _output_path(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    """Refuse a path that cannot be written before the work, and not after it."""
    if path is not None and not path.parent.is_dir():
        raise click.BadParameter(f"the folder {path.parent} does not exist. Create it first.")
    return path


OUTPUT: dict[str, Any] = {
    "type": click.Path(dir_okay=False, path_type=Path),
    "callback": _output_path,
}
PLAN: dict[str, Any] = {"multiple": True, "metavar": "NAME=VALUE|FILE"}
option = functools.partial(click.option, show_default=True)
model_options = _options(
    click.argument("file"),
    option("--aux", metavar="FILE", help="The AUX file of an MPS or LP model, if not beside it."),
    option("--relax-follower", is_flag=True, help="Treat the follower's integers as continuous."),
    option("--widen", type=float, metavar="SHARE", help="Make crisp numbers grey: 0.1 is ±10%."),
    option(
        "--widen-only",
        type=click.Choice(WIDEN_PARTS),
        multiple=True,
        help="Widen only these. Repeatable.",
    ),
    option("--at", multiple=True, metavar="NAME=VALUE", help="Set a parameter. Repeatable."),
    option("--fix", help="Fix a leader variable, or the plan in a CSV file. Repeatable.", **PLAN),
)
limit_options = _options(
    option("--time-limit", type=float, metavar="SECONDS", help="Stop, and keep what is found."),
    option("--json", "as_json", is_flag=True, help="Print strict JSON and nothing else."),
)
report_options = _options(
    option("--steps", default=1000, help="The grid is theta = 0, 1/steps, ..., 1."), limit_options
)
ties_option = option(
    "--ties",
    type=click.Choice(TIES, case_sensitive=False),
    default="best",
    help="Which of its best replies the follower takes: the best or the worst for the leader.",
)
scenarios_option = option(
    "--scenarios",
    multiple=True,
    metavar="[NAME=]FILE",
    help="A CSV file, a workbook or a Parquet file. Repeatable, with one for each parameter.",
)
gap_option = option("--gap", type=float, metavar="SHARE", help="Stop at this gap: 0.01 is 1%.")
workers_option = option("--workers", type=int, help="Share a long job among this many processes.")
method_option = option(
    "--method",
    type=click.Choice(METHODS, case_sensitive=False),
    default="auto",
    help="milp: big-M MILP, then the proof. branch: the proof alone. vertex: the paper's "
    "enumeration. auto: a capped milp at one theta, and branch over a grid.",
)
big_m_option = option("--big-m", type=float, help="One M for the MILP, in place of derived ones.")
progress_option = option(
    "--progress/--no-progress",
    default=lambda: sys.stderr.isatty(),
    show_default="on a terminal",
    help="Show the time, best value, bound and gap.",
)
search_options = _options(
    gap_option,
    option("--start", help="A first plan, by value or from a CSV file. Repeatable.", **PLAN),
    progress_option,
)
solver_options = _options(
    method_option,
    option("--solver", metavar="NAME", help="A PuLP solver in place of CBC, such as HiGHS."),
    big_m_option,
    option("--certify/--no-certify", default=True, help="Prove the MILP's answer."),
    option("--refine", is_flag=True, help="Also search between grid points (not a proof)."),
    ties_option,
    workers_option,
    search_options,
)


@click.group(epilog=EPILOG, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(gm.__version__, prog_name="greymilp")
def commands() -> None:
    """Solve grey bilevel linear programs, with a proof.

    FILE is a model in TOML or JSON, or in MPS or LP with an AUX file. Each interval [low, high]
    in it takes the value low + theta (high - low).

    \b
    greymilp solve examples/zhang_2009.toml --theta 0.5 --verify
    greymilp sweep examples/zhang_2009.toml --plot curve.png
    greymilp decide examples/zhang_2009.toml --criterion regret
    """


def _load(flags: dict[str, Any]) -> gm.Model:
    """Take the model's flags out of `flags`, and return the model."""
    file, aux, widen, only, fix = map(flags.pop, ("file", "aux", "widen", "widen_only", "fix"))
    model = gm.read(file, aux=aux, relax_follower=flags.pop("relax_follower"))
    histories: Iterable[str] = ()
    if "scenarios" in flags:
        given = flags["scenarios"] = _scenarios(flags["scenarios"])
        histories = given.values() if isinstance(given, dict) else [given or ""]
    # A plan may be saved over the one that it started from.
    inputs = [os.path.expanduser(path) for path in (file, aux, *histories, *fix) if path]
    for path in flags.values():
        with contextlib.suppress(FileNotFoundError):  # in a deleted folder, the writer will say so
            if isinstance(path, Path) and os.path.realpath(path) in map(os.path.realpath, inputs):
                raise gm.OptionError(f"{path} is the input. Write to another file.")
    if at := flags.pop("at"):
        model = model.at(_assignments(at, "--at", "parameter"))
    if widen is not None:
        model = model.widen(widen, only or None)
    elif only:
        raise gm.OptionError("--widen-only needs --widen. Add a share, such as --widen 0.1.")
    return model.fix(_plan(model, fix, "--fix")) if fix else model


def _scenarios(texts: tuple[str, ...]) -> str | dict[str, str] | None:
    """Return one file, or a file for each parameter. A file's own name may hold a "=" too."""
    pairs = [
        t.split("=", 1) for t in texts if "=" in t and not os.path.exists(os.path.expanduser(t))
    ]
    if len(texts) <= 1 and not pairs:
        return texts[0] if texts else None
    if len(files := dict(pairs)) < len(texts):
        raise gm.OptionError(
            "Give --scenarios one file, or else NAME=FILE once for each parameter."
        )
    return files


def command(name: str, *options: Decorator) -> Decorator:
    """Register a function of the loaded model and the other flags that returns an exit status."""

    def register(function: Callable[..., int]) -> click.Command:
        @functools.wraps(function)
        def run(**flags: Any) -> None:
            try:
                _check_outputs(flags)
                with within_memory("Use a smaller model, or fewer steps or scenarios."):
                    status = function(_load(flags), **flags)
            except gm.GreyMilpError as error:
                click.echo(f"Error: {printable(str(error))}", err=True)
                status = SOLVER_FAILED if isinstance(error, gm.SolverError) else BAD_INPUT
            except KeyboardInterrupt:
                click.echo("Interrupted.", err=True)
                status = STOPPED_SHORT
            sys.exit(status)

        return commands.command(name, epilog=EPILOG)(_options(*options)(run))

    return register


def _check_outputs(flags: dict[str, Any]) -> None:
    if str(flags.get("csv")) == "-" and flags["as_json"]:
        raise gm.OptionError("--json and --csv - both need standard output. Give --csv a file.")
    if flags.get("plot") is not None:
        check_plot_path(flags["plot"])


def echo_csv(report: Any) -> None:
    """Write UTF-8, as into a file: the stream's own encoding may lack a label's letters."""
    click.echo(report.to_csv().encode(), nl=False)


def deliver(report: Any, as_json: bool, csv: Path | None = None, plot: Path | None = None) -> None:
    if str(csv) == "-":
        echo_csv(report)
    else:
        click.echo(json.dumps(report.to_dict(), allow_nan=False) if as_json else str(report))
        if csv is not None:
            report.to_csv(csv)
    if plot is not None:
        report.plot(plot)


def exit_status(result: gm.Solution | gm.Decision, gap: float | None) -> int:
    if gap is None and (
        decision.may_be_approached(result)
        if isinstance(result, gm.Decision)
        else solution.may_be_approached(result)
    ):
        gap = DEFAULT_GAP
    is_within = gap and result.gap is not None and result.gap <= gap
    return DONE if result.status.proven or is_within else STOPPED_SHORT


def curve_status(*curves: gm.Sweep) -> int:
    is_done = all(
        curve_of(curve).outcomes.within_gap.all() and not curve.stopped for curve in curves
    )
    return DONE if is_done else STOPPED_SHORT


def keywords(model: gm.Model, flags: dict[str, Any]) -> dict[str, Any]:
    """Turn the flags that are given as text into what `solve`, `sweep` and `decide` take."""
    for name in ("thetas", "weights"):
        if flags.get(name) is not None:
            flags[name] = [_number(word, f"--{name}") for word in flags[name].split(",")]
    flags["start"] = _plan(model, flags["start"], "--start") or None
    if flags.get("solver") is not None:
        flags["solver"] = _solver(flags["solver"])
    return {name: value for name, value in flags.items() if value is not None}


def _solver(name: str) -> Any:
    import pulp

    known = {solver.casefold(): solver for solver in pulp.listSolvers()}
    if name.casefold() not in known:
        hint = suggestion(name, known.values()) or " Try HiGHS."
        raise gm.OptionError(f"--solver: PuLP has no solver {name!r}.{hint}")
    return pulp.getSolver(known[name.casefold()], msg=False)


def _plan(model: gm.Model, words: tuple[str, ...], flag: str) -> dict[str, float]:
    """A value that is given by name replaces a file's."""
    files = [
        w for w in words if os.path.isfile(w) or ("=" not in w and Path(w).suffix.lower() in TABLES)
    ]
    if len(files) > 1:
        raise gm.OptionError(f"{flag} is given {len(files)} files. Keep one.")
    named = _assignments(tuple(word for word in words if word not in files), flag, "variable")
    return (read_plan(model, files[0]) if files else {}) | named


def _assignments(words: tuple[str, ...], flag: str, kind: str) -> dict[str, float]:
    values = {}
    for word in words:
        name, _, value = (part.strip() for part in word.rpartition("="))
        if not name:
            raise gm.OptionError(f"{flag} {word!r} names no {kind}. Write {flag} x=32.375.")
        if name in values:
            raise gm.OptionError(f"{flag} gives {name!r} twice. Keep one.")
        values[name] = _number(value, f"{flag} {name}")
    return values


def _number(word: str, place: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise gm.OptionError(f"{place}: {word!r} is not a number. Write one like 0.5.") from None

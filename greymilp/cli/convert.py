"""`greymilp convert`."""

import json
from pathlib import Path

import click

import greymilp as gm
from greymilp.cli.common import DONE, OUTPUT, big_m_option, command, model_options, option
from greymilp.formats.exchange.milp_writer import write_milp
from greymilp.formats.files import AUX_SUFFIXES
from greymilp.results.labels import listing
from greymilp.results.solution import BigM


@command(
    "convert",
    model_options,
    click.argument("output", **OUTPUT),
    option("--theta", type=float, help="Whiten at this theta. A grey model's MILP needs it."),
    option("--bilevel", is_flag=True, help="Write MPS + AUX, and not the MILP."),
    big_m_option,
    option("--json", "as_json", is_flag=True, help="Print the path and the Ms as JSON."),
)
def convert(
    model: gm.Model,
    output: Path,
    theta: float | None,
    bilevel: bool,
    big_m: float | None,
    as_json: bool,
) -> int:
    """Save the model in another format, or its big-M MILP.

    \b
    OUTPUT.toml, OUTPUT.json   the model
    OUTPUT.mps, OUTPUT.lp      the big-M MILP at --theta, for any MILP solver
    OUTPUT.mps --bilevel       the crisp model as MPS + AUX, for MibS
    """
    big_ms: tuple[BigM, ...] = ()
    is_document = any(suffix.lower() in (".toml", ".json") for suffix in output.suffixes[-2:])
    if output.suffix.lower() in (".mps", ".lp") and not bilevel:
        big_ms, remarks = _save_milp(model, output, theta, big_m)
    elif not (bilevel or is_document):
        raise gm.OptionError(
            f"Cannot write {output}: end its name in .toml or .json for the model, or in .mps or "
            ".lp for its MILP. For MPS + AUX, add --bilevel."
        )
    elif big_m is not None:
        raise gm.OptionError("--big-m applies only to the MILP. Write a .mps or .lp file.")
    else:
        gm.write(model if theta is None else model.whiten(theta), output)
        remarks = " Its AUX file is beside it." if ".mps" in output.name.lower()[-7:] else ""
    data = {"path": str(output), "big_ms": [vars(m) for m in big_ms]}
    click.echo(json.dumps(data, allow_nan=False) if as_json else f"Wrote {output}.{remarks}")
    return DONE


def _save_milp(
    model: gm.Model, output: Path, theta: float | None, big_m: float | None
) -> tuple[tuple[BigM, ...], str]:
    """Return the Ms, and what a user of the file must know."""
    if any(output.with_suffix(suffix).exists() for suffix in AUX_SUFFIXES):
        raise gm.OptionError(
            f"{output} has an AUX file beside it, which would not fit the MILP. "
            "Choose another name, or add --bilevel to write both."
        )
    problem = gm.to_pulp(model, theta, big_m=big_m)
    write_milp(problem, output)
    big_ms = problem.big_ms
    unproven = [f"{m.pair} ({m.kind})" for m in big_ms if not m.proven]
    text = f" {len(big_ms) - len(unproven)} of its {len(big_ms)} big-Ms are proven."
    if unproven:
        text += f"\nNot proven, so they may cut off the optimum: {listing(unproven)}."
        text += "\nTheir rows' names end in _unproven."
    if model.leader.sense == "maximize" and output.suffix.lower() == ".mps":
        text += "\nThe file minimises the negated objective, since readers ignore OBJSENSE."
    return big_ms, text

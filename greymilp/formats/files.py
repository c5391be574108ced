"""Reading and writing model files, by their suffix."""

import gzip
import os
from contextlib import ExitStack
from pathlib import Path

from greymilp.atomic import PathLike, as_path, replacing
from greymilp.errors import FormatError, OptionError
from greymilp.formats.decoding import FROM_A_TABLE, naming, read_text
from greymilp.formats.documents import dump_json, dump_toml, load_json, load_toml
from greymilp.formats.exchange.assembly import assemble
from greymilp.formats.exchange.aux_reader import parse_aux
from greymilp.formats.exchange.bilevel_writer import dump_mps_and_aux
from greymilp.formats.exchange.lp_reader import parse_lp
from greymilp.formats.exchange.mps_notes import Notes
from greymilp.formats.exchange.mps_reader import parse_mps
from greymilp.formats.exchange.program import Program
from greymilp.formats.exchange.ranges import restore_ranges
from greymilp.modeling.checks import flag
from greymilp.modeling.model import Model, filled_from, require_model
from greymilp.notices import warn

AUX_SUFFIXES = (".aux", ".aux.gz", ".AUX", ".txt", ".txt.gz", ".TXT")
_TABLE_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".numbers", ".csv", ".tsv")


def read(path: PathLike, aux: PathLike | None = None, relax_follower: bool = False) -> Model:
    """Read a .toml or .json model, or a .mps or .lp file with its AUX file. Any may be gzipped.

    `aux` defaults to the .aux or .txt file of the same name. `relax_follower` makes the
    follower's integer variables continuous, which changes the problem.
    """
    file, relax_follower = as_path(path), flag(relax_follower, "relax_follower")
    stem, kind = _split(file)
    if aux is not None and kind in (".toml", ".json"):
        raise OptionError(f"{file} describes both levels. Give aux only with an MPS or LP file.")
    title = "".join(filter(str.isprintable, stem)).strip() or "model"
    with naming(file):
        if kind in _TABLE_SUFFIXES:
            raise FormatError(f"A workbook or a table is not a model file. {FROM_A_TABLE}")
        text = read_text(file)
        if kind in (".toml", ".json"):
            data = load_toml(text) if kind == ".toml" else load_json(text)
            return filled_from(Model(title), data, relax_follower)
        program = _parse_program(text, kind)
        program.name = program.name or title
        notes = Notes.from_comments(text) if kind == ".mps" else Notes()
        aux_file = _aux_beside(file) if aux is None else as_path(aux)
    with naming(aux_file):
        part = parse_aux(read_text(aux_file), program)
    with naming(file):
        if notes == Notes():  # our own files hold no range
            restore_ranges(program, part)
        model = assemble(program, part, notes, relax_follower)
    for source, doubts in ((file, program.doubts), (aux_file, part.doubts)):
        for message in doubts.messages():
            warn(f"{source}: {message}")
    return model


def write(model: Model, path: PathLike) -> None:
    """Write a .toml or .json file, or for a crisp model a .mps file with a .aux file beside it.

    A further .gz compresses the file. A failed write leaves the old files whole.
    """
    model, file = require_model(model), as_path(path)
    check_writable(file)
    stem, kind = _split(file)
    if kind in (".toml", ".json"):
        texts = {file: (dump_toml if kind == ".toml" else dump_json)(model.to_dict())}
    else:
        with naming(file):
            mps, aux = dump_mps_and_aux(model, file.name)
        texts = {file: mps, file.with_name(stem + ".aux"): aux}
    with ExitStack() as stack:  # neither file is replaced before both are written
        for target, text in texts.items():
            data = text.encode(errors="replace")  # only a file's name can fail to encode
            if target.suffix.lower() == ".gz":
                data = gzip.compress(data, mtime=0)
            stack.enter_context(replacing(target)).write_bytes(data)


def check_writable(path: PathLike) -> None:
    if _split(as_path(path))[1] not in (".toml", ".json", ".mps"):
        raise FormatError(f"Cannot write {path}: end its name in .toml, .json or .mps.")


def _split(file: Path) -> tuple[str, str]:
    """Return the stem and the suffix that tells the format, looking past .gz."""
    inner = Path(file.stem) if file.suffix.lower() == ".gz" else file
    return inner.stem, inner.suffix.lower()


def _parse_program(text: str, kind: str) -> Program:
    if kind == ".mps":
        return parse_mps(text)
    if kind == ".lp":
        return parse_lp(text)
    if kind == ".aux":
        raise FormatError("An AUX file is half of a model. Read its MPS or LP file instead.")
    advice = " If this is an AUX file, read its MPS or LP file instead." if kind == ".txt" else ""
    raise FormatError(
        f"The format is not known. End the name in .toml, .json, .mps or .lp.{advice}"
    )


def _aux_beside(file: Path) -> Path:
    stem, _ = _split(file)
    for suffix in AUX_SUFFIXES:
        if os.path.isfile(candidate := file.with_name(stem + suffix)):
            return candidate
    raise FormatError(
        f"Neither {stem}.aux nor {stem}.txt lies beside it, so the follower is not known. "
        "Name the AUX file with aux= (--aux)."
    )

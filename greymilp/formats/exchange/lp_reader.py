"""CPLEX LP text to a program, through HiGHS."""

import math
import re
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import highspy

from greymilp.errors import FormatError
from greymilp.formats.exchange.program import INFINITY, Column, Objective, Program, RangedRow

_OPTIONS = {
    "log_to_console": False,
    "small_matrix_value": 1e-12,  # the least that HiGHS takes; it warns of what it drops
    "large_matrix_value": math.inf,
    "infinite_cost": math.inf,
    "infinite_bound": INFINITY,
}
_TYPESET_SIGNS = str.maketrans({"≤": "<=", "≥": ">=", "−": "-", "\xa0": " "})
_TIMES_BEFORE_NAME = re.compile(r"(?<=[\d.])\s*[×·]\s*(?=[^\W\d])")


def parse_lp(text: str) -> Program:
    highs, complaints = _load(_TIMES_BEFORE_NAME.sub(" ", text.translate(_TYPESET_SIGNS)))
    model = highs.getModel()
    if model.hessian_.dim_:
        raise FormatError("The objective has quadratic terms, which a bilevel LP cannot hold.")
    lp = model.lp_
    repeated = [name for name, count in Counter(lp.row_names_).items() if count > 1]
    if repeated or len(lp.row_names_) != lp.num_row_:  # HiGHS may forget names that clash
        which = f", {repeated[0]!r}" if repeated else ""
        raise FormatError(f"Two rows have one name{which}. Rename one of them.")
    objective = Objective(
        dict(enumerate(map(float, lp.col_cost_))),
        lp.offset_,
        lp.sense_ == highspy.ObjSense.kMaximize,
    )
    return Program("", objective, _columns(lp), _rows(lp), complaints + _strays(lp))


def _strays(lp: Any) -> list[str]:
    """LP format declares a variable by using it, so look for the marks of a typing error."""
    starts, notes = lp.a_matrix_.start_, []
    for column, (name, cost) in enumerate(zip(lp.col_names_, lp.col_cost_, strict=True)):
        if name.count("(") != name.count(")") or "×" in name or name.startswith("·"):
            raise FormatError(
                f"{name!r} would be read as a variable. LP format has no brackets or products: "
                "multiply the expression out."
            )
        if not cost and starts[column] == starts[column + 1] and name != "__dummy":
            notes.append(f"{name!r} is in no row and has no cost. Check its spelling.")
    return notes[:10]


def _load(text: str) -> tuple[Any, list[str]]:
    """Return HiGHS with the model loaded, and its harmless warnings. Any loss is an error."""
    highs = highspy.Highs()
    for option, value in _OPTIONS.items():
        highs.setOptionValue(option, value)
    log: list[str] = []
    highs.cbLogging.subscribe(lambda event: log.append(event.message))
    # HiGHS reads only files, and only plain UTF-8 ones with the right suffix.
    with tempfile.TemporaryDirectory(prefix="greymilp-") as folder:
        copy = Path(folder, "model.lp")
        copy.write_text(text + "\n", encoding="utf-8", newline="\n")
        status = highs.readModel(str(copy))
    complaints = [_tidy(line, copy) for line in log if line.startswith(("WARNING", "ERROR"))]
    losses = [complaint for complaint in complaints if "ignored" in complaint]
    if status == highspy.HighsStatus.kError:
        raise FormatError(f"This is not a linear model in LP format: {''.join(complaints[:1])}")
    if losses:
        raise FormatError(
            f"HiGHS would drop a part of the model: {losses[0]}\n"
            "Change that part, or save the model as MPS."
        )
    return highs, complaints


def _tidy(message: str, copy: Path) -> str:
    message = re.sub(re.escape(str(copy)) + r":(\d+):(\d+)", r"line \1, column \2", message)
    message = message.replace(str(copy), "the file").partition(":")[2].strip()
    return "".join(c if c == "\n" or c.isprintable() else "?" for c in message[:600])


def _columns(lp: Any) -> list[Column]:
    columns = list(map(Column, lp.col_names_, lp.col_lower_, lp.col_upper_))
    for column, kind in zip(columns, lp.integrality_, strict=False):  # empty without integers
        column.integer = kind == highspy.HighsVarType.kInteger
        if not column.integer and kind != highspy.HighsVarType.kContinuous:
            raise FormatError(
                f"{column.name!r} is semi-continuous, which a bilevel LP cannot hold. "
                "Give it plain bounds."
            )
    return columns


def _rows(lp: Any) -> list[RangedRow]:
    rows = list(map(RangedRow, lp.row_names_, lp.row_lower_, lp.row_upper_))
    matrix = lp.a_matrix_
    assert matrix.format_ == highspy.MatrixFormat.kColwise
    starts, indices, values = matrix.start_, matrix.index_, matrix.value_
    for column in range(lp.num_col_):
        for entry in range(starts[column], starts[column + 1]):
            rows[indices[entry]].coefficients[column] = values[entry]
    return rows

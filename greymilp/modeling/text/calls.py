"""How calls such as `maximum(x, 0)` are recognised in expression text, and what they stand for."""

import re
from collections.abc import Sequence

from greymilp.errors import FormatError
from greymilp.modeling.pieces.shapes import Points, fault_in_points
from greymilp.modeling.prices import Argument, Piece, Summand
from greymilp.modeling.text.spelling import NUMBER, read_number

CALL = re.compile(r"(abs|maximum|minimum|max|min|mean|piecewise)(\s*+)\(")
_FULL_NAMES = {"max": "maximum", "min": "minimum"}
PIECEWISE = "Write piecewise(x, [0, 18, 50], [0, 0, 400]), with the breakpoints and their values."


def called(name: str, arguments: Sequence[Argument], lists: Sequence[str]) -> list[Summand]:
    """Return the terms of a call. `lists` are its last arguments, such as "[0, 18, 50]"."""
    kind = _FULL_NAMES.get(name, name)
    if kind == "piecewise" and (len(arguments), len(lists)) != (1, 2):
        raise FormatError(PIECEWISE)
    if kind == "abs" and len(arguments) != 1:
        raise FormatError("abs takes one argument. Write a decimal comma as a point.")
    if kind == "mean":
        count = len(arguments)
        return [(s, start / count, end / count) for terms in arguments for s, start, end in terms]
    piece = Piece(kind, tuple(arguments), _points(*lists) if lists else ())
    number = piece.number()
    return [(piece, 1.0, 1.0) if number is None else (None, number, number)]


def _points(*lists: str) -> Points:
    breakpoints, values = map(_numbers, lists)
    if fault := fault_in_points(breakpoints, len(values)):
        raise FormatError(fault)
    return tuple(zip(breakpoints, values, strict=True))


def _numbers(text: str) -> list[float]:
    entries = [re.sub(r"^([+-])\s+", r"\1", entry.strip()) for entry in text[1:-1].split(",")]
    if not all(map(NUMBER.fullmatch, entries)):
        raise FormatError(
            "The lists of piecewise hold plain numbers only. For a price that is uncertain, write "
            "price * piecewise(…), and for a kink that moves, maximum(x - level, 0)."
        )
    return list(map(read_number, entries))

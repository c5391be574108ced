"""CSV that a spreadsheet opens as data, never as formulas."""

import csv
import io
import math
import os
from collections.abc import Iterable, Sequence

from greymilp.formats.atomic import replacing

FORMULA_SIGNS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def write_csv(
    header: Sequence[str],
    rows: Iterable[Sequence[str | float | None]],
    path: str | os.PathLike[str] | None,
) -> str:
    """Return the text, and save it if there is a path. NaN and None become empty cells."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    text = buffer.getvalue()
    if path is not None:
        with replacing(path) as temporary:
            # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without.
            temporary.write_text(text, encoding="ascii" if text.isascii() else "utf-8-sig")
    return text


def _cell(value: str | float | None) -> str | float:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(FORMULA_SIGNS) else value
    return "" if value is None or math.isnan(value) else value

"""CSV that a spreadsheet opens as data, never as formulas."""

import csv
import io
import math
import numbers
import os
from collections.abc import Mapping
from typing import Any

from greymilp.atomic import replacing
from greymilp.notices import printable

FORMULA_SIGNS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def write_csv(columns: Mapping[str, Any], path: str | os.PathLike[str] | None) -> str:
    """Return the text, and save it if there is a path. NaN and None become empty cells."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
    text = buffer.getvalue()
    if path is not None:
        with replacing(path) as temporary:
            # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without.
            temporary.write_text(text, encoding="ascii" if text.isascii() else "utf-8-sig")
    return text


def _cell(value: Any) -> Any:
    if value is not None and not isinstance(value, numbers.Real):
        value = str(value)  # as for a date that labels a scenario
    if isinstance(value, str):
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(FORMULA_SIGNS) else text
    return "" if value is None or math.isnan(value) else value

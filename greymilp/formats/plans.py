"""A plan, from the CSV that a solution or a decision writes."""

import os
from pathlib import Path

from greymilp.errors import FormatError, suggestion
from greymilp.formats.decoding import naming
from greymilp.formats.sheets import Sheet, folded, places_of
from greymilp.modeling.model import Model
from greymilp.notices import printable

COLUMNS = ("name", "value", "kind", "level")


def read_plan(model: Model, path: str | os.PathLike[str]) -> dict[str, float]:
    """Return the values of the leader's variables. A solution's other rows are left alone."""
    with naming(path := Path(path).expanduser()):
        sheet = Sheet.read(path, COLUMNS)
        name, value, kind, _ = places_of(COLUMNS, sheet.header)
        if name is None or value is None:
            raise FormatError(
                "A plan needs the columns 'name' and 'value', as solve and decide write with --csv."
            )
        others = ("objective", "constraint")
        own = [
            k for k, row in enumerate(sheet.rows) if kind is None or folded(row[kind]) not in others
        ]
        known = [variable.name for variable in model.variables]
        # A name that looks like a formula is saved after an apostrophe, and any as it is printed.
        cells = [sheet.rows[k][name] for k in own]
        saved = {printable(name).strip(): name for name in known} | {name: name for name in known}
        cells = [cell if cell in saved else cell.removeprefix("'") for cell in cells]
        cells = [saved.get(cell, cell) for cell in cells]
        places = places_of(known, cells)
        for place in sorted(set(range(len(cells))).difference(places))[:1]:
            raise FormatError(
                f"Row {sheet.lines[own[place]]} names {cells[place]!r}, which is no variable of "
                f"the model. Remove it.{suggestion(cells[place], known)}"
            )
        leaders = zip(model.leader.variables, places, strict=False)
        rows = {variable.name: own[place] for variable, place in leaders if place is not None}
        if not rows:
            raise FormatError(
                "It holds no variable of the leader's. Save a result that has a plan."
            )
        # The other values help to tell the decimal mark.
        kept = sorted({*rows.values(), *(k for k, row in enumerate(sheet.rows) if row[value])})
        values = dict(zip(kept, sheet.select(kept).numbers([value])[:, 0].tolist(), strict=True))
    return {variable: values[row] for variable, row in rows.items()}

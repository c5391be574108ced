"""The one way for a result to become text, HTML, a dict, a frame and CSV."""

import enum
import importlib
import math
import os
from collections.abc import Mapping
from typing import Any, ClassVar

from greymilp.errors import GreyMilpError, OptionError
from greymilp.modeling.text.views import Section, as_html, as_text
from greymilp.results.spreadsheet import write_csv
from greymilp.results.state import Versioned


class MissingPandasError(GreyMilpError, ImportError):
    """A DataFrame was asked for, and pandas is not installed."""


class Result(Versioned):
    """A result gives its `_sections` and its `_data`, and every view follows from those."""

    def _sections(self) -> list[Section]:
        raise NotImplementedError

    def _data(self) -> Mapping[str, Any]:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Return the result as strict JSON data, with None for a missing or infinite number."""
        return {key: _plain(value) for key, value in self._data().items()}

    def __str__(self) -> str:
        return as_text(self._sections())

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return as_html(self._sections())


class TabularResult(Result):
    """A result that also has tables, each given by column. The first kind is the default."""

    _KINDS: ClassVar[tuple[str, ...]]

    def _table(self, kind: str) -> Mapping[str, Any]:
        raise NotImplementedError

    def to_frame(self, kind: str | None = None) -> Any:
        """Return a table as a pandas DataFrame. The class's own docstring names the kinds."""
        try:
            pandas = importlib.import_module("pandas")
        except ImportError:
            raise MissingPandasError(
                "to_frame needs pandas. Run `pip install pandas`, or use to_csv or to_dict."
            ) from None
        columns = self._table(self._checked(kind))
        return pandas.DataFrame(columns).set_index(next(iter(columns)))

    def to_csv(self, path: str | os.PathLike[str] | None = None, *, kind: str | None = None) -> str:
        """Return the table of `to_frame` as CSV, and save it to `path` if given."""
        return write_csv(self._table(self._checked(kind)), path)

    def _checked(self, kind: str | None) -> str:
        if kind is None:
            return self._KINDS[0]
        if not isinstance(kind, str) or kind not in self._KINDS:
            raise OptionError(f"kind is {kind!r}. Use {' or '.join(map(repr, self._KINDS))}.")
        return kind


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, Mapping):
        return {_plain(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return value.to_dict() if hasattr(value, "to_dict") else value

"""Tables for pandas, which is optional."""

import importlib
from collections.abc import Mapping
from typing import Any

from greymilp.errors import GreyMilpError


class MissingPandasError(GreyMilpError, ImportError):
    """A DataFrame was asked for, and pandas is not installed."""


def data_frame(columns: Mapping[str, Any]) -> Any:
    """Return a DataFrame of these columns, with the first as its index."""
    try:
        pandas = importlib.import_module("pandas")
    except ImportError:
        raise MissingPandasError(
            "to_frame needs pandas. Run `pip install pandas`, or use to_csv or to_dict."
        ) from None
    return pandas.DataFrame(columns).set_index(next(iter(columns)))

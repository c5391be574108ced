"""Text that is safe to show, and warnings that point at the user's own line."""

import contextlib
import inspect
import re
import sys
import warnings

from greymilp.errors import GreyMilpWarning

# The packages whose frames lie between the user's call and a warning.
INSIDE = ("greymilp", "contextlib", "numpy", "pandas")
# What could break a line, steer a terminal, reverse later text, or be refused by UTF-8 or XML.
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Return text with a space for each unsafe character. Summaries, CSV and plots pass here."""
    return _UNSAFE.sub(" ", text)


def warn(message: str) -> None:
    """Warn at the user's own line, however deep the call is, and clear of a live line."""
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in INSIDE:
        frame, depth = frame.f_back, depth + 1
    bars = sys.modules.get("tqdm")
    with bars.tqdm.external_write_mode(sys.stderr) if bars else contextlib.nullcontext():
        warnings.warn(printable(message), GreyMilpWarning, stacklevel=depth)

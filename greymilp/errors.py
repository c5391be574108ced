"""The errors that greymilp raises. An outcome such as infeasibility is a status, never an error."""

import difflib
from collections.abc import Iterable
from itertools import islice


class GreyMilpError(Exception):
    """The base of every error that greymilp raises."""


class ModelError(GreyMilpError, ValueError):
    """A model, or a part of one, is not valid."""


class FormatError(ModelError):
    """A file or dictionary cannot be read as a model, or a file cannot be written."""


class OptionError(GreyMilpError, ValueError):
    """An argument is not valid."""


class LimitError(GreyMilpError, ValueError):
    """The input is beyond a stated limit."""


class SolverError(GreyMilpError, RuntimeError):
    """An outside solver is missing, crashed or was killed."""


class GreyMilpWarning(UserWarning):
    """The work went on, but not quite as asked."""


def suggestion(word: object, choices: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the choice nearest to a misspelt word, or ""."""
    # The caps keep an error in a huge model quick.
    folded = {choice.casefold(): choice for choice in islice(choices, 20_000)}
    near = difflib.get_close_matches(str(word)[:200].casefold(), folded, n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""

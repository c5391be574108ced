"""Grey bilevel linear programs, solved with a proof."""

from greymilp.errors import (
    FormatError,
    GreyMilpError,
    GreyMilpWarning,
    LimitError,
    ModelError,
    OptionError,
    SolverError,
)
from greymilp.modeling.grey import Grey
from greymilp.modeling.model import Model

__version__ = "0.1.0"

"""Grey bilevel linear programs, solved with a proof."""

from greymilp.analysis.sensitivity import sensitivity
from greymilp.analysis.value_range import value_range
from greymilp.analysis.verifying.verify import verify
from greymilp.decide import decide
from greymilp.errors import (
    FormatError,
    GreyMilpError,
    GreyMilpWarning,
    LimitError,
    ModelError,
    OptionError,
    SolverError,
)
from greymilp.export import to_pulp
from greymilp.formats.files import read, write
from greymilp.formats.libraries.pulp_models import from_pulp
from greymilp.formats.libraries.pyomo_models import from_pyomo
from greymilp.modeling.functions import maximum, minimum, piecewise
from greymilp.modeling.grey import Grey
from greymilp.modeling.model import Model
from greymilp.pickles import support_earlier_releases
from greymilp.results.decision import Decision
from greymilp.results.satisfaction import Satisfaction
from greymilp.results.sensitivity import Sensitivity
from greymilp.results.solution import Solution
from greymilp.results.sweep import Sweep
from greymilp.results.value_range import ValueRange
from greymilp.results.verdict import Status
from greymilp.results.verification import Verification
from greymilp.satisfaction import satisfaction
from greymilp.solve import solve
from greymilp.sweep import sweep

__version__ = "0.1.0"

__all__ = [
    "Decision",
    "FormatError",
    "Grey",
    "GreyMilpError",
    "GreyMilpWarning",
    "LimitError",
    "Model",
    "ModelError",
    "OptionError",
    "Satisfaction",
    "Sensitivity",
    "Solution",
    "SolverError",
    "Status",
    "Sweep",
    "ValueRange",
    "Verification",
    "decide",
    "from_pulp",
    "from_pyomo",
    "maximum",
    "minimum",
    "piecewise",
    "read",
    "satisfaction",
    "sensitivity",
    "solve",
    "sweep",
    "to_pulp",
    "value_range",
    "verify",
    "write",
]

support_earlier_releases()

# The function hides its module here, so `import greymilp.solve` users get both spellings.
solve.solve = solve  # type: ignore[attr-defined]

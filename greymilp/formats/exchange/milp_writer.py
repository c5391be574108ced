"""A single-level PuLP problem to an LP or MPS file."""

import os
from pathlib import Path
from typing import Any

from greymilp.formats.atomic import replacing


def write_milp(problem: Any, path: str | os.PathLike[str]) -> None:
    """Save the result of `to_pulp` as an LP file, or turn it into a minimisation and save as MPS.

    CBC and PuLP ignore OBJSENSE, so only a minimisation is safe with every MPS reader.
    """
    import pulp

    with replacing(path) as temporary:
        if Path(path).suffix.lower() == ".lp":
            problem.writeLP(str(temporary))
            return
        if problem.sense == pulp.LpMaximize:
            problem.setObjective(-problem.objective)
            problem.sense = pulp.LpMinimize
        problem.writeMPS(str(temporary))

"""Adding a variable that comes from a file or from another program's model."""

import numpy as np

from greymilp.modeling.level import Level


def add_variable(
    level: Level, name: str, lower: float, upper: float, integer: bool, relax_follower: bool
) -> None:
    if relax_follower and level.role == "follower" and isinstance(integer, bool | np.bool_):
        integer = False  # any other value is left for `add_variable` to refuse
    level.add_variable(name, lower, upper, integer)

"""Adding a variable that comes from another program's file or model."""

from greymilp.errors import ModelError
from greymilp.modeling.level import Level


def add_variable(
    level: Level, name: str, lower: float, upper: float, integer: bool, relax_follower: bool
) -> None:
    if level.role == "follower" and integer:
        if not relax_follower:
            raise ModelError(
                f"The follower's variable {name!r} is integer, but the follower must solve an LP. "
                "To make its variables continuous, which is a different problem, pass "
                "relax_follower=True (--relax-follower)."
            )
        integer = False
    level.add_variable(name, lower, upper, integer)

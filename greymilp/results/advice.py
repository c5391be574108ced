"""What to try when a run ends without a plan."""

import numpy as np

from greymilp.modeling.terms import Table
from greymilp.results.labels import Labels, listing

GAP = "a gap such as 0.01"  # which leaves more time for the other points


def advice(table: Table, labels: Labels, is_stopped: bool, points: int, is_refused: bool) -> str:
    """`points` shared the run's time, and `is_refused` tells that its start was infeasible."""
    tries, is_crowded = ["more time"] * is_stopped, is_stopped and points > 1
    if table.has_fixed_plan:
        return _sentence("The fixed plan has no value yet", tries + ["fewer points"] * is_crowded)
    tries.append("a start that is feasible" if is_refused else "a first plan as start=")
    tries += _bounds(table, labels) + [GAP, "fewer points"] * is_crowded
    return _sentence("No plan was found" + " there" * (points > 1), tries)


def sensitivity_advice(table: Table, labels: Labels, is_stopped: bool) -> str:
    """`sensitivity` takes no start, and has other ways to be smaller."""
    tries = ["more time", "fewer steps", "fewer parameters (model.at)"] * is_stopped
    if not table.has_fixed_plan:
        tries += [*_bounds(table, labels), *[GAP] * is_stopped, "a fixed plan (model.fix)"]
    return _sentence("Some points have no value", tries)


def decision_advice(table: Table, labels: Labels, is_stopped: bool, start: str, fewer: str) -> str:
    """`start` is the one to ask for, if any, and `fewer` how to have fewer cases."""
    tries = ["more time"] * is_stopped + [start] * bool(start) + _bounds(table, labels)
    return _sentence("No plan was shown to be feasible in every case", [*tries, fewer])


def _bounds(table: Table, labels: Labels) -> list[str]:
    is_free = np.isinf(table.upper - table.lower)[: labels.leader_columns]
    names = [labels.variables[j] for j in np.flatnonzero(is_free) if j not in labels.hidden]
    return [f"both bounds for {listing(names, 3)}"] if names else []


def _sentence(lack: str, tries: list[str]) -> str:
    if not tries:
        return ""
    choices = f"{', '.join(tries[:-1])}, or {tries[-1]}" if tries[1:] else tries[0]
    return f"{lack}. Try {choices}."

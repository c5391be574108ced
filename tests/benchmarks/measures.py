"""What the benchmarks share."""

import os
import time

TINY = bool(os.environ.get("GREYMILP_TINY"))  # checks that they run. The figures then mean nothing


def sized(size):
    return min(size, 4) if TINY else size


def label_of(family, size):
    return f"{family.__name__}({size})"


def clock(function, *arguments, **keywords):
    """Return a call's result and its seconds."""
    began = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - began


def best_of(model, objectives):
    """Return the leader's best of some objectives, where None stands for no plan."""
    choose = max if model.leader.sense == "maximize" else min
    return choose((value for value in objectives if value is not None), default=None)


def distance(objective, best):
    """Return how far a plan is from the best, as a share of the best. None if there is no plan."""
    if objective is None:
        return None
    return abs(best - objective) / max(abs(best), 1e-9)


def percent(share):
    return "–" if share is None else f"{share:.1%}" if share < 0.0995 else f"{share:,.0%}"

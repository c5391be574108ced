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

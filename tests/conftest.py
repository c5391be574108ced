import contextlib
import os
import signal
from dataclasses import replace

import pytest

from greymilp.settings import settings, using

os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_configure(config):
    # A shell starts a background job with Ctrl-C ignored, and some tests press it.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if "GREYMILP_SEEDS" in os.environ:  # whoever asks for more seeds wants the slow tests too
        config.option.markexpr = ""


def pytest_itemcollected(item):
    """A plain run takes the first seed of each property test, and `-m slow` the others."""
    seed = item.callspec.params.get("seed") if hasattr(item, "callspec") else None
    if isinstance(seed, int) and seed and "benchmarks" not in item.path.parts:
        item.add_marker(pytest.mark.slow)


@pytest.fixture
def tune():
    """Return a function that changes some of the solver's `Settings` until the test ends."""
    with contextlib.ExitStack() as stack:
        yield lambda **changes: stack.enter_context(using(replace(settings(), **changes)))

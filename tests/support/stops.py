"""The two ways in which a call stops early, for a test to inject."""

import signal

from greymilp.budget import BudgetSpentError


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


def run_out_of_time():
    raise BudgetSpentError

"""Fixed big-Ms against derived ones, vertex and branch, on the known answers with an optimum.

A row without a proof shows what a tool would report that calls CBC's answer optimal, though each
still gains from greymilp's scaling and CBC options. Only rows with a proof must be right.

A second table gives the root gap of small applied models as each strengthening is added, and the
binaries of their MILPs. No root bound may pass the optimum.
"""

import argparse
import time

from report import finish, is_right, load_cases, print_table, same_value
from root_gaps import print_root_gaps

import greymilp as gm

ALONE = {"method": "milp", "certify": False}
FORMULATIONS = {
    **{f"fixed M = 1e{power}": ALONE | {"big_m": 10.0**power} for power in (2, 4, 6, 8)},
    "derived Ms": ALONE,
    "fixed M = 1e2, then the proof": {"method": "milp", "big_m": 100},
    "derived Ms, then the proof": {"method": "milp"},
    "vertex": {"method": "vertex"},
    "branch": {"method": "branch"},
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, help="take only every n-th known answer")
    every = parser.parse_args().every
    if every < 1:
        parser.error("--every must be 1 or more")
    problems = [
        (case.model, answer)
        for case in load_cases()
        for answer in case.answers
        if answer["status"] == "optimal"
    ][::every]
    gm.solve(problems[0][0], theta=0)  # keeps the first imports out of the times
    rows, disagreements = [], 0
    for name, options in FORMULATIONS.items():
        proves, start = options.get("certify", True), time.perf_counter()
        solved = [(gm.solve(model, theta=a["theta"], **options), a) for model, a in problems]
        seconds = time.perf_counter() - start
        right = sum(
            is_right(s, answer) if proves else same_value(s.objective, answer["objective"])
            for s, answer in solved
        )
        wrong = len(solved) - right
        disagreements += wrong if proves else 0
        rows.append([name, "yes" if proves else "no", right, wrong, f"{seconds:.2f}"])
    print_table(["formulation", "proof", "right", "wrong", "seconds"], rows)
    finish(disagreements + print_root_gaps())

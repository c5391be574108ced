"""Published problems and known traps by every method, against their exact answers."""

import argparse

from report import finish, is_right, load_cases, print_table

import greymilp as gm

METHODS = ("milp", "vertex", "branch")

if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    rows, wrong, optima, repaired = [], 0, 0, 0
    for case in load_cases():
        cells = []
        for method in METHODS:
            solved = [gm.solve(case.model, theta=a["theta"], method=method) for a in case.answers]
            right = sum(map(is_right, solved, case.answers))
            wrong += len(solved) - right
            cells.append(f"{right}/{len(solved)}")
            if method == "milp":
                optima += sum(solution.status == "optimal" for solution in solved)
                repaired += sum(s.repaired for s in solved if s.status == "optimal")
        first = case.answers[0]
        known = first["status"] if first["objective"] is None else f"{first['objective']:.8g}"
        rows.append([case.name, known, *cells, case.source])
    print_table(["problem", "known at theta = 0", *METHODS, "source"], rows)
    print(f"The MILP needed repair on {repaired} of the {optima} solves that have an optimum.")
    finish(wrong + (repaired > 0.05 * optima))

"""Published problems and known traps against their answers, by every method that takes them."""

import argparse

from report import Case, finish, is_right, load_cases, print_table

import greymilp as gm

METHODS = ("milp", "vertex", "branch")
INVESTMENT = {
    "leader": {
        "variables": {"size": {"upper": 250}},
        "minimize": "40000 size + 87600 new - 8760 dual(balance) * new",
    },
    "follower": {
        "variables": {"new": {}, "mid": {"upper": 150}, "peak": {"upper": 100}},
        "minimize": "10 new + 12 mid + 15 peak",
        "constraints": {"built": "new <= size", "balance": "new + mid + peak = 200"},
    },
}
CONEJO = (
    "joaquimg/BilevelJuMP.jl tests (jump_conejo2016); "
    "Conejo et al. 2016, Investment in Electricity Generation and Transmission"
)
MOORE_BARD = "Moore & Bard 1990, The Mixed Integer Linear Bilevel Programming Problem"


def moore_bard(integer: bool) -> dict:
    rows = ["-25 x + 20 y <= 30", "x + 2 y <= 10", "2 x - y <= 15", "2 x + 10 y >= 15"]
    return {
        "leader": {"variables": {"x": {"integer": True}}, "minimize": "-x - 10 y"},
        "follower": {
            "variables": {"y": {"integer": integer}},
            "minimize": "y",
            "constraints": rows,
        },
    }


def solved_case(name: str, source: str, data: dict, objective: float, **values: float) -> Case:
    answer = {"theta": 0, "status": "optimal", "objective": objective, "values": values}
    return Case(name, source, gm.Model.from_dict(data), [answer])


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    rows, wrong, optima, repaired = [], 0, 0, 0
    for case in (
        *load_cases(),
        solved_case("investment", CONEJO, INVESTMENT, -190_000, size=50, new=50, mid=150, peak=0),
        solved_case("moore_bard", MOORE_BARD, moore_bard(integer=True), -22, x=2, y=2),
        solved_case("moore_bard_relaxed", MOORE_BARD, moore_bard(integer=False), -18, x=8, y=1),
    ):
        cells = []
        for method in METHODS:
            if method != "branch" and any(y.integer for y in case.model.follower.variables):
                cells.append("-")
                continue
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

"""The figures of Zhang, Meng, Li and Teng (2009) beside ours, and milp against vertex at each θ."""

import argparse

from report import CASES, finish, print_table, same_value

import greymilp as gm

PRINTED_PRECISION = 1e-4  # the paper cuts its figures off after four decimals


def compare_figures(model: gm.Model) -> int:
    graded, best = gm.satisfaction(model, target=0.6, theta=0.5), gm.solve(model)
    half = graded.solution
    figures = [
        ("ideal value", -39.6, graded.ideal.objective, ""),
        ("critical value", -165.625, graded.critical.objective, ""),
        ("theta = 0.5: leader", -84.8571, half.objective, ""),
        ("theta = 0.5: follower", -113.1428, half.follower_objective, ""),
        ("theta = 0.5: x", 0, half.values["x"], ""),
        (
            "theta = 0.5: y",
            56.5714,
            half.values["y"],
            "misprinted as 54.5714; the leader gets -1.5 y",
        ),
        ("theta = 0.5: degree", 0.6408, graded.degree, ""),
        ("best theta", 1, best.theta, ""),
        ("best theta: x", 32.375, best.values["x"], ""),
        ("best theta: y", 1.875, best.values["y"], ""),
        ("best theta: leader", -66.625, best.objective, ""),
    ]
    rows = [
        [name, paper, f"{ours:.5f}", "yes" if abs(ours - paper) < PRINTED_PRECISION else "NO", note]
        for name, paper, ours, note in figures
    ]
    print_table(["figure", "paper", "greymilp", "agree", "note"], rows)
    return sum(row[3] == "NO" for row in rows)


def compare_methods(model: gm.Model, steps: int) -> int:
    # Without certify=False the proof would repair a wrong MILP, and hide it.
    milp = gm.sweep(model, steps=steps, method="milp", certify=False)
    vertex, tree = gm.sweep(model, steps=steps, method="vertex"), gm.sweep(model, steps=steps)

    def agreeing(curve: gm.Sweep) -> int:
        return sum(
            reference.status == "optimal" and same_value(point.objective, reference.objective)
            for point, reference in zip(curve, vertex, strict=True)
        )

    def verified(curve: gm.Sweep) -> int:
        return sum(bool(point.values) and gm.verify(model, point).ok for point in curve)

    checks = {
        "the MILP alone equals vertex": agreeing(milp),
        "the shared tree equals vertex": agreeing(tree),
        "cvxpy accepts the MILP's point": verified(milp),
        "cvxpy accepts vertex's point": verified(vertex),
    }
    print_table(["check", "passed", "of"], [[*check, steps + 1] for check in checks.items()])
    return sum(steps + 1 - passed for passed in checks.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1000, help="of the grid (default: 1000)")
    steps = parser.parse_args().steps
    example = gm.read(CASES / "zhang_2009.json")
    finish(compare_figures(example) + compare_methods(example, steps))

"""The second table of `formulations.py`: what each strengthening does to the root's bound."""

import math
import runpy
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from report import print_table, same_value

import greymilp as gm
from greymilp.budget import Budget
from greymilp.lp.highs import WarmLP
from greymilp.modeling.model import data_of
from greymilp.reductions.kkt import KKT
from greymilp.reductions.problem import Problem
from greymilp.relaxation.relaxation import Relaxation
from greymilp.relaxation.structure import Structure

APPLIED = Path(__file__).resolve().parent.parent / "tests" / "benchmarks" / "applied.py"
THETA = 0.5
# Each family's size, and its optimum at seed 0 by SCIP with one SOS1 constraint per pair.
MODELS = {
    "battery": (6, 1023.4725),
    "expansion": (4, 33193.2045),
    "facilities": (4, 507),
    "farms": (6, 771.5),
    "grid_attack": (5, 78),
    "knapsack_interdiction": (12, 259.869565),
    "max_flow": (4, 37),
    "quotas": (12, 9880.56),
    "reservoir": (12, -34.4445335),
}
STEPS = ("plain", "presolve", "probing", "duality", "hulls", "cuts")


def relaxations(kkt: KKT) -> Iterator[Relaxation]:
    """Yield the root after each of `STEPS`. A block that gets a hull gives up its duality rows."""
    structure = Structure(kkt, np.zeros(1), Budget())
    yield Relaxation.plain(kkt)
    yield structure.presolved
    probed = structure.probed(deep=True)
    yield probed.presolved
    yield probed.with_duality(probed.presolved)
    yield probed.strongest
    yield probed.with_cuts(probed.strongest)


def print_root_gaps() -> int:
    """Return how many bounds pass the optimum."""
    families, rows, passed = runpy.run_path(str(APPLIED)), [], 0
    for name, (size, optimum) in MODELS.items():
        model = families[name](size, 0)
        problem = Problem.from_table(data_of(model).table(), THETA)
        kkt, cells = KKT.from_problem(problem), []
        sense = 1 if model.leader.sense == "maximize" else -1
        for relaxation in relaxations(kkt):
            cost = WarmLP(relaxation.kkt.primal, 0.0, Budget()).solve({}).bound
            bound = float(problem.leader_objective(np.array([cost]), np.zeros(1))[0])
            gap = 0.0 if same_value(bound, optimum) else sense * (bound - optimum) / abs(optimum)
            passed += gap < 0
            cells.append("no bound" if gap == math.inf else f"{gap:.1%}")
        milp = gm.to_pulp(model, THETA)  # on PuLP 4, its variables end with it
        binaries = sum(
            v.cat == "Integer" and v.lowBound != v.upBound
            for v in milp.variables()
            if v.name.startswith(("tight_", "extra_"))
        )
        rows.append([f"{name}({size})", *cells, kkt.pairs, binaries])
    print_table(["root gap of", *STEPS, "pairs", "binaries"], rows)
    return passed

"""Harden two lines of a grid, lose the worst two of the others, and shed as little load as you can.

The three levels are one call of `decide`. The grid is generated: a ring with some chords.
"""

import numpy as np

import greymilp as gm
from greymilp import Grey

BUSES, HARDENED, LOST = 10, 2, 2
rng = np.random.default_rng(3)
LINES = [(bus, (bus + 1) % BUSES) for bus in range(BUSES)] + [(0, 4), (1, 6), (3, 8), (5, 9)]
LOAD = rng.integers(20, 60, BUSES)  # MW
PLANTS = {0: 220, 3: 150, 7: 120}  # MW at each bus
RATING = rng.integers(35, 75, len(LINES))  # MW
SUSCEPTANCE = rng.integers(200, 500, len(LINES))  # MW for each radian

model = gm.Model("Grid hardening")
planner, operator = model.leader, model.follower
hard = planner.add_variables("hard", len(LINES), upper=1, integer=True)
planner.add_constraint(hard.sum() <= HARDENED)

hit = model.add_parameters("hit", len(LINES), Grey(0, 1), nominal=0, integer=True)
model.assume(hit.sum() <= LOST)

shed = operator.add_variables("shed", BUSES, upper=LOAD)
power = operator.add_variables("power", list(PLANTS), upper=PLANTS)
angle = operator.add_variables("angle", BUSES, lower=-1, upper=1)
flow = operator.add_variables("flow", len(LINES), lower=None)
surplus = [shed[bus] - LOAD[bus] + (power[bus] if bus in PLANTS else 0) for bus in range(BUSES)]
for k, (tail, head) in enumerate(LINES):
    surplus[tail], surplus[head] = surplus[tail] - flow[k], surplus[head] + flow[k]
    is_out = hit[k] - hit[k] * hard[k]
    mismatch = flow[k] - SUSCEPTANCE[k] * (angle[tail] - angle[head])
    for turn in (1, -1):  # a line that is out carries nothing, and ties no angles together
        operator.add_constraint(turn * flow[k] <= RATING[k] * (1 - is_out))
        operator.add_constraint(turn * mismatch <= 2 * SUSCEPTANCE[k] * is_out)
operator.add_constraints([own == 0 for own in surplus])
operator.minimize(shed.sum())
planner.minimize(shed.sum())

bare = gm.decide(model.fix({hard: 0}))
decision = gm.decide(model)
for title, found in (("As it is", bare), ("Hardened", decision)):
    kept = [line for k, line in enumerate(LINES) if found.plan[f"hard[{k}]"]]
    lost = [line for k, line in enumerate(LINES) if found.worst_case[f"hit[{k}]"]]
    print(f"{title}: harden {kept}, lose {lost}, shed {found.objective:.1f} MW ({found.status})")

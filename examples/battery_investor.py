"""An investor sizes a battery that the market runs, and is paid the prices that it flattens.

A rival then builds too, and each answers the other in turn. The data are made up.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import greymilp as gm

SITES = pd.Series({"ours": "city", "rival": "south"})
RENT, STORAGE, EFFICIENCY = 120, 3, 0.9  # EUR a day for each MW, hours, and of a round trip
files = (Path(__file__).with_name(f"battery_{name}.csv") for name in ("plants", "lines", "loads"))
plants, lines, loads = (pd.read_csv(file, index_col=0) for file in files)
hours, buses = loads.axes
# Each has a row for each plant, battery or line, with a 1 in the column of its bus.
plant_at, battery_at, head, tail = (
    pd.get_dummies(places, dtype=float).reindex(columns=buses, fill_value=0)
    for places in (plants["bus"], SITES, lines["to"], lines["from"])
)

model = gm.Model("A battery in the city (EUR a day, MW)")
size, market = model.leader.add_variables("size", SITES.index, 0, 80, integer=True), model.follower
made = market.add_variables("made", (hours, plants.index), upper=plants["capacity"])
angle = market.add_variables("angle", (hours, buses), lower=None)
buy, sell, kept = (market.add_variables(n, (hours, SITES.index)) for n in ("buy", "sell", "kept"))
flow = lines["susceptance"] * (angle @ (tail - head).T)
market.add_constraints([flow <= lines["limit"], flow >= -lines["limit"]])
market.add_constraints([buy <= size, sell <= size, kept <= STORAGE * size])
market.add_constraints(kept == np.roll(kept, 1, axis=0) + EFFICIENCY * buy - sell)
supply = made @ plant_at + (sell - buy) @ battery_at + flow @ (head - tail)
market.add_constraints(supply == loads, "balance")
market.minimize((made @ plants["cost"]).sum())
price = market.dual("balance", (hours, buses))
profit = ((price @ battery_at.T) * (sell - buy)).sum(axis=0) - RENT * size
payments = (price * loads).sum()

model.leader.maximize(profit["ours"])
curve = gm.sweep(model.fix({size["rival"]: 0}), along=size["ours"])
curve.plot("battery.png", variables={"consumers' payments": payments})
print(f"Alone: {curve.best[size]['ours']:.0f} MW earns {curve.best.objective:.0f}")

plan, seen = {"ours": 0, "rival": 0}, []
while plan not in seen:  # best replies may also run in a circle
    seen.append(dict(plan))
    for mover, other in (("ours", "rival"), ("rival", "ours")):
        turn = model.fix({size[other]: plan[other]})
        turn.leader.maximize(profit[mover])
        plan[mover] = round((reply := gm.solve(turn))[size[mover]])
print("Equilibrium:" if plan == seen[-1] else "No equilibrium was found. The last plan:", plan)
print(f"It earns {reply[profit].round().to_dict()}, and consumers pay {reply[payments]:.0f}")

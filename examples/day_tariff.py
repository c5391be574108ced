"""A retailer sets an hourly tariff for 20 groups with elastic demand, cars and batteries.

It buys ahead in tiers, settles the imbalance after the day, and pays for its peak. The plan should
earn well on the worst fifth of 40 days, and is tested on 20 more. The data are made up. The search
stops at its time limit, with a checked plan and no proof that it is the best.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import greymilp as gm

HERE, hours = Path(__file__).parent, np.arange(24)
groups = pd.read_csv(HERE / "tariff_groups.csv")
days = {name: pd.read_csv(HERE / f"tariff_{name}.csv", index_col=0) for name in ("spot", "demand")}
past, later = {k: f[:-20] for k, f in days.items()}, {k: f[-20:] for k, f in days.items()}

model = gm.Model("A day's tariff (euros, MWh)")
retailer, customers = model.leader, model.follower
spot, demand = (
    model.add_parameters(name, 24, gm.Grey(f.min(), f.max()), nominal=f.mean())
    for name, f in past.items()
)
price = retailer.add_variables("price", 24, lower=50, upper=180)
ahead = retailer.add_variables("ahead", 24, upper=120)
short, spare = (retailer.add_variables(name, 24, recourse=True) for name in ("short", "spare"))
load = benefit = 0
for name, size, elasticity, battery, cars, leave, back in groups.itertuples(index=False):
    is_home = (hours < leave) | (hours >= back)
    use = customers.add_variables(f"use_{name}", 24)  # size × demand, at a price of 100
    car = customers.add_variables(f"car_{name}", 24, upper=cars / 4 * is_home)
    flow = customers.add_variables(f"flow_{name}", 24, lower=-battery / 2, upper=battery / 2)
    stored = customers.add_variables(f"stored_{name}", 24, upper=battery)
    customers.add_constraint(car.sum() == cars)
    customers.add_constraints(stored[t] == stored[t - 1] + flow[t] for t in range(24))
    wear = 20 * (flow**2 / battery + car**2 / cars).sum()
    benefit += 100 * (1 + (demand - use / (2 * size)) / elasticity) @ use - wear
    load += use + car + flow
customers.maximize(benefit - price @ load)
retailer.add_constraint(price.mean() <= 110)
retailer.add_constraints(abs(price[1:] - price[:-1]) <= 15)
retailer.add_constraints(ahead + short - spare == load)
tiers = gm.piecewise(ahead, [0, 30, 50, 120], [0, 1650, 3050, 9350])  # at 55, 70 and 90 a MWh
imbalance = spot @ (1.3 * short - 0.7 * spare)
retailer.maximize(price @ load - tiers.sum() - imbalance - 200 * gm.maximum(load))

decision = gm.decide(model, scenarios=past, criterion="cvar", tail=0.2, time_limit=90)
print(decision)
decision.plot("day_tariff.png")
for name, plan in (("this plan", decision.plan), ("the nominal plan", decision.nominal.plan)):
    profit = np.sort(gm.sweep(model.fix(plan), scenarios=later).objectives)
    print(f"20 later days, {name}: mean {profit.mean():.0f}, worst fifth {profit[:4].mean():.0f}")

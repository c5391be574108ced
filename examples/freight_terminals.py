"""A region builds cranes at rail terminals to cut CO2. Shippers then route freight at least cost.

The region would like freight on the electric lines, but shippers use a terminal only if it saves
them money, and they fill the cheap diesel line first. The data are illustrative.
"""

import greymilp as gm
from greymilp import Grey

BUDGET = 14  # million EUR
CRANE_COST = {"north": 3, "east": 4, "diesel_yard": 2}  # million EUR
CRANE_CAPACITY = Grey(35, 45)  # kilotonnes a year
FREIGHT = {"mill": Grey(70, 90), "port": Grey(80, 110), "quarry": Grey(50, 60)}  # kilotonnes a year
# (shipper, route): the tariff in EUR per tonne, and tonnes of CO2 per kilotonne
ROUTES = {
    ("mill", "road"): (Grey(24, 34), 31),
    ("mill", "north"): (31, 7),
    ("mill", "east"): (23, 14),
    ("mill", "diesel_yard"): (20, 24),
    ("port", "road"): (Grey(27, 37), 36),
    ("port", "north"): (35, 6),
    ("port", "east"): (25, 11),
    ("port", "diesel_yard"): (21, 27),
    ("quarry", "road"): (Grey(20, 30), 28),
    ("quarry", "north"): (23, 9),
    ("quarry", "diesel_yard"): (19, 22),
}


def build(shippers_obey=False):
    model = gm.Model("Freight terminals: tonnes of CO2 a year, and cranes")
    region, shippers = model.leader, model.follower
    cranes = {name: region.add_variable(name, upper=4, integer=True) for name in CRANE_COST}
    flow = {key: shippers.add_variable("{}_by_{}".format(*key)) for key in ROUTES}
    region.add_constraint(sum(CRANE_COST[t] * cranes[t] for t in cranes) <= BUDGET, "budget")
    for shipper, freight in FREIGHT.items():
        moved = sum(flow[key] for key in ROUTES if key[0] == shipper)
        shippers.add_constraint(moved >= freight, f"{shipper}_freight")
    for terminal, count in cranes.items():
        handled = sum(flow[key] for key in ROUTES if key[1] == terminal)
        shippers.add_constraint(handled <= CRANE_CAPACITY * count, f"{terminal}_capacity")
    emissions = sum(co2 * flow[key] for key, (_, co2) in ROUTES.items())
    tariffs = sum(tariff * flow[key] for key, (tariff, _) in ROUTES.items())
    region.minimize(emissions)
    shippers.minimize(emissions if shippers_obey else tariffs)
    return model


model = build()
# Tariffs, freight and capacities need not move together, so the plan must hold over the whole box.
decision = gm.decide(model, over="box")
plans = {
    "ignoring the shippers": gm.solve(build(shippers_obey=True), theta=0.5).plan,
    "for middling road costs": gm.solve(model, theta=0.5).plan,
    "for the whole box": decision.plan,
}

print(f"{'Plan':26} north  east  diesel   CO2 at theta = 0.5   best case   worst case")
for name, plan in plans.items():
    committed = model.fix(plan)
    middle, span = gm.solve(committed, theta=0.5), gm.value_range(committed)
    north, east, diesel = plan.values()
    print(
        f"{name:26}{north:6.0f}{east:6.0f}{diesel:8.0f}"
        f"{middle.objective:21.0f}{span.best.bound:12.0f}{span.worst.bound:13.0f}"
    )

print(f"\nDecision: take the plan for the whole box.\n{decision}")
decision.plot("freight_terminals.png")
print("Saved freight_terminals.png")

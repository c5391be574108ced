"""A generator sets a contract's price as well as its volumes. A retailer may buy on the spot.

A higher price earns more on each MWh, but loses the periods in which the spot market is cheaper.
The data are illustrative.
"""

import greymilp as gm
from greymilp import Grey

PERIODS = ["night", "morning", "midday", "evening"]
DEMAND = [320, 500, 560, 620]  # MWh
SPOT = [38, 72, 60, 90]  # EUR/MWh, ±15%
COST = [28, 42, 38, 48]  # EUR/MWh
RESERVE_COST = 4  # EUR for each MWh offered, taken or not
ENERGY = 1400  # MWh a day

model = gm.Model("Power contract with its price as a decision")
generator, retailer = model.leader, model.follower
price = generator.add_variable("price", upper=120)
offer = generator.add_variables("offer", PERIODS)
taken, spot = retailer.add_variables("taken", PERIODS), retailer.add_variables("spot", PERIODS)
generator.add_constraint(offer.sum() <= ENERGY, "energy")
retailer.add_constraints(taken <= offer, "offered")
retailer.add_constraints(taken + spot == DEMAND, "demand")
generator.maximize(price * taken.sum() - COST @ taken - RESERVE_COST * offer.sum())
retailer.minimize(price * taken.sum() + Grey(0.85, 1.15) * (SPOT @ spot))

solution = gm.solve(model, theta=0.5)
print(solution)

# The best price equals a spot price, so the retailer is indifferent in that period.
print("\nProfit once the price and the volumes are committed, EUR")
for change in (-0.01, 0, 0.01):
    plan = solution.plan | {"price": solution[price] + change}
    print(f"price {plan['price']:.2f}: {gm.solve(model.fix(plan), theta=0.5).objective:.0f}")

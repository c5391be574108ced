"""A generator offers contract volumes for 24 hours. A retailer buys on contract or on the spot.

The generator earns most at night, when its costs are low. But at night the spot market is cheap
too, so the retailer leaves the contract unused. The data are illustrative.
"""

import greymilp as gm
from greymilp import Grey

CONTRACT_PRICE = 62  # EUR/MWh
RESERVE_COST = 4  # EUR for each MWh offered, taken or not
CAPACITY, ENERGY = 90, 900  # MWh an hour, and MWh a day
# fmt: off
DEMAND = [58, 54, 52, 51, 53, 60, 74, 88, 96, 98, 97, 95,  # MWh, ±8%
          93, 91, 90, 93, 101, 112, 118, 113, 101, 88, 75, 64]
SPOT = [41, 38, 36, 35, 38, 46, 61, 76, 81, 73, 66, 60,  # EUR/MWh, ±15%
        56, 54, 57, 65, 78, 96, 104, 92, 77, 64, 53, 45]
COST = [29, 28, 27, 26, 28, 31, 36, 42, 45, 44, 41, 39,  # EUR/MWh
        37, 35, 38, 40, 46, 50, 52, 49, 47, 43, 34, 32]
# fmt: on
HOURS = range(24)


def build(retailer_obeys=False):
    model = gm.Model("Power contract: the generator's profit (EUR) and offers (MWh)")
    generator, retailer = model.leader, model.follower
    offers, profit, bill = [], 0, 0
    for hour in HOURS:
        offer = generator.add_variable(f"offer_{hour:02}", upper=CAPACITY)
        contract = retailer.add_variable(f"contract_{hour:02}")
        spot = retailer.add_variable(f"spot_{hour:02}")
        retailer.add_constraint(contract <= offer, f"offered_{hour:02}")
        retailer.add_constraint(
            contract + spot >= DEMAND[hour] * Grey(0.92, 1.08), f"demand_{hour:02}"
        )
        retailer.add_constraint(contract <= 1.08 * DEMAND[hour], f"connection_{hour:02}")
        offers.append(offer)
        profit += (CONTRACT_PRICE - COST[hour]) * contract - RESERVE_COST * offer
        bill += CONTRACT_PRICE * contract + SPOT[hour] * Grey(0.85, 1.15) * spot
    generator.add_constraint(sum(offers) <= ENERGY, "daily_energy")
    generator.maximize(profit)
    retailer.minimize(-profit if retailer_obeys else bill)
    return model


model = build()
decision = gm.decide(model)
plans = {
    "ignoring the retailer": gm.solve(build(retailer_obeys=True), theta=0.5).plan,
    "for middling prices": gm.solve(model, theta=0.5).plan,
    "for every theta": decision.plan,
}

print("MWh offered in each hour, by plan")
print("hour" + "".join(f"{name:>24}" for name in plans))
for hour in HOURS:
    print(f"{hour:4}" + "".join(f"{plan[f'offer_{hour:02}']:24.1f}" for plan in plans.values()))

print(f"\n{'Profit once committed, EUR':28}{'theta = 0.5':>12}{'worst theta':>12}")
for name, plan in plans.items():
    committed = gm.sweep(model.fix(plan), steps=100)
    print(f"{name:28}{committed.at(0.5).objective:12.0f}{committed.worst.objective:12.0f}")

print(f"\nDecision: take the plan for every theta. It earns at least {decision.objective:.0f} EUR.")
decision.plot("power_contract.png")
print("Saved power_contract.png")

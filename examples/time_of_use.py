"""A supplier sets a tariff for three periods. Households charge their cars when it suits them.

A regulator caps the mean price. Charging later is a nuisance, whose cost is known only roughly.
The data are illustrative.
"""

import greymilp as gm
from greymilp import Grey

PERIODS = ["day", "evening", "night"]
WHOLESALE = [12, 24, 6]  # cents/kWh
BASE_LOAD = [5, 6, 2]  # kWh that cannot move
NUISANCE = Grey([4, 0, 2], [8, 0, 10])  # cents for each kWh that is not charged in the evening
CAR, CHARGER = 10, 8  # kWh a day, and kWh in one period
MEAN_PRICE = 20

model = gm.Model("Time-of-use tariff (cents, kWh)")
supplier, household = model.leader, model.follower
price = supplier.add_variables("price", PERIODS, lower=10, upper=35)
charge = household.add_variables("charge", PERIODS, upper=CHARGER)
supplier.add_constraint(price.sum() <= MEAN_PRICE * len(PERIODS), "cap")
household.add_constraint(charge.sum() == CAR, "car")
supplier.maximize((price - WHOLESALE) @ (BASE_LOAD + charge))
household.minimize(price @ charge + NUISANCE @ charge)

solution = gm.solve(model, theta=0.5)
print(solution)
flat = gm.solve(model.fix({price: MEAN_PRICE}), theta=0.5)
print(f"\nThis tariff earns {solution.objective:.0f} cents a day, a flat one {flat.objective:.0f}.")
gm.sweep(model, steps=50).plot("time_of_use.png")
print("Saved time_of_use.png")

"""The example of Zhang, Meng, Li and Teng (2009), by both of the paper's methods."""

import greymilp as gm
from greymilp import Grey

model = gm.Model("zhang_2009")
x = model.leader.add_variable("x")
y = model.follower.add_variable("y")
model.leader.maximize(Grey(-5, -2) * x + Grey(-2, -1) * y)
model.follower.maximize(Grey(-6, -2) * x + Grey(-3, -1) * y)
model.follower.add_constraint(Grey(2, 10) * x + Grey(-5, -2) * y <= 320, "c1")
model.follower.add_constraint(Grey(-9, -6) * x + Grey(-5, -2) * y <= -198, "c2")

print("Method I: is theta = 0.5 credible enough?")
print(gm.satisfaction(model, target=0.6, theta=0.5))

print("\nMethod II: the best theta of 0, 0.001, ..., 1")
print(gm.solve(model))

print("\nThe whole box of coefficients")
print(gm.value_range(model))

gm.sweep(model).plot("zhang_2009.png")
print("\nSaved zhang_2009.png")

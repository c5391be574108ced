"""From a CSV with low and high columns to a table of results. It needs pandas.

A dry country shares out an import quota among crops, to save the water that growing them takes.
Millers then buy wherever it is cheapest, so a quota for a crop that is dear abroad goes unused.
Amounts are in kilotonnes, prices in EUR a tonne, and water in million m³ a kilotonne. The data
are illustrative. Each `# %%` starts a cell, for editors that run a script as a notebook.
"""

# %%
from pathlib import Path

import pandas as pd

import greymilp as gm
from greymilp import Grey

TOTAL_QUOTA = 500
FOLDER = Path(__file__).parent if "__file__" in globals() else Path()

crops = pd.read_csv(FOLDER / "import_quota.csv", index_col="product")
demand = Grey(crops["demand_low"], crops["demand_high"])
world_price = Grey(crops["world_low"], crops["world_high"])

# %%
model = gm.Model("Import quota: water used at home (million m³)")
state, millers = model.leader, model.follower
quota = state.add_variables("quota", crops.index)
imported = millers.add_variables("imported", crops.index)
grown = millers.add_variables("grown", crops.index, upper=crops["home_capacity"])

state.add_constraint(quota.sum() <= TOTAL_QUOTA, "total_quota")
state.minimize(crops["water"] @ grown)
millers.add_constraints(imported <= quota, "within_quota")
millers.add_constraints(imported + grown >= demand, "demand")
millers.minimize((world_price + crops["tariff"]) @ imported + crops["home_price"] @ grown)
print(model)

# %%
solution = gm.solve(model, theta=0.5)
results = pd.DataFrame(
    {
        "quota": solution[quota],
        "imported": solution[imported],
        "home-grown": solution[grown],
        "water": solution[crops["water"] * grown],
        "import bill": solution[world_price * imported],
    }
)
results.to_csv("import_quota_results.csv")
print(results.round(1))

# %%
curve = gm.sweep(model, steps=100)
committed = gm.sweep(model.fix(solution.plan), steps=100)
water = pd.DataFrame(
    {
        "quota set for each theta": curve.to_frame()["objective"],
        "quota set for theta = 0.5": committed.to_frame()["objective"],
        "its status": committed.to_frame()["status"],
    }
)
print(water.loc[[0, 0.25, 0.5, 0.75, 1]].round(1))
curve.plot("import_quota.png", variables=imported)
print("Saved import_quota_results.csv and import_quota.png")

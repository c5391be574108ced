"""Every kind of model and result, and how each looks. A release saves them by running this file.

    python tests/support/pickled.py tests/data/pickles/release_3.pickle

It uses only public names, so that it runs on any checkout that comes first on the path.
"""

import pickle
import sys
from pathlib import Path

import greymilp as gm
from greymilp import Grey

YEARS = [
    {"label": label, "load[day]": day, "load[night]": night, "fuel": fuel}
    for label, day, night, fuel in (("dry", 80, 20, 1.5), ("wet", 130, 40, 4), ("mild", 110, 30, 2))
]


def plant():
    model = gm.Model("plant")
    load = model.add_parameters("load", ["day", "night"], Grey([60, 10], [140, 50]))
    fuel = model.add_parameter("fuel", Grey(1, 4), nominal=2)
    model.assume(load.sum() <= 190, "grid")
    size = model.leader.add_variable("size", upper=200)
    gas = model.follower.add_variables("gas", ["day", "night"])
    shed = model.follower.add_variables("shed", ["day", "night"], upper=load)
    model.follower.add_constraints(gas <= size, "room")
    model.follower.add_constraints(gas + shed >= load, "balance")
    model.follower.minimize(fuel * gas.sum() + 100 * shed.sum())
    model.leader.minimize(10 * size + 15 * shed.sum() + 2 * gas.sum())
    return model, gas


def model_of(leader, follower):
    return gm.Model.from_dict({"leader": leader, "follower": follower})


def rising(most=2, **rows):
    """The follower takes y = x + 4θ."""
    leader = {"variables": {"x": {"upper": most}}, "maximize": "y", "constraints": rows}
    return model_of(
        leader, {"variables": ["y"], "maximize": "y", "constraints": ["y <= x + [0, 4]"]}
    )


def models():
    return {
        "plant": plant()[0],
        "rising": rising(),
        "elastic": model_of(
            {"variables": {"price": {"upper": 10}}, "maximize": "price * use"},
            {"variables": ["use"], "maximize": "8 use - use^2 - price * use"},
        ),
        "indifferent": model_of(
            {"variables": {"x": {"upper": 3, "integer": True}}, "minimize": "[1, 2] y + z - 3 x"},
            {"variables": ["y", "z"], "maximize": "z", "constraints": ["y <= x", "z <= 1"]},
        ),
    }


def results():
    plant, grey, elastic, indifferent = models().values()
    capped, endless = rising(cap="y <= 1"), rising(None)
    calls = {
        "solution": lambda: gm.solve(plant, theta=0.5),
        "best of a grid": lambda: gm.solve(capped, steps=10),
        "quadratic": lambda: gm.solve(elastic),
        "infeasible": lambda: gm.solve(capped, theta=1),
        "unbounded": lambda: gm.solve(endless, theta=1),
        "stopped": lambda: gm.solve(plant, theta=0.5, time_limit=1e-9),
        "uncertified": lambda: gm.solve(grey, theta=1, method="milp", certify=False),
        "tied": lambda: gm.solve(indifferent, theta=1),
        "worst ties": lambda: gm.solve(indifferent, theta=1, ties="worst"),
        "sweep": lambda: gm.sweep(indifferent, steps=4),
        "infeasible sweep": lambda: gm.sweep(capped, steps=10),
        "unbounded sweep": lambda: gm.sweep(endless, steps=2),
        "stopped sweep": lambda: gm.sweep(plant, steps=2, time_limit=1e-9),
        "uncertified sweep": lambda: gm.sweep(capped, steps=2, method="milp", certify=False),
        "sweep with worst ties": lambda: gm.sweep(indifferent, steps=2, ties="worst"),
        "sweep along": lambda: gm.sweep(plant, along="load[day]", steps=4),
        "sweep of scenarios": lambda: gm.sweep(plant.fix({"size": 100}), scenarios=YEARS),
        "decision": lambda: gm.decide(indifferent, thetas=[1, 0, 0.5, 1]),
        "regret": lambda: gm.decide(plant, over="theta", criterion="regret", steps=4),
        "infeasible decision": lambda: gm.decide(capped, steps=2),
        "stopped decision": lambda: gm.decide(grey, steps=2, time_limit=1e-9),
        "box": lambda: gm.decide(plant),
        "box without parameters": lambda: gm.decide(indifferent, over="box", steps=4),
        "cvar": lambda: gm.decide(plant, scenarios=YEARS, criterion="cvar", tail=0.5),
        "two workers": lambda: gm.decide(plant, scenarios=YEARS, criterion="mean", workers=2),
        "sensitivity": lambda: gm.sensitivity(plant, steps=4),
        "range": lambda: gm.value_range(capped, steps=4, searches=2),
        "satisfaction": lambda: gm.satisfaction(capped, target=0.5, steps=10),
        "verification": lambda: gm.verify(grey, {"x": 3, "y": 1}, 0.5),
    }
    return {name: call() for name, call in calls.items()}


def views(result):
    """Return a result's text, data and tables. This reads all that is worked out on demand."""
    kinds = {gm.Solution: ("variables", "constraints"), gm.Decision: ("curve", "worst_case")}
    own = kinds.get(type(result), ()) + (None,) * hasattr(result, "to_frame")
    seen = {"text": str(result), "data": result.to_dict()}
    seen["frames"] = [result.to_frame(kind).reset_index().to_dict("list") for kind in own]
    if isinstance(result, gm.Sweep):
        seen["points"] = [point.to_dict() for point in result]
    return seen


if __name__ == "__main__":
    saved = models() | results()
    # The views are of copies, so that what is saved has not been read.
    saved["views"] = {name: views(pickle.loads(pickle.dumps(saved[name]))) for name in saved}
    saved["plant"], saved["gas"] = plant()
    Path(sys.argv[1]).write_bytes(pickle.dumps(saved, protocol=4))

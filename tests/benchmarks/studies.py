"""Seeded models of the kind and size of a case study. Each family is `family(size, seed) -> Model`.

A seed's model depends on the order of the draws.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from greymilp import Grey, Model
from tests.benchmarks.measures import sized
from tests.benchmarks.networks import add_market, meshed_grid

BUSES = 24
# Shares of the peak, from midnight on.
DEMAND = np.interp(range(24), [0, 4, 8, 13, 16, 19, 23], [0.58, 0.52, 0.8, 0.64, 0.72, 1, 0.64])
SUN = np.interp(range(24), [6, 10, 13, 16, 19], [0, 0.8, 1, 0.7, 0])


def prosumers(homes, seed, hours=24):
    """Return a retailer who sets hourly prices under a cap on their mean.

    Each home has solar panels and a lossy battery, and can sell at a fixed rate.
    """
    rng, model = _start("prosumers", homes, seed)
    demand, sun = _days(hours)
    wholesale = (95 * demand - 15 * sun + rng.uniform(-6, 6, hours)).round(1)
    price = model.leader.add_variables("price", hours, 40, 160)
    model.leader.add_constraint(price.sum() <= 100 * hours, "mean_price")
    bills, profits = [], []
    for home in range(homes):
        power = round(rng.uniform(1.5, 4.5), 1)
        bought, sold = (
            model.follower.add_variables(f"{name}{home}", hours, upper=12)
            for name in ("bought", "sold")
        )
        given, drawn = _add_battery(model.follower, f"_{home}", hours, power, 3 * power)
        use = rng.uniform(2, 5) * demand * rng.uniform(0.8, 1.2, hours)
        need = (use - rng.uniform(0, 4) * sun).round(2)
        model.follower.add_constraints(bought - sold + given - drawn == _around(need, 0.1))
        bills.append(price @ bought - 30 * sold.sum() + 2 * given.sum())
        profits.append((price - wholesale) @ bought + (wholesale - 30) @ sold)
    model.leader.maximize(sum(profits))
    model.follower.minimize(sum(bills))
    return model


def shoppers(customers, seed, goods=6):
    """Return a shop that prices a few goods. Each customer fills a basket with bargains."""
    rng, model = _start("shoppers", customers, seed)
    price = model.leader.add_variables("price", goods, upper=30)
    bought = model.follower.add_variables("bought", (customers, goods), upper=3)
    basket = rng.uniform(2, 5, customers).round(1)
    model.follower.add_constraints(bought.sum(axis=1) <= _around(basket, 0.2), "basket")
    worth, sales = rng.uniform(5, 30, (customers, goods)).round(2), bought.sum(axis=0)
    model.follower.maximize((worth * bought).sum() - price @ sales)
    model.leader.maximize((price - rng.uniform(4, 12, goods).round(2)) @ sales)
    return model


def mixed_tariff(groups, seed):
    """Return a retailer who sets 24 prices in limited steps, and pays for the peak load.

    A third each of the groups have batteries, cars and elastic demand, so the follower is a QP.
    """
    rng, model = _start("mixed_tariff", groups, seed)
    retailer, homes = model.leader, model.follower
    price, peak = retailer.add_variables("price", 24, 60, 210), retailer.add_variable("peak")
    retailer.add_constraint(price.sum() <= 135 * 24, "mean_price")
    _limit_steps(retailer, price, 25)
    loads, discomfort = [], []
    for group, size in enumerate(rng.uniform(0.3, 0.8, groups).round(2)):
        if group % 3 == 0:
            given, drawn = _add_battery(homes, f"_{group}", 24, size, 3 * size, is_cyclic=True)
            loads.append(drawn - given)
            discomfort.append(5 * given.sum())
        elif group % 3 == 1:
            waited = (np.arange(24) - rng.integers(16, 20)) % 24
            loads.append(car := homes.add_variables(f"car{group}", 24, upper=size * (waited < 13)))
            homes.add_constraint(car.sum() == _around(4.5 * size, 0.1))
            discomfort.append(0.3 * waited @ car)
        else:
            loads.append(extra := homes.add_variables(f"extra{group}", 24, -0.7 * size, 0.7 * size))
            discomfort.append(round(80 / size) * (extra * extra).sum() - 135 * extra.sum())
    flexible = sum(loads)
    load = flexible + (1.1 * groups * DEMAND).round(2)
    retailer.add_constraints(load <= peak, "peak_load")
    wholesale = (130 * DEMAND - 25 * SUN + rng.uniform(-5, 5, 24)).round(1)
    retailer.maximize((price - wholesale) @ load - 120 * peak)
    homes.minimize(price @ flexible + sum(discomfort))
    return model


def fleet_tariff(groups, seed):
    """Return a car park that sets 24 prices and runs a battery. Each group of cars has a window."""
    rng, model = _start("fleet_tariff", groups, seed)
    park, fleet = model.leader, model.follower
    wholesale = (90 * DEMAND + rng.uniform(-6, 6, 24)).round(1)
    price = park.add_variables("price", 24, 0.85 * wholesale, 1.35 * wholesale)
    park.add_constraint(price.sum() <= 1.1 * wholesale.sum(), "mean_price")

    cars, stay = rng.integers(5, 41, groups), rng.integers(7, 14, (groups, 1))
    is_parked = (np.arange(24) - rng.integers(24, size=(groups, 1))) % 24 < stay
    charged = fleet.add_variables("charged", (groups, 24), upper=7 * cars[:, None] * is_parked)
    fleet.add_constraints(charged.sum(axis=1) == _around(cars * rng.integers(12, 36, groups), 0.1))
    load = charged.sum(axis=0)

    firm, spot = park.add_variables("firm", 24, upper=25 * groups), park.add_variables("spot", 24)
    given, drawn = _add_battery(park, "", 24, 10 * groups, 40 * groups)
    park.add_constraints(firm + spot + given - drawn == load, "supply")
    park.maximize(price @ load - wholesale @ (firm + 1.5 * spot))
    fleet.minimize(price @ load)
    return model


def producer(hours, seed):
    """Return a firm that withholds the capacity of three plants, and is paid nodal prices.

    The ramp limits of its large rivals join the hours into one market.
    """
    _, model = _start("producer", hours, seed)
    grid = meshed_grid(BUSES, seed)
    market = add_market(model, grid, _days(hours)[0])
    largest, profits = np.argsort(-grid.capacity, kind="stable").tolist(), []
    for plant in largest[:3]:
        output, bus = market.output[:, plant], int(grid.site[plant])
        offer = model.leader.add_variables(f"offer_{plant}", hours, upper=grid.capacity[plant])
        model.follower.add_constraints(output <= offer)
        profits += [(market.prices[t][bus] - grid.cost[plant]) * output[t] for t in range(hours)]
    for plant in largest[3:13]:
        _limit_steps(model.follower, market.output[:, plant], 0.25 * grid.capacity[plant])
    model.leader.maximize(sum(profits))
    model.follower.minimize(market.cost)
    return model


def storage_trader(hours, seed):
    """Return a firm that schedules two large batteries, whose trades move the nodal prices."""
    rng, model = _start("storage_trader", hours, seed)
    grid, buses = meshed_grid(BUSES, seed), rng.permutation(BUSES)[:2].tolist()
    power = round(grid.peak.sum() / 15)
    batteries = [_add_battery(model.leader, f"_{bus}", hours, power, 4 * power) for bus in buses]
    income, wear, dispatch = _trade(model, grid, _days(hours)[0], buses, batteries)
    model.leader.maximize(income - wear)
    model.follower.minimize(dispatch)
    return model


def battery_investor(hours, seed):
    """Return an investor who sizes two batteries that the market runs, for the nodal prices."""
    rng, model = _start("battery_investor", hours, seed)
    grid, buses = meshed_grid(BUSES, seed), rng.permutation(BUSES)[:2].tolist()
    sizes, batteries = model.leader.add_variables("size", 2, upper=grid.peak.sum() // 5), []
    for k, bus in enumerate(buses):
        size = sizes[k]
        batteries.append(_add_battery(model.follower, f"_{bus}", hours, size, 3 * size, True))
    levels = _days(hours)[0] * rng.uniform(0.95, 1.05, hours)
    income, wear, dispatch = _trade(model, grid, levels, buses, batteries)
    model.leader.maximize(income - wear - _around(1.5 * hours, 0.5) * sizes.sum())
    model.follower.minimize(dispatch + wear)
    return model


def carbon_policy(hours, seed):
    """Return a government that meets a cap on emissions at least cost, by a tax and a subsidy.

    Investors then build and run plants and a store. Each unit of tax or subsidy has a social cost.
    """
    rng, model = _start("carbon_policy", hours, seed)
    state, investors = model.leader, model.follower
    tax, subsidy = state.add_variable("tax", upper=200), state.add_variable("subsidy", upper=0.5)
    rents = {"coal": 14, "gas": 9, "wind": 19, "solar": 10, "store": 9}  # for each hour
    built = investors.add_variables("built", list(rents), upper=5000)
    demand, sun = _days(hours)
    breeze = np.convolve(rng.normal(0, 1, hours + 11), np.ones(12), "valid")
    available = {"coal": 1, "gas": 1, "wind": (0.4 + 0.06 * breeze).clip(0.02, 0.95), "solar": sun}
    made = {kind: investors.add_variables(kind, hours) for kind in available}
    for kind, share in available.items():
        investors.add_constraints(made[kind] <= (share * np.ones(hours)).round(3) * built[kind])
    given, drawn = _add_battery(investors, "", hours, built["store"], 4 * built["store"])
    shed = investors.add_variables("shed", hours)
    investors.add_constraints(sum(made.values()) + given - drawn + shed == (1000 * demand).round())

    coal, gas = made["coal"].sum(), made["gas"].sum()
    fuel = _around(28, 0.2) * coal + _around(55, 0.2) * gas
    cost = hours * (built @ rents) + fuel + 1000 * shed.sum()
    emitted = 0.95 * coal + 0.38 * gas
    paid = subsidy * hours * sum(rents[kind] * built[kind] for kind in ("wind", "solar"))
    state.add_constraint(emitted <= 130 * hours, "cap")
    state.minimize(cost + 0.1 * tax * emitted + 0.2 * paid)
    investors.minimize(cost + tax * emitted - paid)
    return model


def switching(buses, seed, cuts=3):
    """Return an attacker who cuts lines. The operator may open others, so it solves a MILP."""
    _, model = _start("switching", buses, seed)
    grid, operator = meshed_grid(buses, seed), model.follower
    lines = len(grid.rating)
    cut = model.leader.add_variables("cut", lines, upper=1, integer=True)
    opened = operator.add_variables("opened", lines, upper=1, integer=True)
    output = operator.add_variables("output", len(grid.site), upper=grid.capacity)
    shed = operator.add_variables("shed", buses, upper=grid.peak)
    flow = operator.add_variables("flow", lines, lower=None)
    angle = operator.add_variables("angle", buses, -0.6, 0.6)
    mismatch = flow - grid.susceptance * (grid.outflow.T @ angle)
    for sign in (1, -1):
        operator.add_constraints(sign * flow <= grid.rating * (1 - cut))
        operator.add_constraints(sign * flow <= grid.rating * (1 - opened))
        operator.add_constraints(sign * mismatch <= 1.2 * grid.susceptance * (cut + opened))
    supply = grid.plants @ output - grid.outflow @ flow
    operator.add_constraints(supply + shed == grid.peak, "bus")
    model.leader.add_constraint(cut.sum() <= cuts, "budget")
    model.leader.maximize(shed.sum())
    operator.minimize(shed.sum())
    return model


def warehouses(sites, seed):
    """Return a planner who opens and sizes warehouses, and ships once demand is known.

    There are three customers to a site, and each one's demand is a named parameter.
    """
    rng, model = _start("warehouses", sites, seed)
    planner, shipper, customers = model.leader, model.follower, 3 * sites
    usual = rng.uniform(50, 200, customers).round()
    demand = model.add_parameters("demand", customers, _around(usual, rng.uniform(0.1, 0.4)))
    largest = rng.integers(600, 1400, sites)
    size = planner.add_variables("size", sites, upper=largest)
    is_open = planner.add_variables("open", sites, upper=1, integer=True)
    planner.add_constraints(size <= largest * is_open, "opened")

    shipped = shipper.add_variables("shipped", (sites, customers))
    short = shipper.add_variables("short", customers)
    shipper.add_constraints(shipped.sum(axis=1) <= size, "stock")
    shipper.add_constraints(shipped.sum(axis=0) + short >= demand, "served")
    distance = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((customers, 2)), axis=2)
    running = ((100 * distance).round(1) * shipped).sum() + 1000 * short.sum()
    building = rng.integers(3000, 9000, sites) @ is_open + rng.integers(10, 30, sites) @ size
    planner.minimize(building + running)
    shipper.minimize(running)
    return model


@dataclass(frozen=True)
class Study:
    """A family at the size of a case study, and the plan of a leader who does not optimise."""

    family: Callable
    size: int
    # The variables that make a plan, by the start of their names, and where each stands in its
    # range. The leader's other variables follow from them.
    shares: dict

    def __str__(self):
        return f"{self.family.__name__}({sized(self.size)})"

    def model(self, seed):
        return self.family(sized(self.size), seed)

    def plain_plan(self, model):
        return {
            variable.name: variable.lower + share * (variable.upper - variable.lower)
            for variable in model.variables
            for stem, share in self.shares.items()
            if variable.role == "leader" and variable.name.startswith(stem)
        }


STUDIES = {
    study.family.__name__: study
    for study in (
        Study(prosumers, 20, {"price": 0.5}),
        Study(shoppers, 300, {"price": 0.5}),
        Study(mixed_tariff, 90, {"price": 0.5}),
        Study(fleet_tariff, 30, {"price": 0.5}),
        Study(producer, 24, {"offer": 1}),
        Study(storage_trader, 24, {"given": 0, "drawn": 0}),
        Study(battery_investor, 48, {"size": 0}),
        Study(carbon_policy, 168, {"tax": 1, "subsidy": 0}),  # no tax would break the cap
        Study(switching, BUSES, {"cut": 0}),
        Study(warehouses, 15, {"size": 0}),
    )
}


def _start(name, size, seed):
    return np.random.default_rng(seed), Model(f"{name}_{size}_{seed}")


def _around(value, share):
    return Grey(value - share * abs(value), value + share * abs(value))


def _days(hours):
    """Return each hour's demand and sun. Fewer than 24 hours are spread over one day."""
    of_day = np.arange(hours) * max(24 // hours, 1) % 24
    return DEMAND[of_day], SUN[of_day]


def _limit_steps(level, amounts, most):
    steps = amounts[1:] - amounts[:-1]
    level.add_constraints(steps <= most)
    level.add_constraints(steps >= -most)


def _add_battery(level, suffix, hours, power, energy, is_cyclic=False):
    """Return what a battery gives and draws in each hour. Its two limits may be expressions.

    It loses 5% each way. It starts empty, or if cyclic as it ends.
    """
    amounts = []
    for name, limit in (("given", power), ("drawn", power), ("stored", energy)):
        is_number = np.isscalar(limit)
        amounts.append(level.add_variables(name + suffix, hours, 0, limit if is_number else None))
        if not is_number:
            level.add_constraints(amounts[-1] <= limit)
    given, drawn, stored = amounts
    gained = 0.95 * drawn - given / 0.95
    level.add_constraint(stored[0] == gained[0] + (stored[hours - 1] if is_cyclic else 0))
    level.add_constraints(stored[1:] == stored[:-1] + gained[1:])
    return given, drawn


def _trade(model, grid, levels, buses, batteries):
    """Add a market with a battery at each bus. Return their income and wear, and its cost."""
    sold = {bus: given - drawn for bus, (given, drawn) in zip(buses, batteries, strict=True)}
    traded = [{bus: sold[bus][t] for bus in buses} for t in range(len(levels))]
    market = add_market(model, grid, levels, traded)
    income = sum(
        prices[bus] * amount
        for prices, amounts in zip(market.prices, traded, strict=True)
        for bus, amount in amounts.items()
    )
    return income, 2 * sum(given.sum() for given, _ in batteries), market.cost

"""Seeded models with prices. A seed's model depends on the order of the draws."""

import random
from itertools import product

import numpy as np

from greymilp import Model
from tests.benchmarks.applied import _within


def tariff(hours, homes, seed):
    """Return a supplier who sets hourly prices under a cap on their mean.

    Each home runs one appliance within a window, dislikes delay, and may buy from a rival.
    """
    rng, model = random.Random(seed), Model(f"tariff_{hours}_{homes}_{seed}")
    supplier, households = model.leader, model.follower
    prices = [supplier.add_variable(f"price{t}", 20, 120) for t in range(hours)]
    peaks = (max(0, 1 - abs(t % 24 - 18) / 6) for t in range(hours))
    wholesale = [round(35 + 40 * peak + rng.uniform(-8, 8), 1) for peak in peaks]
    supplier.add_constraint(sum(prices) <= 60 * hours, "mean_price")
    profit, bill = [], []
    for home in range(homes):
        earliest, power = rng.randrange(hours - 5), rng.randint(2, 6)
        sources = [households.add_variable(f"rival{home}")]
        bill.append(_within(rng.randint(80, 110), 0.1) * sources[0])
        for t in range(earliest, min(hours, earliest + rng.randint(5, 10))):
            nuisance = round(rng.uniform(0.5, 3) * (t - earliest), 2)
            sources.append(use := households.add_variable(f"use{home}_{t}", upper=power))
            bill.append((prices[t] + nuisance) * use)
            profit.append((prices[t] - wholesale[t]) * use)
        energy = _within(power * round(rng.uniform(1.5, 3.5), 1), 0.1)
        households.add_constraint(sum(sources) == energy, f"energy{home}")
    supplier.maximize(sum(profit))
    households.minimize(sum(bill))
    return model


def tolls(side, trips, seed):
    """Return an owner of a fifth of a grid's arcs. Each trip takes its cheapest path.

    A long road without a toll joins the two ends of each trip, which keeps the revenue finite.
    """
    rng, model = random.Random(seed), Model(f"tolls_{side}_{trips}_{seed}")
    owner, drivers = model.leader, model.follower
    nodes = list(product(range(side), repeat=2))
    arcs = [ends for ends in product(nodes, repeat=2) if _blocks_between(*ends) == 1]
    tolled = rng.sample(arcs, len(arcs) // 5)
    toll = {arc: owner.add_variable(f"toll{k}", upper=200) for k, arc in enumerate(tolled)}
    roads = [(arc, rng.randint(5, 35) / (2 if arc in toll else 1), toll.get(arc)) for arc in arcs]
    revenue, travel = [], []
    for trip in range(trips):
        origin, destination = rng.sample(nodes, 2)
        people = _within(rng.randint(1, 20), 0.2)
        detour = ((origin, destination), 40 * _blocks_between(origin, destination), None)
        net_outflow = {node: [] for node in nodes}
        for road, ((tail, head), length, charge) in enumerate([*roads, detour]):
            flow = drivers.add_variable(f"flow{trip}_{road}")
            net_outflow[tail].append(flow)
            net_outflow[head].append(-flow)
            travel.append(length * flow)
            if charge is not None:
                revenue.append(charge * flow)
        del net_outflow[destination]
        for (row, column), terms in net_outflow.items():
            leaving = people if (row, column) == origin else 0
            drivers.add_constraint(sum(terms) == leaving, f"balance{trip}_{row}_{column}")
    owner.maximize(sum(revenue))
    drivers.minimize(sum(travel) + sum(revenue))
    return model


def bidding(hours, seed):
    """Return a producer who bids a price for each of two plants, and gets the clearing price."""
    rng, model = random.Random(seed), Model(f"bidding_{hours}_{seed}")
    producer, market = model.leader, model.follower
    rivals = [*((rng.randint(30, 90), rng.randint(15, 90)) for _ in range(6)), (500, 150)]
    profit, accepted, hydro = [], [], []
    for t in range(hours):
        supply = []
        for k, (capacity, offer) in enumerate(rivals):
            supply.append(market.add_variable(f"rival{k}_{t}", upper=capacity))
            accepted.append(_within(offer + 0.1 * k, 0.1 * (k % 3)) * supply[-1])
        for k, (capacity, cost) in enumerate(((80, 18), (60, 35))):
            supply.append(made := market.add_variable(f"own{k}_{t}", upper=capacity))
            accepted.append(producer.add_variable(f"bid{k}_{t}", upper=150) * made)
            profit.append((market.dual(f"balance{t}") - cost) * made)
        hydro.append(supply[-2])
        market.add_constraint(sum(supply) == _within(rng.randint(150, 400), 0.1), f"balance{t}")
    producer.add_constraint(sum(hydro) <= 50 * hours, "water")
    producer.maximize(sum(profit))
    market.minimize(sum(accepted))
    return model


def contract(hours, seed):
    """Return a generator who sets one price and hourly volumes. A retailer may buy at the spot."""
    rng, model = random.Random(seed), Model(f"contract_{hours}_{seed}")
    generator, retailer = model.leader, model.follower
    price = generator.add_variable("price", 30, 110)
    offers, profit, bill = [], [], []
    for t in range(hours):
        offers.append(offer := generator.add_variable(f"offer{t}", upper=90))
        taken, spot = retailer.add_variable(f"taken{t}"), retailer.add_variable(f"spot{t}")
        bill.append(price * taken + _within(rng.randint(35, 105), 0.15) * spot)
        profit.append((price - rng.randint(25, 50)) * taken - 4 * offer)
        retailer.add_constraint(taken <= offer, f"volume{t}")
        retailer.add_constraint(taken + spot == _within(rng.randint(50, 120), 0.08), f"load{t}")
    generator.add_constraint(sum(offers) <= 38 * hours, "fuel")
    generator.maximize(sum(profit))
    retailer.minimize(sum(bill))
    return model


def security(targets, seed, kinds=3):
    """Return a defender who commits to a mixed strategy. Each kind of attacker picks a target."""
    rng, model = np.random.default_rng(seed), Model(f"security_{targets}_{kinds}_{seed}")
    guard = model.leader.add_variables("guard", targets, upper=1)
    model.leader.add_constraint(guard.sum() == 1)
    saved, loot = [], []
    for kind in range(kinds):
        attack = model.follower.add_variables(f"attack{kind}", targets)
        model.follower.add_constraint(attack.sum() == 1)
        kept = rng.integers(5, 60, (targets, targets)) + 35 * np.eye(targets)
        saved.append(guard @ kept @ attack)
        loot.append(guard @ (100 - kept + rng.integers(-15, 16, kept.shape)) @ attack)
    model.leader.maximize(sum(saved) / kinds)
    model.follower.maximize(sum(loot))
    return model


def path_delays(side, seed):
    """Return a leader who delays arcs of a grid within a budget, to lengthen the shortest path."""
    rng, model = random.Random(seed), Model(f"path_delays_{side}_{seed}")
    nodes = list(product(range(side), repeat=2))
    leaving, spent, length = {node: [] for node in nodes}, [], []
    for (row, column), (down, right) in product(nodes, ((1, 0), (0, 1), (1, 1))):
        if (head := (row + down, column + right)) in leaving:
            flow = model.follower.add_variable(f"flow{len(spent)}")
            delay = model.leader.add_variable(f"delay{len(spent)}", upper=1, integer=True)
            length.append((_within(rng.randint(1, 10), 0.1) + rng.randint(1, 10) * delay) * flow)
            spent.append(rng.randint(1, 5) * delay)
            leaving[row, column].append(flow)
            leaving[head].append(-flow)
    for node in nodes[:-1]:
        model.follower.add_constraint(sum(leaving[node]) == int(node == nodes[0]))
    model.leader.add_constraint(sum(spent) <= 3 * side, "budget")
    model.leader.maximize(sum(length))
    model.follower.minimize(sum(length))
    return model


def nodal_bidding(hours, seed):
    """Return a producer with ramp limits, who bids at two of three zones and gets their prices."""
    rng, model = random.Random(seed), Model(f"nodal_bidding_{hours}_{seed}")
    producer, market = model.leader, model.follower
    rivals = [(zone, rng.randint(30, 90), rng.randint(15, 90)) for zone in (0, 0, 1, 1, 2, 2)]
    profit, accepted, before = [], [], {}
    for t in range(hours):
        flow = market.add_variables(f"flow{t}", 2, lower=-60, upper=60)
        supply = [[-flow[0]], [flow[0], -flow[1]], [flow[1]]]
        for k, (zone, size, offer) in enumerate(rivals + [(z, None, 200) for z in range(3)]):
            supply[zone].append(made := market.add_variable(f"rival{k}_{t}", upper=size))
            accepted.append((offer + 0.1 * k) * made)
        for zone, cost in ((0, 18), (2, 30)):
            supply[zone].append(made := market.add_variable(f"own{zone}_{t}", upper=90))
            accepted.append(producer.add_variable(f"bid{zone}_{t}", upper=150) * made)
            profit.append((market.dual(f"zone{zone}_{t}") - cost) * made)
            if t:
                producer.add_constraints([made <= before[zone] + 50, made >= before[zone] - 50])
            before[zone] = made
        for zone, terms in enumerate(supply):
            market.add_constraint(
                sum(terms) == _within(rng.randint(70, 130), 0.1), f"zone{zone}_{t}"
            )
    producer.maximize(sum(profit))
    market.minimize(sum(accepted))
    return model


def investor(periods, seed):
    """Return an investor who sizes wind and gas once, and is paid each period's price."""
    rng, model = random.Random(seed), Model(f"investor_{periods}_{seed}")
    market, profit, cost = model.follower, [], []
    size = model.leader.add_variables("size", 2, upper=2000)
    for t in range(periods):
        wind, gas, shed = (market.add_variable(f"{name}{t}") for name in ("wind", "gas", "shed"))
        coal = market.add_variable(f"coal{t}", upper=500)
        market.add_constraints([wind <= round(rng.uniform(0.1, 0.7), 2) * size[0], gas <= size[1]])
        load = market.add_constraint(wind + gas + coal + shed == rng.randint(500, 1200))
        cost.append(60 * gas + 45 * coal + 300 * shed)
        profit.append(market.dual(load) * (wind + gas) - 60 * gas)
    model.leader.maximize(sum(profit) / periods - 14 * size[0] - 9 * size[1])
    market.minimize(sum(cost))
    return model


def investment():
    """Return an investor who sizes a plant that is paid the clearing price.

    The numbers are from BilevelJuMP's tests, after Conejo et al. (2016). The optimum is −190,000.
    """
    model = Model("investment")
    investor, market = model.leader, model.follower
    size, new = investor.add_variable("size", upper=250), market.add_variable("new")
    mid, peak = market.add_variable("mid", upper=150), market.add_variable("peak", upper=100)
    market.add_constraint(new <= size, "built")
    balance = market.add_constraint(new + mid + peak == 200, "balance")
    market.minimize(10 * new + 12 * mid + 15 * peak)
    investor.minimize(40_000 * size + 8760 * (10 - market.dual(balance)) * new)
    return model


def _blocks_between(first, second):
    return abs(first[0] - second[0]) + abs(first[1] - second[1])


def cournot(firms, seed, hours=24, energy=None):
    """Return a producer who moves first in each hour, before rivals who compete in quantities."""
    rng, model = np.random.default_rng(seed), Model(f"cournot_{firms}_{seed}")
    own = model.leader.add_variables("own", hours, upper=60)
    rivals = [model.add_follower(f"firm{k}") for k in range(firms)]
    made = [
        rival.add_variables(f"made{k}", hours, upper=rng.uniform(4, 12))
        for k, rival in enumerate(rivals)
    ]
    top = 90 + 30 * np.sin(2 * np.pi * np.arange(hours) / 24) + rng.uniform(0, 10, hours)
    price = top - rng.uniform(0.8, 1.2, hours) * (own + sum(made))
    for rival, amounts in zip(rivals, made, strict=True):
        cost = rng.uniform(10, 45) * amounts + rng.uniform(0.05, 0.3) * amounts**2
        rival.maximize((price * amounts - cost).sum())
    if energy is not None:
        model.leader.add_constraint(own.sum() <= energy, "energy")
    model.leader.maximize(((price - 15) * own).sum())
    return model


def shops(count, seed):
    """Return a wholesaler whose shops compete in prices. Their game has no potential."""
    rng, model = np.random.default_rng(seed), Model(f"shops_{count}_{seed}")
    wholesale = model.leader.add_variables("wholesale", count, upper=70)
    rivals = [model.add_follower(f"shop{k}") for k in range(count)]
    prices = [rival.add_variable(f"price{k}", upper=200) for k, rival in enumerate(rivals)]
    slopes = rng.uniform(0, 1.4 / count, (count, count))
    np.fill_diagonal(slopes, -rng.uniform(1.8, 2.2, count))
    sold = rng.uniform(80, 100, count) + slopes @ prices
    for k, rival in enumerate(rivals):
        rival.maximize((prices[k] - wholesale[k]) * sold[k])
    model.leader.maximize(((wholesale - 10) * sold).sum())
    return model

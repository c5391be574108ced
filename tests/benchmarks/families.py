"""Seeded families of grey bilevel models of any size, each with an optimum at every θ."""

import numpy as np
from scipy import sparse

from greymilp import Grey, Model

SPREAD = 0.2


def dense(n, seed):
    """Return a random model in the paper's form, with n + n variables and n rows."""
    rng = np.random.default_rng(seed)

    def integers(low, high, shape):
        return rng.integers(low, high, shape, endpoint=True)

    def matrix():
        entries = integers(-15, 45, (n, n)) * (rng.random((n, n)) < 0.4)
        entries[0] = integers(1, 9, n)  # bounds the region
        return entries

    centres = {
        "A": matrix(),
        "B": matrix(),
        "r": 5 * integers(20, 99, n),
        "a": integers(-20, 20, n),
        "b": integers(-20, 20, n),
        "d": integers(-10, 20, n),
    }
    grey = {name: _around(centre, rng) for name, centre in centres.items()}
    return Model.from_arrays(**grey, name=f"dense_{n}_{seed}")


def interdiction(size, seed):
    """Return a min-max game on a network of `size` layers of `size` nodes.

    The leader spends a budget on cutting arcs, wholly or in part. The follower then sends the
    largest flow that the grey capacities still allow. Arcs at the source and sink cannot be cut.
    """
    rng = np.random.default_rng(seed)
    model = Model(f"interdiction_{size}_{seed}")
    leader, follower = model.leader, model.follower
    net_inflow = {(layer, node): [] for layer in range(size) for node in range(size)}
    spending, supplies = [], []
    for node in range(size):
        supplies.append(follower.add_variable(f"supply_{node}"))
        net_inflow[0, node].append(supplies[-1])
        net_inflow[size - 1, node].append(-follower.add_variable(f"delivery_{node}"))
    for layer in range(size - 1):
        for tail in range(size):
            for head in sorted({tail, (tail + 1) % size}):
                arc = f"{layer}_{tail}_{head}"
                cut = leader.add_variable(f"cut_{arc}", upper=1)
                flow = follower.add_variable(f"flow_{arc}")
                capacity = _around(rng.integers(10, 50), rng)
                follower.add_constraint(flow <= capacity * (1 - cut), f"capacity_{arc}")
                spending.append(rng.integers(2, 10) * cut)
                net_inflow[layer, tail].append(-flow)
                net_inflow[layer + 1, head].append(flow)
    for (layer, node), terms in net_inflow.items():
        follower.add_constraint(sum(terms) == 0, f"balance_{layer}_{node}")
    # A layer has 2 * size arcs that cost 2 or more each, so some flow always survives.
    leader.add_constraint(sum(spending) <= 3 * size, "budget")
    leader.minimize(sum(supplies))
    follower.maximize(sum(supplies))
    return model


def supply_contract(periods, seed):
    """Return a supplier who offers quotas, and a buyer who then meets demand at least cost.

    The supplier pays to reserve each period's quota, within a total, and earns a margin on orders.
    The buyer can order, hold stock, or turn to a spot market. It orders when the price is low,
    which is when the supplier earns least, so the supplier gains by holding quota back. Prices
    and demands are grey.
    """
    rng = np.random.default_rng(seed)
    model = Model(f"supply_contract_{periods}_{seed}")
    supplier, buyer = model.leader, model.follower
    quotas, profit, cost, opening_stock = [], [], [], 0
    for t in range(1, periods + 1):
        quota = supplier.add_variable(f"quota_{t}", lower=10, upper=150)
        order, spot = buyer.add_variable(f"order_{t}"), buyer.add_variable(f"spot_{t}")
        stock = buyer.add_variable(f"stock_{t}", upper=120)
        price, spot_price = _around(rng.integers(12, 25), rng), _around(rng.integers(14, 29), rng)
        demand = _around(rng.integers(40, 100), rng)
        buyer.add_constraint(order <= quota, f"contract_{t}")
        buyer.add_constraint(opening_stock + order + spot - stock == demand, f"demand_{t}")
        profit.append(price * order - rng.integers(6, 12) * order - rng.uniform(0.5, 2) * quota)
        cost.append(price * order + spot_price * spot + rng.uniform(0.5, 2) * stock)
        quotas.append(quota)
        opening_stock = stock
    supplier.add_constraint(sum(quotas) <= 60 * periods, "capacity")
    supplier.maximize(sum(profit))
    buyer.minimize(sum(cost))
    return model


def _around(centre, rng):
    """Return intervals whose two ends each lie up to `SPREAD` from the centre."""
    below, above = np.abs(centre) * rng.uniform(0, SPREAD, (2, *np.shape(centre)))
    return Grey(centre - below, centre + above)


def hourly_market(hours, seed, covers_demand=False):
    """Return hours that are independent for the follower, and share one budget of the leader's.

    The leader offers contract volumes and also sells on the spot market. The follower can use
    either, or its own small plant. With `covers_demand` it may buy more than it needs, which it
    never does, but the LP without its optimality is then unbounded.
    """
    rng = np.random.default_rng(seed)
    model = Model(f"hourly_market_{hours}_{seed}")
    seller, buyer = model.leader, model.follower
    offers, profit, cost = [], [], []
    for t in range(hours):
        offer = seller.add_variable(f"offer_{t}", lower=10, upper=100)
        order, spot = buyer.add_variable(f"order_{t}"), buyer.add_variable(f"spot_{t}")
        own = buyer.add_variable(f"own_{t}", upper=rng.uniform(10, 40))
        demand, price = _around(rng.uniform(50, 90), rng), rng.uniform(30, 50)
        supply = order + own + spot
        buyer.add_constraint(order <= offer, f"contract_{t}")
        buyer.add_constraint(supply >= demand if covers_demand else supply == demand, f"demand_{t}")
        spot_price = _around(rng.uniform(35, 70), rng)
        cost.append(price * order + rng.uniform(25, 55) * own + spot_price * spot)
        margin = price - rng.uniform(20, 35)
        profit.append(margin * order - rng.uniform(1, 4) * offer + rng.uniform(0, 25) * spot)
        offers.append(offer)
    seller.add_constraint(sum(offers) <= 25 * hours, "capacity")
    seller.maximize(sum(profit))
    buyer.minimize(sum(cost))
    return model


def large_sparse(n, seed):
    """Return a model in the paper's form with n follower variables and rows, 5 entries a row."""
    rng = np.random.default_rng(seed)

    def matrix(columns, per_row):
        shape = (n, columns)
        return sparse.random_array(shape, density=per_row / columns, rng=rng).tocsr() * 9

    leaders = max(n // 10, 1)
    A = matrix(leaders, 1) + sparse.eye_array(n, leaders)
    B = matrix(n, 3) + sparse.eye_array(n)
    return Model.from_arrays(
        a=_around(rng.uniform(-20, 20, leaders), rng),
        b=_around(rng.uniform(-20, 20, n), rng),
        d=_around(rng.uniform(-10, 20, n), rng),
        A=Grey(0.9 * A, 1.1 * A),
        B=Grey(0.9 * B, 1.1 * B),
        r=_around(rng.uniform(100, 500, n), rng),
        name=f"large_sparse_{n}_{seed}",
    )

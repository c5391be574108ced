"""A seeded power grid with loops and congestion, and the market that clears on it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay

from greymilp import Grey

LOST_LOAD = 500  # the cost of a unit that is not served


@dataclass(frozen=True)
class Grid:
    outflow: sparse.csr_array  # buses × lines: 1 at a line's tail, and −1 at its head
    susceptance: np.ndarray
    rating: np.ndarray
    peak: np.ndarray  # each bus's load
    site: np.ndarray  # each plant's bus
    capacity: np.ndarray
    cost: np.ndarray

    @property
    def plants(self):
        """Buses × plants: 1 where a plant stands."""
        return sparse.csr_array(np.eye(len(self.peak))[:, self.site])


def meshed_grid(buses, seed):
    """Return a planar grid with 1.6 lines a bus. A fifth are too thin for the cheapest dispatch."""
    rng = np.random.default_rng(seed)
    places = rng.random((buses, 2))
    tails, heads, lengths = _lines(places, round(1.6 * buses))
    ends = np.eye(buses)[:, tails] - np.eye(buses)[:, heads]
    susceptance = (100 / (0.03 + 0.3 * lengths)).round()
    peak = rng.uniform(50, 190, buses).round()

    site = rng.choice(rng.permutation(buses)[: buses // 2], buses + buses // 3)
    shares = rng.choice([1, 3, 6, 12], len(site))
    capacity = (1.25 * peak.sum() * shares / shares.sum()).round()
    cost = (rng.uniform(10, 60, len(site)) + 70 / shares).round(2)  # small plants are dear

    order = np.argsort(cost)
    unmet = peak.sum() - (capacity[order].cumsum() - capacity[order])
    supply = np.bincount(site[order], unmet.clip(0, capacity[order]), buses)
    angles = np.linalg.pinv(ends * susceptance @ ends.T) @ (supply - peak)
    flows = np.abs(susceptance * (ends.T @ angles))
    is_thin = rng.permutation(len(flows)) < len(flows) / 5
    rating = np.maximum(np.where(is_thin, 0.8, 1.3) * flows, np.where(is_thin, 60, 130)).round()
    return Grid(sparse.csr_array(ends), susceptance, rating, peak, site, capacity, cost)


def _lines(places, count):
    """Join neighbours: the shortest spanning tree, and then the shortest lines that are left."""
    corners = Delaunay(places).simplices
    pairs = np.unique(
        np.sort([corners, np.roll(corners, 1, axis=1)], axis=0).reshape(2, -1), axis=1
    )
    lengths = np.linalg.norm(places[pairs[0]] - places[pairs[1]], axis=1)
    graph = sparse.coo_array((lengths, tuple(pairs)), shape=(len(places),) * 2).toarray()
    in_tree = sparse.csgraph.minimum_spanning_tree(graph).toarray()
    kept = np.lexsort((lengths, (in_tree + in_tree.T)[tuple(pairs)] == 0))[:count]
    return *pairs[:, kept], lengths[kept]


@dataclass(frozen=True)
class Market:
    output: object  # hours × plants
    prices: list  # for each hour, the duals of the buses' balances
    cost: object


def add_market(model, grid, levels, traded=None):
    """Give the follower a DC dispatch for each hour, whose load is `levels` times the peak, ±5%.

    `traded` is what others put in, as a dict by bus for each hour. The caller sets the objective.
    """
    market, hours = model.follower, len(levels)
    loads = np.outer(levels, grid.peak).round(2)
    capacity, rating = (np.tile(limit, (hours, 1)) for limit in (grid.capacity, grid.rating))
    output = market.add_variables("output", capacity.shape, upper=capacity)
    flow = market.add_variables("flow", rating.shape, lower=-rating, upper=rating)
    shed = market.add_variables("shed", loads.shape, upper=loads)
    angle = market.add_variables("angle", (hours, len(grid.peak) - 1), lower=None)
    flow_by_angle = sparse.diags_array(grid.susceptance) @ grid.outflow[1:].T  # bus 0's is zero
    plants, prices = grid.plants, []
    for t, load in enumerate(loads):
        market.add_constraints(flow[t] == flow_by_angle @ angle[t])
        supply = plants @ output[t] + shed[t] - grid.outflow @ flow[t]
        if traded is not None:
            supply = supply + [traded[t].get(bus, 0) for bus in range(len(load))]
        balances = market.add_constraints(supply == Grey(0.95 * load, 1.05 * load), f"bus{t}")
        prices.append(market.dual(balances))
    return Market(output, prices, (output @ grid.cost).sum() + LOST_LOAD * shed.sum())

"""The connected parts of a graph, and the members of each."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from greymilp.arrays import Floats, Indices


def components(tail: Indices, head: Indices, nodes: int) -> tuple[int, Indices]:
    """Return how many connected parts these arcs make, and the part of each node."""
    graph = sparse.csr_array((np.ones(len(tail)), (tail, head)), (nodes, nodes))
    count, labels = connected_components(graph, directed=False)
    return int(count), labels.astype(np.intp)


def members(group_of: Indices, groups: Indices) -> tuple[Indices, Indices]:
    """List the items of each of `groups` in turn. Return the place in `groups`, and the item."""
    order = np.argsort(group_of, kind="stable")
    starts, ends = (np.searchsorted(group_of[order], groups, side) for side in ("left", "right"))
    place = np.repeat(np.arange(len(groups)), ends - starts)
    offsets = starts - (np.cumsum(ends - starts) - (ends - starts))
    return place, order[offsets[place] + np.arange(len(place))]


def grouped(labels: Indices, count: int) -> list[Indices]:
    """Return the places that hold each label from 0 to count − 1."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(count + 1)))[1:-1]


def medians(group_of: Indices, values: Floats, count: int) -> Floats:
    """Return each group's middle value, or the lower of two. An empty group has NaN."""
    sizes = np.bincount(group_of, minlength=count)
    middles = np.cumsum(sizes) - sizes + (sizes - 1) // 2
    ordered = np.append(values[np.lexsort((values, group_of))], np.nan)
    return np.asarray(ordered[np.where(sizes > 0, middles, -1)])


def places_in_groups(group_of: Indices) -> Indices:
    """Return how many earlier items share each item's group."""
    order = np.argsort(group_of, kind="stable")
    places = np.empty_like(order)
    places[order] = np.arange(len(order)) - np.searchsorted(group_of[order], group_of[order])
    return places

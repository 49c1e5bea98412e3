"""Which outages split an island, and which only cut off buses with nothing on them."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from cases.arrays import Bools, Ints
from cases.study.network import Network


def bridges(network: Network, is_occupied: Bools) -> tuple[Bools, Bools]:
    """By branch: whether its loss cuts an island in two, and whether both sides are occupied.

    Each branch outside a spanning tree gets a random mark at both ends. Below a bridge the marks
    cancel, since no other branch leaves from there.
    """
    branches, island, count = network.branches, network.buses.island, len(network.buses)
    start, end, firsts = branches.from_bus, branches.to_bus, np.unique(island, return_index=True)[1]
    links = np.r_[start, 0 * firsts + count], np.r_[end, firsts]
    graph = coo_array((np.ones(len(links[0])), links), (count + 1, count + 1))
    order, parent = breadth_first_order(graph.tocsr(), count, directed=False)
    child = np.where(parent[end] == start, end, np.where(parent[start] == end, start, -1))
    lower, tree = np.unique(child, return_index=True)
    lower, tree = lower[lower >= 0], tree[lower >= 0]
    marks = np.random.default_rng(0).integers(1, 2**63, len(branches))
    marks[tree] = 0
    marked, occupied = np.zeros(count + 1, np.int64), np.append(is_occupied, 0).astype(np.int64)
    np.bitwise_xor.at(marked, np.r_[start, end], np.tile(marks, 2))
    for bus in order[:0:-1].tolist():
        marked[parent[bus]] ^= marked[bus]
        occupied[parent[bus]] += occupied[bus]
    is_bridge, splits = np.zeros((2, len(branches)), dtype=bool)
    is_bridge[tree] = marked[lower] == 0
    splits[tree] = (occupied[lower] > 0) & (occupied[lower] < occupied[firsts[island[lower]]])
    return is_bridge, is_bridge & splits


def parts_without(network: Network, lost: Ints) -> Ints:
    """The connected part that each bus is in, without these branches."""
    branches, count = network.branches, len(network.buses)
    ends = np.delete(branches.from_bus, lost), np.delete(branches.to_bus, lost)
    graph = coo_array((np.ones(len(ends[0])), ends), (count, count))
    return connected_components(graph, directed=False)[1]


def opened_branches(network: Network, lost: Ints, is_occupied: Bools) -> Ints | None:
    """`lost`, less those that must stay to hold on to empty parts. None if an island splits."""
    part, branches = parts_without(network, lost), network.branches
    in_use = np.unique(part[is_occupied], return_index=True)[1]
    if np.bincount(network.buses.island[is_occupied][in_use]).max(initial=0) > 1:
        return None
    opened = []
    for branch in lost:
        start, end = part[branches.from_bus[branch]], part[branches.to_bus[branch]]
        if start == end:
            opened.append(branch)
        part[part == end] = start
    return np.array(opened, dtype=np.int64)

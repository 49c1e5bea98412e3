"""The maximal cliques of a chordal graph that contains the network.

A matrix that is given only on such a graph can be completed to a positive semidefinite one exactly
when its block on every clique is positive semidefinite. So many small cones do for one large one.
"""

import heapq

from cases.arrays import Ints


def chordal_cliques(count: int, first: Ints, second: Ints) -> list[list[int]]:
    """By eliminating, each time, a bus with the fewest neighbours. Each clique is ascending."""
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for a, b in zip(first.tolist(), second.tolist()):
        neighbours[a].add(b)
        neighbours[b].add(a)
    waiting = sorted((len(own), bus) for bus, own in enumerate(neighbours))
    holding: list[list[set[int]]] = [[] for _ in range(count)]
    cliques = []
    while waiting:
        degree, bus = heapq.heappop(waiting)
        if not degree or degree != len(own := neighbours[bus]):
            continue
        clique = own | {bus}
        if not any(clique <= earlier for earlier in holding[bus]):
            cliques.append(sorted(clique))
            for member in own:
                holding[member].append(clique)
        neighbours[bus] = set()
        for other in own:
            neighbours[other] = (neighbours[other] | own) - {bus, other}
            heapq.heappush(waiting, (len(neighbours[other]), other))
    return cliques

"""A place for every bus, the same on every run.

Without coordinates, distances on the page follow the number of branches between buses. That is
sparse stress majorisation (Ortmann, Klimenta and Brandes, 2016), started from a classical scaling
on a few pivots, with SciPy's shortest paths. Its time grows with the buses, not with their square.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra, laplacian
from scipy.sparse.linalg import spsolve

from cases.arrays import Floats, Ints

_MOST_TERMS, _FEWEST_PIVOTS = 100_000, 20
_MOST_WORK, _MOST_ROUNDS = 1.2e7, 300


def bus_positions(ends: Ints, given: Floats) -> Floats:
    """`ends` is (branch, 2). `given` is (bus, 2), with NaN for a bus that has no place."""
    count, ends = len(given), ends[ends[:, 0] != ends[:, 1]]
    graph = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), (count, count))
    graph = ((graph + graph.T) > 0).astype(float)
    known = ~np.isnan(given[:, 0])
    if not known.any() or (count > 1 and not np.ptp(given[known], axis=0).any()):
        return _by_stress(graph)
    return given if known.all() else _among_neighbours(graph, given, known)


def _among_neighbours(graph: sparse.csr_array, given: Floats, known: np.ndarray) -> Floats:
    free, xy, centre = np.flatnonzero(~known), given.copy(), given[known].mean(axis=0)
    rows = sparse.csr_array(laplacian(graph))[free]
    held = rows[:, free] + 1e-9 * sparse.eye_array(len(free))
    pull = -rows[:, np.flatnonzero(known)] @ (given[known] - centre)
    # A bus with one neighbour would otherwise hide it.
    aside = 0.01 * np.ptp(given[known], axis=0).max() * _scatter(len(free))
    xy[free] = centre + spsolve(held.tocsc(), pull).reshape(-1, 2) + aside
    return xy


def _by_stress(graph: sparse.csr_array) -> Floats:
    count = graph.shape[0]
    if count < 3:
        return np.array([[0.0, 0.0], [1.0, 0.0]])[:count]
    pivots, hops = _pivots(graph, min(count, max(_MOST_TERMS // count, _FEWEST_PIVOTS)))
    squares = hops.T**2
    squares = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    xy = squares @ np.linalg.eigh(squares.T @ squares)[1][:, -2:]
    xy *= np.sign(xy[0] + 1e-12) * hops.mean() / max(np.hypot(*xy.T).mean() * np.sqrt(2), 1e-12)
    z = (xy + 0.1 * _scatter(count)) @ np.array([1j, 1])

    # Each bus keeps its distance from those within two branches, and from every pivot's region.
    near = sparse.coo_array(((graph @ graph > 0) + 2 * graph).tocsr())
    region = np.bincount(hops.argmin(axis=0), minlength=len(pivots))
    bus = np.r_[near.row, np.tile(np.arange(count), len(pivots))]
    other = np.r_[near.col, np.repeat(pivots, count)]
    apart = np.r_[np.where(near.data >= 2, 1.0, 2.0), hops.ravel()]
    stands_for = np.minimum(region[:, None], np.maximum(hops**2 / 2, 1)) * (hops > 2)
    weight = np.r_[np.ones(near.nnz), stands_for.ravel()] / np.maximum(apart, 1) ** 2
    kept = np.flatnonzero((bus != other) & (weight > 0))
    bus, other, apart, weight = bus[kept], other[kept], apart[kept], weight[kept]
    total = np.bincount(bus, weight, count) + 1e-9
    mean = sparse.csr_array((weight / total[bus], (bus, np.arange(len(bus)))), (count, len(bus)))
    for _ in range(int(np.clip(_MOST_WORK / max(len(bus), 1), 40, _MOST_ROUNDS))):
        away = z[bus] - z[other]
        z += 0.9 * (mean @ (away * (apart / np.maximum(np.abs(away), 1e-9) - 1)))
    xy = np.column_stack([z.real, z.imag]) - [z.real.mean(), z.imag.mean()]
    xy = xy @ np.linalg.eigh(xy.T @ xy)[1][:, ::-1]  # its longer way lies across the page
    return xy * np.sign(xy[0] + 1e-12)


def _pivots(graph: sparse.csr_array, count: int) -> tuple[Ints, Floats]:
    """Each is the bus furthest from those before. Returns their (pivot, bus) distances too."""
    pivots, rows, nearest = [], [], np.full(graph.shape[0], np.inf)
    joined = np.diff(graph.indptr) > 0
    for _ in range(count):
        pivots.append(int(np.argmax(np.where(joined, nearest, np.minimum(nearest, 0.5)))))
        rows.append(dijkstra(graph, indices=pivots[-1], unweighted=True))
        nearest = np.minimum(nearest, rows[-1])
    hops = np.array(rows)
    across = hops[np.isfinite(hops)].max()
    return np.array(pivots), np.where(np.isfinite(hops), hops, 0.7 * across + 3)


def _scatter(count: int) -> Floats:
    return np.random.default_rng(0).normal(size=(count, 2))

"""A few rows and columns of the inverse of L·D·Lᵀ, for far less than a solve for each.

With W = L⁻¹·E they are Wᵀ·D⁻¹·W. A column of W lives on one path of the elimination tree. The paths
run together at the top of the tree, which is treated as dense. Below it they are short and apart,
and are followed level by level.
"""

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.sparse import csc_matrix

from cases.arrays import Bools, Floats, Ints

_SPARSE_LEVELS = 24


class PartialInverse:
    """Serves every factorisation with the pattern of `lower`."""

    def __init__(self, lower: csc_matrix, order: Ints, wanted: Ints) -> None:
        size, self._count = len(order), len(wanted)
        starts, rows, lengths = lower.indptr, lower.indices, np.diff(lower.indptr)
        parent = np.where(lengths > 0, rows[np.minimum(starts[:-1], len(rows) - 1)], -1)

        # A node's level is the most steps to it from a wanted one.
        level, origin = np.full(size, -1), np.argsort(order)[wanted]
        node, column = origin, np.arange(len(wanted))
        paths: list[Ints] = []
        while len(node):
            level[node] = len(paths)
            paths.append(node * self._count + column)
            node, column = parent[node][parent[node] >= 0], column[parent[node] >= 0]
        self._top = top = np.flatnonzero(level >= _SPARSE_LEVELS)
        keys = np.sort(np.concatenate(paths[:_SPARSE_LEVELS]))
        keys = keys[level[keys // self._count] < _SPARSE_LEVELS]
        self._nodes, columns = np.divmod(keys, self._count)
        in_top = np.full(size, -1)
        in_top[top] = np.arange(len(top))

        def slot(nodes: Ints, of: Ints) -> Ints:
            """W is held as its sparse entries, and then its top, row by row."""
            dense = len(keys) + in_top[nodes] * self._count + of
            return np.where(in_top[nodes] < 0, keys.searchsorted(nodes * self._count + of), dense)

        self._ones, self._size = slot(origin, np.arange(len(wanted))), len(top) * self._count
        source, entry = _runs(starts[self._nodes], lengths[self._nodes])
        target, step = slot(rows[entry], columns[source]), level[rows[entry]]
        step = np.minimum(step, _SPARSE_LEVELS)
        self._steps = []
        for own in (np.flatnonzero(step == k) for k in np.unique(step)):
            targets, local = np.unique(target[own], return_inverse=True)
            self._steps.append((targets, local, source[own], entry[own]))
        owner, self._top_entries = _runs(starts[top], lengths[top])
        self._top_places = in_top[rows[self._top_entries]] * len(top) + owner
        self._columns = columns

    def of(self, lower: Floats, pivots: Floats, chosen: Bools) -> Floats:
        """At the `chosen` ones among those wanted. `lower` is the data of L."""
        count, top = int(chosen.sum()), len(self._top)
        w = np.zeros(len(self._columns) + self._size)
        w[self._ones] = 1
        for targets, local, source, entry in self._steps:
            w[targets] -= np.bincount(local, lower[entry] * w[source])

        # Every pair of sparse entries at one node adds to the product.
        kept = np.flatnonzero(chosen[self._columns])
        nodes, column = self._nodes[kept], (np.cumsum(chosen) - 1)[self._columns[kept]]
        first, own = nodes.searchsorted(nodes), w[kept]
        one, other = _runs(first, nodes.searchsorted(nodes, "right") - first)
        products = (own / pivots[nodes])[one] * own[other]
        inverse = np.bincount(column[one] * count + column[other], products, count * count)
        inverse = inverse.reshape(count, count).astype(float, copy=False)
        if top:
            triangle = np.zeros((top, top))
            triangle.flat[self._top_places] = lower[self._top_entries]
            rest = w[len(self._columns) :].reshape(top, -1).compress(chosen, axis=1).T
            rest = dtrsm(1.0, triangle.T, rest, side=1, diag=1, overwrite_b=1)
            inverse += (rest / pivots[self._top]) @ rest.T
        return inverse


def _runs(firsts: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """For every member of these runs of integers: which run it is in, and itself."""
    owner = np.repeat(np.arange(len(firsts)), lengths)
    return owner, (firsts - np.cumsum(lengths) + lengths)[owner] + np.arange(len(owner))

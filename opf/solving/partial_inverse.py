"""A few rows and columns of the inverse of L·D·Lᵀ, for far less than a solve for each.

With W = L⁻¹·E they are Wᵀ·D⁻¹·W. A column of W lives on one path of the elimination tree. The nodes
on those paths are taken in dense blocks. A fill-reducing order keeps each subtree together, so a
block meets only a narrow run of the columns, except near the root.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.sparse import csc_matrix

from cases.arrays import Bools, Floats, Ints

_BLOCK_NODES = 128


class _Block(NamedTuple):
    nodes: Ints
    entries: Ints
    """Of L's data, in these nodes' columns."""
    places: Ints
    """Theirs in a dense panel, whose rows are the nodes and then those `ahead`."""
    own: Ints
    """The nodes' rows in what is carried from block to block."""
    ahead: Ints
    """The same, of the later nodes that this block changes."""
    columns: tuple[int, int, int]
    """The first of W's that meets the block, the first that starts in it, and their end."""


class PartialInverse:
    """Serves every factorisation with the pattern of `lower`."""

    def __init__(self, lower: csc_matrix, order: Ints, wanted: Ints) -> None:
        size, count = len(order), len(wanted)
        starts, rows, lengths = lower.indptr, lower.indices, np.diff(lower.indptr)
        parent = np.where(lengths > 0, rows[np.minimum(starts[:-1], len(rows) - 1)], -1)
        origins = np.argsort(order)[wanted]
        self._sorted = np.argsort(origins)
        origins = origins[self._sorted]

        first_column = np.full(size, count)
        for column, node in enumerate(origins):
            while node >= 0 and first_column[node] == count:
                first_column[node], node = column, parent[node]
        on_paths = np.flatnonzero(first_column < count)
        self._start_rows = on_paths.searchsorted(origins) % _BLOCK_NODES

        self._blocks, self._carried = [], 1
        slot = np.zeros(size, dtype=np.int64)  # row 0 stands for every node that no block changes
        for nodes in np.split(on_paths, range(_BLOCK_NODES, len(on_paths), _BLOCK_NODES)):
            owner, entries = _runs(starts[nodes], lengths[nodes])
            panel_rows = np.union1d(nodes, rows[entries])
            ahead = panel_rows[len(nodes) :]
            new = ahead[slot[ahead] == 0]
            slot[new] = self._carried + np.arange(len(new))
            self._carried += len(new)
            places = panel_rows.searchsorted(rows[entries]) * len(nodes) + owner
            begun, end = origins.searchsorted([nodes[0], nodes[-1] + 1])
            columns = first_column[nodes].min(), begun, end
            self._blocks.append(_Block(nodes, entries, places, slot[nodes], slot[ahead], columns))
        self._columns = np.array([block.columns for block in self._blocks])

    def of(self, lower: Floats, pivots: Floats, chosen: Bools) -> Floats:
        """At the `chosen` ones among those wanted. `lower` is the data of L."""
        is_chosen = chosen[self._sorted]
        start_rows = self._start_rows[is_chosen]
        every = np.arange(count := len(start_rows))
        carried, inverse = np.zeros((self._carried, count)), np.zeros((count, count))
        runs = np.append(0, np.cumsum(is_chosen))[self._columns].tolist()
        for (nodes, entries, places, own, ahead, _), (first, begun, end) in zip(self._blocks, runs):
            if first == end:
                continue
            panel = np.zeros((len(own) + len(ahead), len(own)))
            panel.put(places, lower[entries])
            w = carried[own, first:end]
            w[start_rows[begun:end], every[begun - first : end - first]] = 1
            w = dtrsm(1.0, panel[: len(own)].T, w.T, side=1, diag=1, overwrite_b=1)
            carried[ahead, first:end] -= panel[len(own) :] @ w.T
            inverse[first:end, first:end] += (w / pivots[nodes]) @ w.T
        back = np.argsort(self._sorted[is_chosen])
        return inverse.take(back, axis=0).take(back, axis=1)


def _runs(firsts: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """For every member of these runs of integers: which run it is in, and itself."""
    owner = np.repeat(np.arange(len(firsts)), lengths)
    return owner, (firsts - np.cumsum(lengths) + lengths)[owner] + np.arange(len(owner))

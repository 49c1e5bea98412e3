"""The sparsity of one hour, worked out once: sums the terms' entries into sparse matrices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cases.arrays import Floats, Ints
from opf.model.terms import Sparsity, Term

_LONG_ROW = 500  # from here, a call for each hour costs less than numbering all hours' sums


class Pattern:
    """The Jacobian is in row order, and the Hessian is its upper triangle in column order.

    The objective counts as one more row, the last, and its gradient is dense. The Hessian has
    every diagonal entry, so that a solver can add to it.
    """

    def __init__(self, terms: Sequence[Term], variables: int, rows: Ints, all_rows: int) -> None:
        places = Sparsity(*map(np.concatenate, zip(*(term.sparsity() for term in terms))))
        position = np.full(all_rows + 1, len(rows))
        position[rows] = np.arange(len(rows))
        every = np.arange(variables)
        self._values = _Sums(position[places.value_rows], len(rows) + 1)

        gradient = len(rows) * variables + every
        keys = position[places.jacobian_rows] * variables + places.jacobian_columns
        keys, self._jacobian = _merged(keys, gradient)
        self.jacobian_rows, self.jacobian_columns = np.divmod(keys[:-variables], variables)

        low = np.minimum(places.hessian_rows, places.hessian_columns)
        high = np.maximum(places.hessian_rows, places.hessian_columns)
        keys, self._hessian = _merged(high * variables + low, every * (variables + 1))
        self.hessian_columns, self.hessian_rows = np.divmod(keys, variables)

    def values(self, parts: list[Floats]) -> Floats:
        return self._values.of(parts)

    def jacobian(self, parts: list[Floats]) -> Floats:
        return self._jacobian.of(parts)

    def hessian(self, parts: list[Floats]) -> Floats:
        return self._hessian.of(parts)


class _Sums(NamedTuple):
    target: Ints
    """For each entry, the sum that it is part of."""
    size: int

    def of(self, parts: list[Floats]) -> Floats:
        entries = np.concatenate(parts, axis=1)
        if len(entries) == 1:
            return np.bincount(self.target, entries[0], self.size)[None].astype(float, copy=False)
        if entries.shape[1] > _LONG_ROW:
            return np.array([np.bincount(self.target, hour, self.size) for hour in entries])
        targets = self.target + self.size * np.arange(len(entries))[:, None]
        sums = np.bincount(targets.ravel(), entries.ravel(), self.size * len(entries))
        return sums.reshape(len(entries), -1).astype(float, copy=False)


def _merged(keys: Ints, always: Ints) -> tuple[Ints, _Sums]:
    distinct, target = np.unique(np.concatenate([keys, always]), return_inverse=True)
    return distinct, _Sums(target[: len(keys)], len(distinct))

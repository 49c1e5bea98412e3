"""The sparsity of one hour, worked out once: sums the terms' entries into sparse matrices."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csc_array

from cases.arrays import Floats, Ints
from opf.model.terms import Sparsity, Term

_LONG_ROW = 5000  # from here, turning the hours into columns costs more than a product for each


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
        self._values = _summation(position[places.value_rows], len(rows) + 1)

        gradient = len(rows) * variables + every
        keys = position[places.jacobian_rows] * variables + places.jacobian_columns
        keys, self._jacobian = _merged(keys, gradient)
        self.jacobian_rows, self.jacobian_columns = np.divmod(keys[:-variables], variables)

        low = np.minimum(places.hessian_rows, places.hessian_columns)
        high = np.maximum(places.hessian_rows, places.hessian_columns)
        keys, self._hessian = _merged(high * variables + low, every * (variables + 1))
        self.hessian_columns, self.hessian_rows = np.divmod(keys, variables)

    def values(self, parts: list[Floats]) -> Floats:
        return _summed(self._values, parts)

    def jacobian(self, parts: list[Floats]) -> Floats:
        return _summed(self._jacobian, parts)

    def hessian(self, parts: list[Floats]) -> Floats:
        return _summed(self._hessian, parts)


def _merged(keys: Ints, always: Ints) -> tuple[Ints, csc_array]:
    distinct, target = np.unique(np.concatenate([keys, always]), return_inverse=True)
    return distinct, _summation(target[: len(keys)], len(distinct))


def _summation(target: Ints, count: int) -> csc_array:
    starts = np.arange(len(target) + 1, dtype=np.int32)
    return csc_array((np.ones(len(target)), target.astype(np.int32), starts), (count, len(target)))


def _summed(summation: csc_array, parts: list[Floats]) -> Floats:
    entries = np.concatenate(parts, axis=1)
    if len(entries) == 1:
        return (summation @ entries[0])[None]
    if entries.shape[1] > _LONG_ROW:
        return np.array([summation @ hour for hour in entries])
    return (summation @ entries.T).T

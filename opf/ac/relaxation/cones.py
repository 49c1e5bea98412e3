"""Like cones on affine expressions, in Clarabel's layout. Each kind is its own dual."""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from cases.arrays import Floats
from opf.model import Expression


@dataclass(frozen=True)
class Cones:
    """constant + matrix·x, cone after cone."""

    is_semidefinite: bool
    order: int
    """The length of each vector, or the side of each matrix."""
    matrix: sparse.csr_array
    """It has as many columns as it needs."""
    constant: Floats

    @staticmethod
    def second_order(sides: list[Expression]) -> "Cones":
        """For each item, the first side is at least the norm of the others."""
        order, count = len(sides), len(sides[0])
        first, *others = (
            side.sum(order * np.arange(count) + k, order * count) for k, side in enumerate(sides)
        )
        return Cones(False, order, *_affine(sum(others, first)))

    @staticmethod
    def semidefinite(triangles: Expression, order: int) -> "Cones":
        """Of each matrix's upper triangle, column by column."""
        weights = _triangle(order)[2]
        return Cones(True, order, *_affine(triangles * np.resize(weights, len(triangles))))

    def __len__(self) -> int:
        return len(self.constant)

    @property
    def for_clarabel(self) -> list[Any]:
        if self.is_semidefinite:
            return [clarabel.PSDTriangleConeT(self.order)] * (
                len(self) // len(_triangle(self.order)[2])
            )
        return [clarabel.SecondOrderConeT(self.order)] * (len(self) // self.order)

    def inside(self, z: Floats) -> Floats:
        """`z`, moved into the cones where it lies outside."""
        if not self.is_semidefinite:
            vectors = z.reshape(-1, self.order).copy()
            vectors[:, 0] = np.maximum(vectors[:, 0], np.linalg.norm(vectors[:, 1:], axis=1))
            return vectors.ravel()
        row, column, weights = _triangle(self.order)
        triangles = z.reshape(-1, len(weights))
        matrices = np.zeros((len(triangles), self.order, self.order))
        matrices[:, row, column] = triangles / weights
        lowest = np.linalg.eigvalsh(matrices, "U")[:, :1]
        return (triangles - np.minimum(lowest, 0) * (row == column)).ravel()


def _triangle(order: int) -> tuple[np.ndarray, np.ndarray, Floats]:
    column, row = np.tril_indices(order)
    return row, column, np.where(row == column, 1, np.sqrt(2))


def _affine(values: Expression) -> tuple[sparse.csr_array, Floats]:
    shape = len(values), values.column.max(initial=0) + 1
    matrix = sparse.csr_array((values.weight[0], (values.item, values.column)), shape)
    matrix.eliminate_zeros()
    return matrix, values.constant[0]

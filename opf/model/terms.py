"""Terms: the pieces that are summed into the objective and into the rows of every hour.

A term is a list of like items. Its one-dimensional fields are by item and hold in every hour; its
other fields are by (hour, item). Variables and rows are numbered within one hour.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cases.arrays import Bools, Floats, Ints

OBJECTIVE = -1
"""The row number that stands for the objective."""

NONE = np.zeros(0, dtype=np.int64)


class Sparsity(NamedTuple):
    """Where a term's numbers go. Places may repeat, and are then summed."""

    value_rows: Ints
    jacobian_rows: Ints
    jacobian_columns: Ints
    hessian_rows: Ints = NONE
    """Each pair of variables stands once, in either order."""
    hessian_columns: Ints = NONE


class Derivatives(NamedTuple):
    """Lists of (hour, entry) arrays that, side by side, follow the term's `Sparsity`."""

    values: list[Floats]
    jacobian: Callable[[], list[Floats]]
    hessian: Callable[[Floats], list[Floats]] = lambda weights: []
    """Given each row's (hour, row) weight, the second derivatives of the weighted sum."""


@dataclass(frozen=True)
class Term:
    rows: Ints

    def sparsity(self) -> Sparsity:
        raise NotImplementedError

    def at(self, x: Floats) -> Derivatives:
        """`x` is (hour, variable)."""
        raise NotImplementedError

    @property
    def hourly(self) -> list[np.ndarray]:
        return [a for a in vars(self).values() if isinstance(a, np.ndarray) and a.ndim > 1]

    def during(self, hours: Ints | slice) -> Self:
        return self._sliced(lambda a: a[hours] if a.ndim > 1 else a) if self.hourly else self

    def only(self, items: Bools) -> Self:
        return self._sliced(lambda a: a[:, items] if a.ndim > 1 else a[items])

    def _sliced(self, cut: Callable[[np.ndarray], np.ndarray]) -> Self:
        parts = vars(self).items()
        return type(self)(**{k: cut(v) if isinstance(v, np.ndarray) else v for k, v in parts})


@dataclass(frozen=True)
class Linear(Term):
    """weight·x"""

    columns: Ints
    weight: Floats

    def sparsity(self) -> Sparsity:
        return Sparsity(self.rows, self.rows, self.columns)

    def at(self, x: Floats) -> Derivatives:
        return Derivatives([self.weight * x.take(self.columns, axis=1)], lambda: [self.weight])


@dataclass(frozen=True)
class Polynomial(Term):
    """Σ_k coefficients[k]·x^k, with the power k as the last axis."""

    columns: Ints
    coefficients: Floats

    def sparsity(self) -> Sparsity:
        return Sparsity(self.rows, self.rows, self.columns, self.columns, self.columns)

    def at(self, x: Floats) -> Derivatives:
        x = x.take(self.columns, axis=1)
        half_curvature = self.coefficients[:, :, -1]
        slope = half_curvature * x + self.coefficients[:, :, -2]
        value = slope * x + self.coefficients[:, :, -3]
        slope = slope + half_curvature * x
        for power in reversed(range(self.coefficients.shape[2] - 3)):  # Horner's rule
            half_curvature = half_curvature * x + slope
            slope = slope * x + value
            value = value * x + self.coefficients[:, :, power]
        return Derivatives(
            [value],
            lambda: [slope],
            lambda weights: [2 * half_curvature * weights.take(self.rows, axis=1)],
        )


@dataclass(frozen=True)
class LowestLine(Term):
    """min_k (slopes[k]·x + intercepts[k]), with the line k as the last axis.

    Its kinks are concave, so a minimum never rests on one, and each line's own slope serves.
    """

    columns: Ints
    slopes: Floats
    intercepts: Floats

    def sparsity(self) -> Sparsity:
        return Sparsity(self.rows, self.rows, self.columns)

    def at(self, x: Floats) -> Derivatives:
        lines = self.slopes * x[:, self.columns, None] + self.intercepts
        lowest = lines.argmin(axis=2)[:, :, None]
        value, slope = (np.take_along_axis(a, lowest, 2)[:, :, 0] for a in (lines, self.slopes))
        return Derivatives([value], lambda: [slope])

"""Linear expressions of a model's variables, with one value for each (period, item):

    constant + Σ weight·x[period - lag, column]

They add, scale and index like NumPy arrays over the items. A factor or a summand may be a number,
one for each item, or one for each (period, item).
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cases.arrays import Bools, Floats, Ints


class Expression:
    """`item`, `column` and `lag` are by entry. `weight` is (period, entry) and `constant` is
    (period, item); either has a single row while it is alike in every period."""

    __array_ufunc__ = None  # so that array * expression is ours to compute

    def __init__(
        self, periods: int, item: Ints, column: Ints, lag: Ints, weight: Floats, constant: Floats
    ) -> None:
        self.periods, self.item, self.column, self.lag = periods, item, column, lag
        self.weight, self.constant = weight, constant

    @staticmethod
    def of(periods: int, constant: ArrayLike) -> "Expression":
        none, values = np.zeros(0, dtype=np.int64), np.array(constant, dtype=float, ndmin=2)
        return Expression(periods, none, none, none, np.zeros((1, 0)), values)

    def __len__(self) -> int:
        return self.constant.shape[1]

    def __add__(self, other: "Expression | ArrayLike") -> "Expression":
        if not isinstance(other, Expression):
            return self._with(self.weight, self.constant + np.asarray(other))
        if len(other) != len(self):
            raise ValueError(f"cannot add expressions of {len(self)} and {len(other)} items")
        rows = max(len(self.weight), len(other.weight))
        return Expression(
            self.periods,
            np.concatenate([self.item, other.item]),
            np.concatenate([self.column, other.column]),
            np.concatenate([self.lag, other.lag]),
            np.hstack([np.broadcast_to(e.weight, (rows, len(e.item))) for e in (self, other)]),
            self.constant + other.constant,
        )

    def __mul__(self, factor: ArrayLike) -> "Expression":
        factor = self._by_item(factor)
        return self._with(self.weight * factor[:, self.item], self.constant * factor)

    def __truediv__(self, divisor: ArrayLike) -> "Expression":
        divisor = self._by_item(divisor)
        return self._with(self.weight / divisor[:, self.item], self.constant / divisor)

    def __neg__(self) -> "Expression":
        return self._with(-self.weight, -self.constant)

    def __sub__(self, other: "Expression | ArrayLike") -> "Expression":
        return self + (-other if isinstance(other, Expression) else np.multiply(other, -1.0))

    def __rsub__(self, other: ArrayLike) -> "Expression":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def __getitem__(self, items: "int | slice | list[int] | Ints") -> "Expression":
        source = np.atleast_1d(np.arange(len(self))[items])
        return self._picked(source, np.arange(len(source)), self.constant[:, source])

    def sum(self, group: Ints | None = None, groups: int = 1) -> "Expression":
        """The sum over the items: of all, or of those in each of `groups`, such as the buses."""
        group = np.zeros(len(self), dtype=np.int64) if group is None else np.asarray(group)
        constant = _summed(self.constant, group, groups)
        entries = group[self.item], self.column, self.lag, self.weight
        return Expression(self.periods, *entries, constant)

    def combined(self, weights: sparse.sparray) -> "Expression":
        """A weighted sum of the items for each row of (new item, item) `weights`."""
        entries = weights.tocoo()
        return (self[entries.col] * entries.data).sum(entries.row, weights.shape[0])

    def before(self, lag: int = 1, first: ArrayLike = 0.0) -> "Expression":
        """The value `lag` periods earlier, and `first` where that is outside the horizon."""
        then = np.arange(self.periods) - lag
        inside = ((then >= 0) & (then < self.periods))[:, None]
        weight, constant = (
            np.where(inside, part.take(then, axis=0, mode="clip"), outside)
            for part, outside in ((self.weight, 0.0), (self.constant, first))
        )
        return Expression(self.periods, self.item, self.column, self.lag + lag, weight, constant)

    def at(self, x: Floats) -> Floats:
        """The (period, item) values at (period, column) `x`."""
        return self._total(self.weight * self._entries(x))

    def least(self, lower: Floats, upper: Floats) -> Floats:
        """The least values over the box of finite (period, column) bounds."""
        return self._total(np.minimum(*(self.weight * self._entries(x) for x in (lower, upper))))

    def fixed(self, columns: Bools, x: Floats) -> "Expression":
        """With these columns held at `x`, as part of the constant."""
        kept = ~columns[self.column]
        entries = self.item[kept], self.column[kept], self.lag[kept], self.weight[:, kept]
        return Expression(self.periods, *entries, self.at(x * columns))

    def _entries(self, x: Floats) -> Floats:
        if not self.lag.any():
            return x[:, self.column]
        return x[(np.arange(len(x))[:, None] - self.lag) % len(x), self.column]

    def _total(self, by_entry: Floats) -> Floats:
        return _summed(by_entry, self.item, len(self)) + self.constant

    def _by_item(self, values: ArrayLike) -> Floats:
        values = np.atleast_2d(np.asarray(values, dtype=float))
        return np.broadcast_to(values, (len(values), len(self)))

    def _with(self, weight: Floats, constant: Floats) -> "Expression":
        return Expression(self.periods, self.item, self.column, self.lag, weight, constant)

    def _picked(self, source: Ints, target: Ints, constant: Floats) -> "Expression":
        order, sizes = np.argsort(self.item, kind="stable"), np.bincount(self.item, None, len(self))
        count = sizes[source]
        skipped = np.cumsum(sizes)[source] - np.cumsum(count)
        entry = order[np.arange(count.sum()) + np.repeat(skipped, count)]
        entries = self.column[entry], self.lag[entry], self.weight[:, entry]
        return Expression(self.periods, np.repeat(target, count), *entries, constant)


def _summed(values: Floats, group: Ints, groups: int) -> Floats:
    places = groups * np.arange(len(values))[:, None] + group
    total = np.bincount(places.ravel(), values.ravel(), len(values) * groups)
    return total.reshape(len(values), groups).astype(float, copy=False)

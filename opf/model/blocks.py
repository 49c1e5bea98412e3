"""The handles that a model gives its elements: blocks of variables, and blocks of rows."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cases.arrays import Bools, Floats, Ints
from opf.model.expression import Expression
from opf.model.problem import Point

HORIZON = -1
"""The period of a row that sums over all of them."""


@dataclass(frozen=True)
class Label:
    """What a block means, so that a diagnosis or an explanation can name one of its members."""

    name: str
    """Such as `ramp up`. A block with no name is never shown."""
    item: str | np.ndarray
    """What each member belongs to, such as `gen`: one word, or one for each."""
    numbers: np.ndarray
    unit: str = "MW"
    advice: str = ""
    least: float = -np.inf
    """The lowest value that a user could give the limit."""

    def of(self, members: Ints) -> dict[str, np.ndarray]:
        """The columns `limit, item, id, unit` for some members."""
        parts = {"limit": self.name, "item": self.item, "id": self.numbers, "unit": self.unit}
        return {k: np.broadcast_to(v, len(self.numbers))[members] for k, v in parts.items()}


class Variables(Expression):
    """One for each (period, item). As an expression they are in the label's unit; `lower`, `upper`
    and `starts` are in the solver's, of which each is `scale` of those."""

    def __init__(
        self, label: Label, columns: Ints, scale: float, money: float, lower: Floats, upper: Floats
    ) -> None:
        items, ones = np.arange(len(columns)), np.ones((1, len(columns)))
        super().__init__(len(lower), items, columns, 0 * items, scale * ones, 0 * ones)
        self.label, self.columns, self.scale, self._money = label, columns, scale, money
        self.lower, self.upper = lower, upper
        self.starts: dict[str, Floats] = {}
        self.is_integer, self.is_priced = False, True
        self.switch = np.full(len(columns), -1)
        """The column that, at 0, holds each at 0; -1 for none."""
        self.kink_mw = np.full(len(columns), -np.inf)
        """Where finite, the variable is a further segment of the one before, from this output."""
        self.is_closed: Bools = np.zeros(len(columns), dtype=bool)
        """Held at 0 by something other than its bounds, so that raising those gains nothing."""
        self.is_last_resort = False
        """Nearly all rest at 0. A row that one of them eases can still be lazy."""

    def at(self, x: Floats) -> Floats:
        return self.scale * x[:, self.columns]

    def bound_prices(self, point: Point) -> tuple[Floats, Floats]:
        """Of the lower and the upper bounds, in money per hour for each unit."""
        per_unit = self._money / self.scale
        return per_unit * point.z_lower[:, self.columns], per_unit * point.z_upper[:, self.columns]


class Entries(NamedTuple):
    """`weight`·x[`period`, `column`] is part of `row`."""

    row: Ints
    period: Ints
    column: Ints
    weight: Floats


@dataclass(eq=False)
class Rows:
    """expression ≤ bound, or = bound, in the solver's units.

    Hourly rows are alike in every period, and `period` is None. The others are coupling rows, each
    of one period or of the horizon. A member of the label with no finite bound has no row.
    """

    label: Label
    expression: Expression
    """By member of the label. Its constant does not count: that is already in `bound`."""
    bound: Floats
    """(period, row) for hourly rows, else by row."""
    index: Ints
    """Among the model's hourly rows, or among its coupling rows."""
    member: Ints
    period: Ints | None
    scale: Floats
    """The label's units for each one of the row's; below zero for a lower limit."""
    price_scale: Floats
    is_equality: bool
    margin: Floats | float = np.inf
    """The AC solver may leave an hourly row out while it is this far inside its bound."""
    is_implied: Bools | bool = False
    """By member: other rows already see to it, so only a diagnosis needs it."""
    is_budget: bool = False
    """It caps the horizon's sum of variables that start at 0, so each period can have a share."""
    is_firm: bool = False
    """It defines something, so a diagnosis never lets it give way."""
    is_priced: bool = True
    """Whether it stays in commitment's pricing LP."""

    def __len__(self) -> int:
        return len(self.index)

    @property
    def is_lazy(self) -> bool:
        """Whether they are mostly slack, so that a solver does well to start without them."""
        return bool(np.isfinite(self.margin).any())

    def price(self, point: Point) -> Floats:
        """(period, member): what the objective falls by, per hour, when the limit is eased by one.

        For an equality, easing is raising its value. A row of the horizon has its price per unit
        and hour, such as per MWh, in every period.
        """
        price = np.zeros((len(point.x), len(self.label.numbers)))
        if self.period is None:
            price[:, self.member] = self.price_scale * point.y[:, self.index]
        else:
            periods = slice(None) if (self.period == HORIZON).any() else self.period
            price[periods, self.member] = self.price_scale * point.y_coupling[self.index]
        return price if self.is_equality else np.maximum(price, 0)

    def only(self, kept: Bools) -> "Rows":
        """Some of these hourly rows."""
        by_row = {n: getattr(self, n)[kept] for n in ("index", "member", "scale", "price_scale")}
        return replace(self, bound=self.bound[:, kept], **by_row)

    def entries(self, columns: int) -> Entries:
        """With the rows counted within the block, and hourly ones period by period."""
        terms, periods = self.expression, self.expression.periods
        row = np.full((periods, len(terms)), -1)
        if self.period is None:
            row[:, self.member] = np.arange(periods * len(self)).reshape(periods, -1)
        else:
            during = slice(None) if (self.period == HORIZON).any() else self.period
            row[during, self.member] = np.arange(len(self))
        weight = np.broadcast_to(terms.weight, (periods, len(terms.item)))
        period, entry = np.nonzero((row[:, terms.item] >= 0) & (weight != 0))
        place = (period - terms.lag[entry]) * columns + terms.column[entry]
        shape = periods * len(self) if self.period is None else len(self), periods * columns
        merged = sparse.csr_array(
            (weight[period, entry], (row[period, terms.item[entry]], place)), shape
        )
        merged.eliminate_zeros()
        rows = np.repeat(np.arange(shape[0]), np.diff(merged.indptr))
        period, column = np.divmod(merged.indices.astype(np.int64), columns)
        return Entries(rows, period, column, merged.data)

"""A model under construction: the blocks of variables, rows and costs that its elements add.

Elements speak in MW, degrees and money per hour. This is the one place that converts to the
solver's units, in which power is a multiple of `mva` and a price a multiple of `price`.
"""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from cases.arrays import Bools, Floats, Ints
from opf.model.blocks import HORIZON, Label, Rows, Variables
from opf.model.expression import Expression
from opf.model.problem import Coupling, Problem
from opf.model.terms import NONE, OBJECTIVE, Linear, Polynomial, Term

STARTS = ("smooth", "case", "flat")
Per = Literal["hour", "horizon"]


class Model:
    def __init__(self, periods: int, step_hours: float, mva: float = 1, price: float = 1) -> None:
        self.periods, self.step_hours, self.mva, self.price = periods, step_hours, mva, price
        self.money = mva * price
        """The objective's unit, per hour."""
        self.blocks: list[Variables] = []
        self.bound_labels: list[tuple[Ints, Label, Label]] = []
        """Columns, with what their lower and their upper bounds are called."""
        self.rows: list[Rows] = []
        self.terms: list[Term] = []
        self.costs: dict[str, Expression] = {}
        """The parts of the objective that `cost` added, in money per hour."""
        self.columns = self.hourly_rows = self.coupling_rows = 0
        self._units = dict.fromkeys(("MW", "MVAr", "MVA", "MWh"), mva)
        self._units |= {"degrees": np.degrees(1), "money": self.money}

    def variables(
        self,
        label: Label,
        lower: ArrayLike,
        upper: ArrayLike,
        start: ArrayLike = 0.0,
        **starts: ArrayLike,
    ) -> Variables:
        """One for each member of `label` in every period. `starts` are for the other `STARTS`."""
        count, scale = len(label.numbers), self._units.get(label.unit, 1.0)

        def hourly(values: ArrayLike) -> Floats:
            return np.broadcast_to(np.divide(values, scale), (self.periods, count))

        columns = self.columns + np.arange(count)
        block = Variables(label, columns, scale, self.money, hourly(lower), hourly(upper))
        block.starts = {name: hourly(starts.get(name, start)) for name in STARTS}
        self.blocks.append(block)
        if name := label.name:  # PMIN and PMAX, as in a case; otherwise in plain words
            sides = ("{}MIN", "{}MAX") if name.isupper() else ("lowest {}", "highest {}")
            low, high = (replace(label, name=side.format(name)) for side in sides)
            self.bound_labels.append((columns, low, high))
        self.columns += count
        return block

    def decisions(
        self, label: Label, lower: ArrayLike, upper: ArrayLike, is_integer: bool = False
    ) -> Variables:
        """Variables that commitment chooses, and that stay fixed when the schedule is priced."""
        block = self.variables(label, lower, upper)
        block.is_integer, block.is_priced = is_integer, False
        return block

    def at_most(
        self, label: Label, value: Expression, limit: ArrayLike, per: Per = "hour", **options: Any
    ) -> Rows:
        """In every period or, with `per` "horizon", for Σ_t value·Δt. See `Rows` for `options`."""
        return self._linear_rows(label, value, limit, per, 1, False, **options)

    def at_least(
        self, label: Label, value: Expression, limit: ArrayLike, per: Per = "hour", **options: Any
    ) -> Rows:
        return self._linear_rows(label, value, limit, per, -1, False, **options)

    def equal(
        self, label: Label, value: Expression, target: ArrayLike, per: Per = "hour", **options: Any
    ) -> Rows:
        return self._linear_rows(label, value, target, per, 1, True, **options)

    def cost(self, part: str, per_hour: Expression) -> None:
        """Add the items' sum to the objective, as this one of the summary's `parts`."""
        total = _within_periods(per_hour).sum()
        self.costs[part] = self.costs[part] + total if part in self.costs else total

    def curve(self, block: Variables, coefficients: Floats) -> None:
        """Add (period, item, power) polynomials to the objective. Their element reports them."""
        scaled = coefficients * block.scale ** np.arange(coefficients.shape[-1]) / self.money
        self.add(Polynomial(np.full(len(block), OBJECTIVE), block.columns, scaled))

    def open_rows(self, label: Label, bound: ArrayLike, is_equality: bool, **options: Any) -> Rows:
        """Hourly rows for nonlinear `Term`s to fill, which work in the solver's units."""
        empty = Expression.of(self.periods, np.zeros(len(label.numbers)))
        scale = self._units.get(label.unit, 1.0)
        return self._linear_rows(label, empty, bound, "hour", 1, is_equality, scale, **options)

    def add(self, term: Term) -> None:
        if len(term.rows):
            self.terms.append(term)

    def squares(self, rows: Rows, columns: Ints, weight: ArrayLike) -> None:
        coefficients = np.zeros((self.periods, len(columns), 3))
        coefficients[:, :, 2] = weight
        self.add(Polynomial(rows.index, columns, coefficients))

    def extend(self, rows: Rows, more: Expression) -> None:
        """Add to the left side of hourly rows, of which every member has one."""
        more = _within_periods(more) / rows.scale
        rows.expression, rows.bound = rows.expression + more, rows.bound - more.constant

    def by_column(self, attribute: str) -> np.ndarray:
        """An attribute of the `Variables` that holds in every period, for every column."""
        return np.concatenate([np.broadcast_to(getattr(b, attribute), len(b)) for b in self.blocks])

    def problem(self) -> Problem:
        """The model for a nonlinear solver."""
        hourly = [rows for rows in self.rows if rows.period is None]
        lower, upper = (np.hstack([getattr(b, s) for b in self.blocks]) for s in ("lower", "upper"))
        starts = {name: np.hstack([b.starts[name] for b in self.blocks]) for name in STARTS}

        def by_row(blocks: list[Rows], attribute: str, kind: type) -> np.ndarray:
            parts = [np.broadcast_to(getattr(rows, attribute), len(rows)) for rows in blocks]
            return np.concatenate([np.zeros(0, kind), *parts])

        coupled = [rows for rows in self.rows if rows.period is not None and len(rows)]
        entries = [(NONE, NONE, NONE, np.zeros(0))]
        for rows in coupled:
            row, period, column, weight = rows.entries(self.columns)
            entries.append((rows.index[row], period, column, weight))
        coupling = Coupling(
            *map(np.concatenate, zip(*entries)),
            bound=by_row(coupled, "bound", float),  # type: ignore[misc]
            is_equality=by_row(coupled, "is_equality", bool),
            is_budget=by_row(coupled, "is_budget", bool),
            active=np.ones(self.coupling_rows, dtype=bool),
        )
        return Problem(
            terms=(self._linear_term(hourly), *self.terms),
            x_lower=lower,
            x_upper=upper,
            starts={name: np.clip(x, lower, upper) for name, x in starts.items()},
            bound=np.hstack([np.broadcast_to(r.bound, (self.periods, len(r))) for r in hourly]),
            is_equality=by_row(hourly, "is_equality", bool),
            is_firm=by_row(hourly, "is_firm", bool),
            margin=by_row(hourly, "margin", float),
            monitored=np.ones(self.hourly_rows, dtype=bool),
            coupling=coupling,
        )

    def _linear_term(self, hourly: list[Rows]) -> Linear:
        parts = [(rows.index, rows.expression[rows.member]) for rows in hourly if len(rows)]
        parts += [(np.array([OBJECTIVE]), cost / self.money) for cost in self.costs.values()]
        return Linear(
            np.concatenate([index[terms.item] for index, terms in parts]),
            np.concatenate([terms.column for _, terms in parts]),
            np.hstack([np.broadcast_to(e.weight, (self.periods, len(e.item))) for _, e in parts]),
        )

    def _linear_rows(
        self,
        label: Label,
        value: Expression,
        limit: ArrayLike,
        per: Per,
        sign: int,
        is_equality: bool,
        scale: float | None = None,
        **options: Any,
    ) -> Rows:
        count = len(value)
        if count != len(label.numbers):
            raise ValueError(f"{label.name}: {count} values for {len(label.numbers)} numbers")
        size = self._largest_weights(value) if scale is None else np.full(count, scale)
        value, hours = value / (sign * size), self.step_hours if per == "horizon" else 1.0
        bound = np.asarray(limit, dtype=float) / (sign * size * hours)
        period: Ints | None = None
        if per == "horizon":
            bound = bound - np.broadcast_to(value.constant, (self.periods, count)).sum(axis=0)
            member = np.flatnonzero(np.isfinite(bound))
            period, bound = np.full(len(member), HORIZON), bound[member]
        else:
            bound = bound - value.constant
            stated: Bools = np.isfinite(bound)
            if value.lag.any() or (stated != stated[0]).any():
                period, member = np.nonzero(np.broadcast_to(stated, (self.periods, count)))
                bound = bound[period % len(bound), member]
            else:
                member = np.flatnonzero(stated[0])
                bound = bound[:, member]
        if period is None:
            index, self.hourly_rows = self.hourly_rows, self.hourly_rows + len(member)
        else:
            index, self.coupling_rows = self.coupling_rows, self.coupling_rows + len(member)
        scales = sign * hours * size[member], self.money / size[member]
        places = index + np.arange(len(member)), member, period
        self.rows.append(Rows(label, value, bound, *places, *scales, is_equality, **options))
        return self.rows[-1]

    def _largest_weights(self, value: Expression) -> Floats:
        """Rows are divided by these, so that their multipliers are of the size of prices."""
        largest = np.zeros(len(value))
        if len(value.item):
            sizes = np.abs(value.weight).max(axis=0) * self.by_column("is_priced")[value.column]
            np.maximum.at(largest, value.item, sizes)
        return np.where(largest > 0, largest, 1.0)


def _within_periods(value: Expression) -> Expression:
    if value.lag.any():
        raise ValueError(
            "only a row may use `before`: give a cost or an injection its own variable"
        )
    return value

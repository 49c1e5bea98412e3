"""Collects the elements' variables, rows, terms and links into a `Problem`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cases.arrays import Floats, Ints
from opf.nlp.problem import Links, Problem
from opf.nlp.terms import NONE, OBJECTIVE, Linear, Polynomial, Term

STARTS = ("smooth", "case", "flat")


@dataclass(frozen=True)
class Label:
    """What a block of rows, links or bounds means, so that a diagnosis can name one of them."""

    limit: str
    item: str
    numbers: Ints
    unit: str = "MW"
    scale: float = 1.0
    """Units for each one of the row's own."""
    advice: str = ""


class Builder:
    def __init__(self, hours: int) -> None:
        self.hours = hours
        self.row_labels: list[tuple[Ints, Label]] = []
        self.link_labels: list[tuple[Ints, Label]] = []
        self.bound_labels: list[tuple[Ints, Label, Label]] = []
        self._terms: list[Term] = []
        self._lower = self._upper = self._bound = np.zeros((hours, 0))
        self._starts = dict.fromkeys(STARTS, self._lower)
        self._is_equality, self._margin = NONE > 0, np.zeros(0)
        self._linear = [(NONE, NONE, np.zeros((hours, 0)))]
        self._link_entries = [(NONE, NONE, NONE, np.zeros(0))]
        self._link_upper, self._is_budget = np.zeros(0), NONE > 0

    def variables(
        self, count: int, lower: ArrayLike, upper: ArrayLike, start: ArrayLike, **other: ArrayLike
    ) -> Ints:
        """Add variables to every hour. `other` gives their value in the other `STARTS`."""
        first = self._lower.shape[1]
        self._lower = np.hstack([self._lower, self._hourly(lower, count)])
        self._upper = np.hstack([self._upper, self._hourly(upper, count)])
        for name, so_far in self._starts.items():
            self._starts[name] = np.hstack([so_far, self._hourly(other.get(name, start), count)])
        return first + np.arange(count)

    def restrict(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        self._lower[:, columns] = np.maximum(self._lower[:, columns], lower)
        self._upper[:, columns] = np.minimum(self._upper[:, columns], upper)

    def equalities(self, label: Label, value: ArrayLike) -> Ints:
        return self._rows(label, value, True, np.inf)

    def limits(self, label: Label, upper: ArrayLike, margin: ArrayLike = np.inf) -> Ints:
        """Rows that stay at or below `upper`. A solver may skip one while it is `margin` inside."""
        return self._rows(label, upper, False, margin)

    def add(self, term: Term) -> None:
        if len(term.rows):
            self._terms.append(term)

    def linear(self, rows: Ints | int, columns: Ints, weight: ArrayLike) -> None:
        count = len(columns)
        self._linear.append((np.broadcast_to(rows, count), columns, self._hourly(weight, count)))

    def squares(self, rows: Ints, columns: Ints, weight: ArrayLike) -> None:
        coefficients = np.zeros((self.hours, len(columns), 3))
        coefficients[:, :, 2] = weight
        self.add(Polynomial(rows, columns, coefficients))

    def cost(self, columns: Ints, coefficients: Floats) -> None:
        """Add (hour, variable, power) polynomials to the objective."""
        self.add(Polynomial(np.full(len(columns), OBJECTIVE), columns, coefficients))

    def links(self, label: Label, upper: Floats, budget: bool = False) -> Ints:
        links = len(self._link_upper) + np.arange(len(upper))
        self._link_upper = np.append(self._link_upper, upper)
        self._is_budget = np.append(self._is_budget, np.full(len(upper), budget))
        self.link_labels.append((links, label))
        return links

    def link(self, links: Ints, hours: Ints, columns: Ints, weight: float) -> None:
        """Add weight·x[hour, column] to each link; the three arrays broadcast."""
        entries = np.broadcast_arrays(links, hours, columns, weight)
        self._link_entries.append(tuple(part.ravel() for part in entries))  # type: ignore[arg-type]

    def problem(self) -> Problem:
        linear = Linear(*(np.concatenate(part, axis=-1) for part in zip(*self._linear)))
        row, hour, column, weight = map(np.concatenate, zip(*self._link_entries))
        every_link = np.ones(len(self._link_upper), dtype=bool)
        return Problem(
            terms=(linear, *self._terms),
            x_lower=self._lower,
            x_upper=self._upper,
            starts={n: np.clip(x, self._lower, self._upper) for n, x in self._starts.items()},
            bound=self._bound,
            is_equality=self._is_equality,
            margin=self._margin,
            watched=np.ones(len(self._margin), dtype=bool),
            links=Links(row, hour, column, weight, self._link_upper, self._is_budget, every_link),
        )

    def _rows(self, label: Label, bound: ArrayLike, equality: bool, margin: ArrayLike) -> Ints:
        count = len(label.numbers)
        rows = len(self._margin) + np.arange(count)
        self._bound = np.hstack([self._bound, self._hourly(bound, count)])
        self._is_equality = np.append(self._is_equality, np.full(count, equality))
        self._margin = np.append(self._margin, np.broadcast_to(margin, count))
        self.row_labels.append((rows, label))
        return rows

    def _hourly(self, values: ArrayLike, count: int) -> Floats:
        return np.broadcast_to(np.asarray(values, dtype=float), (self.hours, count))

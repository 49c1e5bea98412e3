"""A multi-period problem, and its parts.

    minimise   Σ_t f_t(x_t)
    such that  c_t(x_t) = bound_t, or ≤ bound_t      the rows, alike in every hour      (y)
               A·x = bound, or ≤ bound               the coupling rows, across hours    (y_coupling)
               x_lower ≤ x ≤ x_upper                                          (z_lower, z_upper)

The Lagrangian is f + y·(c - bound) + …, so a multiplier is what the objective falls by when its
bound rises by one.
"""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from hashlib import sha1

import numpy as np

from cases.arrays import Bools, Floats, Ints
from opf.model.pattern import Pattern
from opf.model.terms import Term


@dataclass(frozen=True)
class Point:
    """Variables and multipliers by (hour, item), for all rows, monitored or not."""

    x: Floats
    y: Floats
    z_lower: Floats
    z_upper: Floats
    unique: Bools
    """By (hour, row): whether the optimality conditions pin that multiplier down."""
    y_coupling: Floats

    def during(self, hours: Ints) -> "Point":
        *hourly, y_coupling = (getattr(self, f.name) for f in fields(self))
        return Point(*(part[hours] for part in hourly), y_coupling.copy())  # type: ignore[call-arg]

    def toward(self, other: "Point", share: float) -> "Point":
        """A start at this share of the way."""
        names = ("x", "y", "z_lower", "z_upper", "y_coupling")
        own, far = vars(self), vars(other)
        return replace(self, **{k: own[k] + share * (far[k] - own[k]) for k in names})

    def put(self, hours: Ints, part: "Point") -> None:
        """Overwrite these hours. The coupling rows' multipliers are the caller's to set."""
        for f in fields(self)[:-1]:
            getattr(self, f.name)[hours] = getattr(part, f.name)


@dataclass(frozen=True)
class Coupling:
    """Linear rows across hours, as entries: `weight`·x[`hour`, `column`] is part of `row`."""

    row: Ints
    hour: Ints
    column: Ints
    weight: Floats
    bound: Floats
    is_equality: Bools
    is_budget: Bools
    """A budget caps a sum of non-negative variables, so it still means something for part of the
    horizon. Any other row needs all of its hours."""
    active: Bools
    """The rows that the problem enforces."""

    def excess(self, x: Floats) -> Floats:
        products = self.weight * x[self.hour, self.column]
        return np.bincount(self.row, products, len(self.bound)) - self.bound

    def violation(self, x: Floats) -> Floats:
        """The excess, on whichever side of an equality it lies."""
        excess = self.excess(x)
        return np.where(self.is_equality, np.abs(excess), excess)

    def pull(self, point: Point) -> Floats:
        """(hour, variable): the active rows' part in the Lagrangian's gradient."""
        pull, prices = np.zeros(point.x.shape), self.active * point.y_coupling
        np.add.at(pull, (self.hour, self.column), self.weight * prices[self.row])
        return pull

    def has_matrix_of(self, other: "Coupling") -> bool:
        parts = ("active", "row", "hour", "column", "weight")
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in parts)

    def last_hours(self) -> Ints:
        last = np.zeros(len(self.bound), dtype=np.int64)
        np.maximum.at(last, self.row, self.hour)
        return last

    def during(self, hours: Ints, periods: int, budget_share: float) -> "Coupling":
        position = np.full(periods, -1)
        position[hours] = np.arange(len(hours))
        inside = position[self.hour] >= 0
        whole = np.bincount(self.row[~inside], minlength=len(self.bound)) == 0
        return Coupling(
            self.row[inside],
            position[self.hour[inside]],
            self.column[inside],
            self.weight[inside],
            np.where(self.is_budget, budget_share * self.bound, self.bound),
            self.is_equality,
            self.is_budget,
            self.active & (whole | self.is_budget),
        )

    def entries(self, variables: int) -> tuple[Ints, Ints, Floats]:
        """The active rows in order, numbered among themselves, on all hours end to end."""
        kept = np.flatnonzero(self.active[self.row])
        columns = self.hour[kept] * variables + self.column[kept]
        order = np.lexsort((columns, self.row[kept]))
        rows = (np.cumsum(self.active) - 1)[self.row[kept]]
        return rows[order], columns[order], self.weight[kept][order]


@dataclass(frozen=True)
class Problem:
    terms: tuple[Term, ...]
    x_lower: Floats
    """(hour, variable), as are `x_upper` and the starts."""
    x_upper: Floats
    starts: dict[str, Floats]
    """Starting points by name, the most promising first."""
    bound: Floats
    """(hour, row)"""
    is_equality: Bools
    is_firm: Bools
    """The rows that never give way in the elastic problem."""
    margin: Floats
    """A row may be left out while it is this far inside its bound; infinite if it never may."""
    monitored: Bools
    """The rows that the problem enforces."""
    coupling: Coupling
    _shared: dict[str, Pattern] = field(default_factory=dict, repr=False)
    """Holds the pattern for all parts that monitor the same rows."""

    @property
    def hours(self) -> int:
        return len(self.x_lower)

    @property
    def variables(self) -> int:
        return self.x_lower.shape[1]

    @cached_property
    def rows(self) -> Ints:
        return np.flatnonzero(self.monitored)

    @property
    def pattern(self) -> Pattern:
        if not self._shared:
            self._shared[""] = Pattern(self.terms, self.variables, self.rows, len(self.monitored))
        return self._shared[""]

    def during(self, hours: Ints, budget_share: float = 1.0) -> "Problem":
        """These hours alone, with this share of each budget, and the coupling rows within them."""
        return replace(
            self,
            terms=tuple(term.during(hours) for term in self.terms),
            x_lower=self.x_lower[hours],
            x_upper=self.x_upper[hours],
            starts={name: start[hours] for name, start in self.starts.items()},
            bound=self.bound[hours],
            coupling=self.coupling.during(hours, self.hours, budget_share),
        )

    def monitoring(self, rows: Bools) -> "Problem":
        """The relaxation that enforces only these rows."""
        kept = np.append(rows, True)  # the objective, as row -1
        items = [(term, kept[term.rows]) for term in self.terms]
        terms = tuple(term if keep.all() else term.only(keep) for term, keep in items if keep.any())
        return replace(self, terms=terms, monitored=rows, _shared={})

    def coupled_by(self, coupling: Bools) -> "Problem":
        """The relaxation that enforces only these coupling."""
        return replace(
            self, coupling=replace(self.coupling, active=self.coupling.active & coupling)
        )

    def uncoupled(self) -> "Problem":
        """The relaxation without coupling rows. Their multipliers keep their places."""
        whole = self.coupling
        entries = {name: getattr(whole, name)[:0] for name in ("row", "hour", "column", "weight")}
        return replace(self, coupling=replace(whole, active=whole.active & False, **entries))

    def first_alike(self) -> Ints:
        """For each hour, the first one that has the same numbers, in its budgets too."""
        if self.hours == 1:
            return np.arange(1)
        coupling = self.coupling
        own = np.flatnonzero(coupling.is_budget[coupling.row])
        places, place = np.unique(
            coupling.row[own] * self.variables + coupling.column[own], return_inverse=True
        )
        draws = np.zeros((self.hours, len(places)))
        np.add.at(draws, (coupling.hour[own], place), coupling.weight[own])
        numbers = [self.x_lower, self.x_upper, self.bound, draws]
        numbers += [part for term in self.terms for part in term.hourly]
        first: dict[bytes, int] = {}
        keys = (
            sha1(b"".join(a[t].tobytes() for a in numbers), usedforsecurity=False)
            for t in range(self.hours)
        )
        return np.array([first.setdefault(key.digest(), t) for t, key in enumerate(keys)])

    def blank_point(self, x: Floats) -> Point:
        y, unique = np.zeros(self.bound.shape), np.ones(self.bound.shape, dtype=bool)
        return Point(x, y, *np.zeros((2, *x.shape)), unique, np.zeros(len(self.coupling.bound)))  # type: ignore[call-arg]

"""What the elements share: the study, the problem being built, and the per-unit system."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from cases.arrays import Floats, Ints
from cases.study import Study
from opf.nlp.builder import Builder
from opf.nlp.problem import Point


class Market:
    """Power is in units of `mva` and prices in units of `price`, so multipliers lie near 1."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.model = Builder(study.periods)
        self.mva = study.network.base_mva
        self.price = study.generators.typical_price
        self.money = self.mva * self.price
        """The objective's unit, per hour."""

    def per_unit_curve(self, coefficients: Floats) -> Floats:
        """A polynomial cost of MW, as the objective's cost of per-unit power."""
        return coefficients * self.mva ** np.arange(coefficients.shape[-1]) / self.money

    @property
    def generator_numbers(self) -> Ints:
        """Each unit's row in the case, from 1; a DC line's terminals have that line's row."""
        generators = self.study.generators
        lines = generators.dc_lines.rows
        return np.r_[generators.rows, lines, lines] + 1


@dataclass
class Outcome:
    """Where the elements write their results, in the user's units."""

    columns: dict[str, dict[str, np.ndarray]] = field(default_factory=lambda: defaultdict(dict))
    """(period, item) arrays by table and column."""
    summary: dict[str, object] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add(self, table: str, column: str, values: Floats) -> None:
        self.columns[table][column] = self.columns[table].get(column, 0.0) + values


class Element(Protocol):
    def report(self, point: Point, outcome: Outcome) -> None: ...


def spread(values: Floats, items: Ints, count: int) -> Floats:
    """(period, `count`) with `values` at `items`, and zero elsewhere."""
    full = np.zeros((len(values), count))
    full[:, items] = values
    return full

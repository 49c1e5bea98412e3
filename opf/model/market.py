"""A market under construction, as its elements see it, and where they write their results."""

from collections import defaultdict
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from cases.arrays import Floats, Ints
from cases.results import tables
from cases.study import Study
from opf.model.blocks import Label, Rows
from opf.model.builder import Model
from opf.model.expression import Expression
from opf.model.problem import Point


class Outcome:
    """The elements' results, in the user's units."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.columns: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
        """(period, item) arrays for `buses`, `generators`, `branches` and `bids`."""
        self.tables: dict[str, pd.DataFrame] = {}
        """Any further tables."""
        self.parts: dict[str, float] = {}
        self.summary: dict[str, object] = {}
        self.notes: list[str] = []

    def add(self, table: str, column: str, values: Floats, items: Ints | None = None) -> None:
        """Add to a column: for all of the table's items, or for these."""
        study, columns = self.study, self.columns[table]
        if items is not None:
            owner = study.network if table in ("buses", "branches") else study
            given, values = values, np.zeros((study.periods, len(getattr(owner, table))))
            np.add.at(values.T, items, given.T)
        columns[column] = columns[column] + values if column in columns else values

    def result_tables(self) -> dict[str, pd.DataFrame]:
        study, columns = self.study, self.columns
        return {
            "buses": tables.bus_table(study, **columns["buses"]),
            **tables.generator_tables(study, **columns["generators"]),
            "branches": tables.branch_table(study, **columns["branches"]),
            "bids": tables.bid_table(study, **columns["bids"]),
            **self.tables,
        }

    def of_hours(self, hours: Ints) -> dict[str, pd.DataFrame]:
        """What is kept of a run that stopped with only these hours solved."""
        found = self.result_tables()
        return {
            f"finished_{name}": found[name][found[name]["hour"].isin(hours + 1)]
            for name in ("buses", "generators", "branches")
        }

    def overload_mva(self) -> Floats:
        """By period: all that is paid for, before and after outages."""
        total = np.zeros(self.study.periods)
        if "overload_mva" in self.columns["branches"]:
            total += self.columns["branches"]["overload_mva"].sum(axis=1)
        if (after := self.tables.get("security")) is not None:
            total += np.bincount(after["hour"] - 1, after["overload_mw"], len(total))
        return total

    def totals(self) -> dict[str, Any]:
        return tables.market_totals(self.study, self.columns, self.parts) | self.summary


class Element(Protocol):
    def report(self, point: Point, outcome: Outcome) -> None: ...


class NetworkModel(Protocol):
    """All that an element may ask of the network. Buses and branches are counted from 0."""

    def inject(self, bus: Ints, p_mw: Expression, q_mvar: Expression | None = None) -> None:
        """Feed each item into its bus. A network without reactive power passes over `q_mvar`."""

    def flow(self, branches: Ints) -> Expression:
        """The MW that enter each of these branches at its from end."""

    def limit_flows(
        self, label: Label, weights: csr_array, rest: Expression, limit_mw: Floats, near_mw: Floats
    ) -> Rows:
        """Hourly rows, (row, branch) weights·flow + rest ≤ limit_mw, of which there may be
        thousands. One with more room than `near_mw` costs a solver nothing."""


class Dispatch:
    """The generators' real output `p`, in MW: floor_mw·on + `above_floor`.

    Where units are committed, the floor is PMIN, and `above_floor` is at most span_mw·free.
    Elsewhere `on` and `free` are 1, even under a schedule, whose limits and costs do that work.
    """

    def __init__(self, study: Study, p: Expression) -> None:
        shape = study.generators.p_min_mw.shape
        self.p = self.above_floor = p
        self.floor_mw: Floats = np.broadcast_to(0.0, shape)
        self.span_mw: Floats = np.broadcast_to(np.inf, shape)
        self.free = Expression.of(study.periods, np.ones(len(p)))
        self.initial_mw = study.units.initial_mw
        self.on: Expression = self.free

    def ease_pmax(self, mw: Floats) -> None:
        """Raise each (period, unit) bound on P, where a row has taken over from it. The two would
        share one multiplier, which is then not unique."""


AnElement = TypeVar("AnElement", bound=Element)


class Market:
    """A subclass chooses the network and the dispatch, and adds the elements."""

    network: NetworkModel
    dispatch: Dispatch

    def __init__(self, study: Study, mva: float = 1.0, price: float = 1.0) -> None:
        self.study, self.model = study, Model(study.periods, study.step_hours, mva, price)
        self.elements: list[Element] = []

    def add(self, element: AnElement) -> AnElement:
        self.elements.append(element)
        return element

    def element(self, kind: type[AnElement]) -> AnElement:
        return next(each for each in self.elements if isinstance(each, kind))

    def units(
        self, name: str, units: Ints | slice = slice(None), unit: str = "MW", **more: Any
    ) -> Label:
        """A label for some generators, by their rows in the case; a terminal has its line's."""
        generators = self.study.generators
        numbers = np.r_[generators.rows, np.tile(generators.dc_lines.rows, 2)] + 1
        item = np.where(generators.is_terminal, "dcline", "gen")
        return Label(name, item[units], numbers[units], unit, **more)

    def outcome(self, point: Point) -> Outcome:
        outcome = Outcome(self.study)
        for element in self.elements:
            element.report(point, outcome)
        for part, cost in self.model.costs.items():
            outcome.parts.setdefault(part, self.study.step_hours * float(cost.at(point.x).sum()))
        return outcome

"""A result's columns as (period, item) arrays, and the scales that residuals are judged on."""

import numpy as np

from analysis.checks.elements import Elements
from cases.arrays import Floats
from cases.results.result import Result
from cases.results.tables import hourly
from cases.study import Study

# Ten times the solvers' own limits: the check recomputes everything by another route.
FEASIBILITY, STATIONARITY, COMPLEMENTARITY = 1e-5, 1e-5, 1e-6


class Tables:
    def __init__(self, study: Study, result: Result) -> None:
        self.study, self._tables = study, result.tables
        self.elements = Elements(study, result.tables)
        self.mva = study.network.base_mva
        self.is_ac = result.summary["model"] == "ac"
        # An altered price must not be able to loosen the test of itself, so a quantile it is.
        prices = np.nan_to_num(np.abs(self("buses", "lmp_p")), posinf=0)
        self.price = max(study.generators.typical_price, np.quantile(prices, 0.5, axis=1).max())

    def __call__(self, table: str, column: str) -> Floats:
        return hourly(self.study, self._tables, table, column)

    def optional(self, table: str, column: str) -> Floats:
        """A multiplier that is left out is zero."""
        if column in self._tables[table]:
            return self(table, column)
        return np.zeros(self(table, "hour").shape)


class Limits:
    """Gathers limits of the form excess ≤ 0, each with its multiplier, and keeps the worst.

    Excess is in per unit, and a multiplier is in units of the price level.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.excess, self.slack_price = np.zeros((2, *shape))

    def add(self, excess: Floats, multiplier: Floats) -> None:
        self.excess = np.maximum(self.excess, excess)
        priced_slack = np.abs(np.maximum(excess, -1e20) * multiplier)
        self.slack_price = np.maximum(self.slack_price, np.maximum(priced_slack, -multiplier))

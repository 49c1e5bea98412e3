"""One scheme's tables as arrays, and the two kinds of condition on them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from analysis.checks.condition import Condition
from cases.arrays import Floats
from cases.results.result import Result
from cases.study.feeder.network import PHASES
from cases.study.feeder.study import FeederStudy, Tariff

TOLERANCE_KW = 1e-5
MONEY_TOLERANCE = 1e-6  # of the objective, or of 1 if that is more


def worst_kw(condition: str, off_kw: Floats, item: str, labels: Sequence[Any]) -> Condition:
    """The largest of (item, interval) residuals. One below zero holds; NaN never does."""
    off_kw = np.where(np.isnan(off_kw), np.inf, off_kw)
    k, t = np.unravel_index(np.argmax(off_kw), off_kw.shape)
    where = f"interval {t + 1}, {item} {labels[int(k)]}"
    return Condition(condition, max(0.0, float(off_kw[k, t])), TOLERANCE_KW, where)


def money(condition: str, off: Any, total: float, where: str = "") -> Condition:
    residual = float(np.nan_to_num(np.abs(off), nan=np.inf, posinf=np.inf).max())
    return Condition(condition, residual, MONEY_TOLERANCE * max(abs(total), 1), where)


class Scheme:
    def __init__(self, study: FeederStudy, result: Result, tariff: Tariff) -> None:
        self.study, self.feeder, self.tariff = study, study.feeder, tariff
        self.tables = {
            name: table[table["scheme"] == tariff.name] for name, table in result.tables.items()
        }
        self.intervals = study.baseline_kw.shape[1]
        self.names = self.feeder.column("name").tolist()
        self.kind = self.feeder.column("kind")[:, None]
        self.phases = [x for x, live in zip(PHASES, self.feeder.energized) if live]
        columns = ["kw", "baseline_kw", "shed_kw", "moved_out_kw", "moved_in_kw"]
        grids = self.grids("schedule", {"device": self.names}, columns)
        self.kw, self.baseline_kw, self.shed_kw, self.out_kw, self.in_kw = grids
        self.draw_kw = np.zeros((3, self.intervals))
        self.draw_kw[self.feeder.energized] = self.grids("substation", {"phase": self.phases})[0]

    def grids(self, name: str, keys: dict[str, Any], columns: Sequence[str] = ("kw",)) -> Floats:
        """(column, item, interval), and NaN throughout unless each has exactly one row."""
        table, items = self.tables[name], pd.MultiIndex.from_arrays(list(keys.values()))
        item = items.get_indexer(pd.MultiIndex.from_frame(table[list(keys)]))
        interval = pd.Index(np.arange(self.intervals) + 1).get_indexer(table["interval"])
        grids = np.full((len(columns), len(items), self.intervals), np.nan)
        if len(table) == grids[0].size and min(item.min(), interval.min()) >= 0:
            grids[:, item, interval] = table[list(columns)].to_numpy(float).T
        return grids

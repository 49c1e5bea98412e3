"""Which DC prices are unique, and how far the others reach, from the set of optimal duals."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from analysis.checks.condition import Condition, not_verified, worst
from analysis.checks.tangent import Tangent
from cases.arrays import Floats
from cases.clock import Clock
from cases.results.tables import hourly
from dcuc.solving.duals import PriceMoves, optimal_duals
from opf.model.tolerances import AT_LIMIT_MW

_COLUMNS = ("buses.unique_p", "buses.lmp_low", "buses.lmp_high", "reserves.unique")
# A limit within a hair of being met may count either way, so any of these slacks may be taken as 0.
_MET_MW = (AT_LIMIT_MW, AT_LIMIT_MW / 100, AT_LIMIT_MW * 100)
# A price that moves by less than the first is unique, and by more than the second is not.
_STILL, _MOVING = 1e-9, 1e-5


def conditions(
    tangent: Tangent, tables: dict[str, pd.DataFrame], nonnegative: bool = False
) -> Iterator[Condition]:
    if not tangent.is_optimum:
        yield not_verified("the prices are not those of this dispatch alone", *_COLUMNS)
        return
    for met_mw in _MET_MW:
        found = list(_at(tangent, tables, nonnegative, met_mw))
        if all(each.passed for each in found):
            break
    yield from found


def _at(
    tangent: Tangent, tables: dict[str, pd.DataFrame], nonnegative: bool, met_mw: float
) -> Iterator[Condition]:
    study, program, lmp = tangent.study, tangent.program, tangent.lmp

    def snapped(room: Floats) -> Floats:
        return np.where(room < met_mw, 0, np.maximum(room, 2 * AT_LIMIT_MW))

    lower, upper = -snapped(-program.lower), snapped(program.upper)
    program = replace(program, bound=snapped(program.bound), lower=lower, upper=upper)
    duals = optimal_duals(program, tangent.point)
    mixes = duals.directions @ np.random.default_rng(1).normal(size=(duals.directions.shape[1], 2))

    def miscalled(table: str, column: str, moves: Floats) -> Floats:
        told = hourly(study, tables, table, column)
        size = np.abs(moves).max(axis=1).reshape(told.shape)
        return np.where(told == 1, size > _MOVING, (told != 0) | (size < _STILL)) * 1.0

    at_bus = "bus", study.network.buses.numbers
    wrong = miscalled("buses", "unique_p", tangent.on_buses.T @ mixes)
    yield worst("prices are unique where they are said to be", wrong, 0, *at_bus)
    if study.reserves is not None:
        rows = np.where(study.reserves.required_mw.ravel() > 0, tangent.rows["reserve"], -1)
        wrong = miscalled("reserves", "unique", np.vstack([mixes, [0, 0]])[rows])
        name = "reserve prices are unique where they are said to be"
        yield worst(name, wrong, 0, "area", study.reserves.area)
    if "lmp_low" in tables["buses"]:
        moves = PriceMoves.of(sparse.csr_array(-tangent.on_buses.T @ duals.directions), duals)
        true = (moves.keeping_above(-lmp) if nonnegative else moves).reach(Clock()) + lmp.ravel()
        told = np.array([hourly(study, tables, "buses", f"lmp_{n}") for n in ("low", "high")])
        true = true.reshape(told.shape)
        with np.errstate(invalid="ignore"):  # a range is blank if the time ran out
            missed = np.abs(told - true) / (tangent.level + np.abs(told))
        missed = np.where((told == true) | np.isnan(told), 0, missed).max(axis=0)
        yield worst("price ranges", missed, 1e-5, *at_bus)

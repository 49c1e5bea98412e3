"""The units' state at midnight, which `--each-day` hands from one day to the next."""

from typing import Any

import numpy as np
import pandas as pd

from cases.arrays import Bools
from cases.results.result import Result, plain
from cases.results.tables import hourly
from cases.study import Study
from cases.study.inputs import Inputs
from opf.model.tolerances import FAULT_MW

State = dict[str, list[Any]]
"""The columns `gen, initial_h, initial_mw` of the `units` table."""

_LONG_AGO_H = 1e4


def has_memory(study: Study) -> bool:
    """Whether what a unit did yesterday can limit it today."""
    units = study.units
    timed = np.fmax(units.min_up_h, units.min_down_h) > study.step_hours
    return bool(
        (timed | ~np.isnan(np.fmin(units.ramp_up_mw_per_h, units.ramp_down_mw_per_h))).any()
    )


def final_state(study: Study, result: Result) -> State:
    generators, units = study.generators, study.units
    on = hourly(study, result.tables, "generators", "on") == 1
    before_h = np.nan_to_num(np.abs(units.initial_h), nan=_LONG_AGO_H)
    is_unchanged = (on == units.were_on(generators)).all(axis=0)
    held_h = signed_hours(on, study.step_hours, is_unchanged * before_h)
    low, p_mw = generators.p_min_mw[-1], hourly(study, result.tables, "generators", "p_mw")[-1]
    p_mw = on[-1] * np.where(p_mw < low + FAULT_MW, low, np.minimum(p_mw, generators.p_max_mw[-1]))
    columns = {"initial_h": np.where(generators.is_committed, held_h, np.nan), "initial_mw": p_mw}
    count = len(generators.rows)
    state: State = plain({"gen": generators.rows + 1, **{n: v[:count] for n, v in columns.items()}})
    return state


def signed_hours(on: Bools, step_hours: float, more_h: Any = 0.0) -> np.ndarray:
    """How long each unit has been on at the end, or minus how long off."""
    periods = np.cumprod((on == on[-1])[::-1], axis=0).sum(axis=0)
    return np.where(on[-1], 1, -1) * (step_hours * periods + more_h)


def starting_from(inputs: Inputs, state: State) -> Inputs:
    given, units = pd.DataFrame(state, dtype=float), inputs.tables.get("units")
    if isinstance(units, pd.DataFrame):
        own = units.drop(columns=["initial_h", "initial_mw"], errors="ignore")
        given = own.merge(given, "outer", "gen")
    return inputs.with_tables(units=given.astype({"gen": np.int64}))

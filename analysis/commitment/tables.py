"""A priced schedule as the tables of a result."""

from typing import Any

import numpy as np
import pandas as pd

from cases.arrays import Floats
from dcuc.commitment import Answer, Schedule
from opf.model import Outcome

MODEL_COLUMNS = (
    *("model", "objective", "operating_cost", "penalty_cost", "shifted_mwh", "wind_mwh"),
    *("sensitivity_index", "consumer_payment", "min_lmp", "gap", "status", "shift_penalty"),
)


def schedule_tables(
    answer: Answer, outcome: Outcome, before: Answer, ranges: tuple[Floats, Floats] | None
) -> dict[str, pd.DataFrame]:
    """`before` is plain NCUC, whose figures stand beside those of any fuller model."""
    schedule, duals = answer.priced
    market, lmp, columns = schedule.market, duals.prices.lmp, outcome.columns
    buses = {"load_mw": columns["buses"]["load_mw"], "lmp_p": lmp, "unique_p": duals.unique}
    buses = columns["buses"] = buses | columns["buses"]
    if ranges is not None:
        buses["lmp_low"], buses["lmp_high"] = ranges
    units, is_variable = columns["generators"], market.study.generators.has_availability
    ramps = {name: units.pop(name) * schedule.on for name in list(units) if "mu_ramp" in name}
    units.update(available_mw=np.where(is_variable, market.terms.high_mw, np.nan), **ramps)
    if before is not answer and before.schedule is not None:
        buses["lmp_before"] = before.priced[1].prices.lmp
        units["p_before_mw"] = before.schedule.p_mw + 0.0
    del columns["branches"]["p_to_mw"]
    tables = outcome.result_tables()
    del tables["bids"]
    return tables | {"profits": _profits(schedule, lmp, units["cost_p"], units["switching_cost"])}


def _profits(schedule: Schedule, lmp: Floats, running: Floats, switching: Floats) -> pd.DataFrame:
    study = schedule.market.study
    generators, step, p_mw = study.generators, study.step_hours, schedule.p_mw
    revenue = step * (p_mw * lmp[:, generators.bus]).sum(axis=0)
    cost = (step * running + switching).sum(axis=0)
    columns = {
        "bus": study.network.buses.numbers[generators.bus],
        "hours_on": step * schedule.on.sum(axis=0),
        "starts": schedule.started.sum(axis=0),
        "energy_mwh": step * p_mw.sum(axis=0),
        "revenue": revenue + 0.0,
        "cost": cost + 0.0,
        "profit": revenue - cost + 0.0,
        "make_whole": np.maximum(cost - revenue, 0) + 0.0,
    }
    units = {name: values[: len(generators.rows)] for name, values in columns.items()}
    return pd.DataFrame({"gen": generators.rows + 1, **units})


def comparison(answers: list[Answer], plain: Answer) -> pd.DataFrame:
    """A row for each answer. The sensitivity index is the wind gained for each MWh moved."""
    table = pd.DataFrame([figures(answer) for answer in answers], columns=list(MODEL_COLUMNS))
    numbers = [name for name in MODEL_COLUMNS if name not in ("model", "status")]
    table[numbers] = table[numbers].astype(float)
    gained = table["wind_mwh"] - figures(plain).get("wind_mwh", np.nan)
    table["sensitivity_index"] = gained / table["shifted_mwh"].where(table["shifted_mwh"] > 1e-6)
    return table


def figures(answer: Answer) -> dict[str, Any]:
    row = {"model": answer.model, "status": answer.status, "shift_penalty": answer.penalty}
    if answer.schedule is None:
        return row
    schedule, duals = answer.priced
    study, lmp = schedule.market.study, duals.prices.lmp
    return row | {
        "objective": answer.objective,
        "operating_cost": schedule.operating_cost,
        "penalty_cost": (answer.penalty or 0.0) * schedule.shifted_mwh,
        "shifted_mwh": schedule.shifted_mwh,
        "wind_mwh": study.step_hours * schedule.p_mw[:, study.generators.has_availability].sum(),
        "consumer_payment": study.step_hours * (lmp * (study.fixed_mw + schedule.moved_mw)).sum(),
        "min_lmp": lmp.min() + 0.0,
        "gap": answer.gap,
    }

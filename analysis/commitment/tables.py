"""A priced schedule as the tables of a result."""

from typing import Any

import numpy as np
import pandas as pd

from analysis.clearing.settlement import profit_table
from cases.arrays import Floats
from cases.study.schedule import Commitment
from dcuc.commitment import Answer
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
    study = market.study
    commitment = Commitment.of(schedule.on, study.generators, study.units)
    return tables | {"profits": profit_table(study, tables, commitment)}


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


def unfinished(summary: dict[str, Any]) -> str:
    """What to say when the result is that of a simpler model than was asked for."""
    missing = "non-negative prices" if summary["unfinished_model"] == "nonnegative" else "shifting"
    return (
        f"No schedule with {missing} was found in time. This is the schedule of the simpler model "
        f'"{summary["model"]}", with its prices, of which the lowest is {summary["min_lmp"]:z,.2f}.'
    )

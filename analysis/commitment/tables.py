"""A priced schedule as the tables of a result."""

from typing import Any

import numpy as np
import pandas as pd

from cases.arrays import Floats
from cases.results.tables import branch_table, bus_table, generator_tables, long_table
from dcuc.commitment import Outcome, Schedule

MODEL_COLUMNS = (
    *("model", "objective", "operating_cost", "penalty_cost", "shifted_mwh", "wind_mwh"),
    *("sensitivity_index", "consumer_payment", "min_lmp", "gap", "status", "shift_penalty"),
)


def schedule_tables(
    outcome: Outcome, before: Outcome, ranges: tuple[Floats, Floats] | None
) -> dict[str, pd.DataFrame]:
    """`before` is plain NCUC, whose figures stand beside those of any fuller model."""
    schedule, duals = outcome.priced
    system, prices = schedule.system, duals.prices
    study, network = system.study, system.lines.network
    flows = network.flows_mw(schedule.injection_mw)[:, : len(study.network.branches)]
    buses: dict[str, np.ndarray] = {
        "load_mw": study.fixed_mw + schedule.moved_mw,
        "lmp_p": prices.lmp + 0.0,
        "unique_p": duals.unique,
        "va_deg": np.degrees(network.angles_rad(schedule.injection_mw)),
    }
    if ranges is not None:
        buses["lmp_low"], buses["lmp_high"] = ranges
    spin, quick = _reserve_mw(schedule)
    units: dict[str, np.ndarray] = {
        "p_mw": schedule.p_mw + 0.0,
        "on": schedule.on.astype(np.int64),
        "cost_p": schedule.running_cost + 0.0,
        "switching_cost": schedule.switching_cost + 0.0,
        "spin_mw": spin,
        "available_mw": np.where(study.generators.has_availability, system.terms.high_mw, np.nan),
    }
    for kind in ("ramp_up", "ramp_down"):
        if (rows := system.ties.kind == kind).any():
            units[f"mu_{kind}"] = mu = np.zeros(spin.shape)
            mu[system.ties.hour[rows], system.ties.unit[rows]] = np.maximum(prices.mu_ties[rows], 0)
            mu *= schedule.on
    if before is not outcome and before.schedule is not None:
        buses["lmp_before"] = before.priced[1].prices.lmp + 0.0
        units["p_before_mw"] = before.schedule.p_mw + 0.0
    terms, multipliers = system.terms, system.lines.branch_multipliers(prices.mu_lines)
    shiftable = study.network.buses.numbers[terms.shiftable.bus]
    return {
        "buses": bus_table(study, **buses),
        **generator_tables(study, **units),
        "branches": branch_table(study, p_from_mw=flows + 0.0, **multipliers),
        "shifts": long_table(study.periods, bus=shiftable, shift_mw=schedule.shift_mw),
        "reserves": pd.DataFrame(
            {
                "hour": np.arange(study.periods) + 1,
                "spinning_mw": spin.sum(axis=1),
                "spinning_required_mw": terms.spinning_mw,
                "operating_mw": spin.sum(axis=1) + quick.sum(axis=1),
                "operating_required_mw": terms.operating_mw,
            }
        ),
        "profits": _profits(schedule, prices.lmp),
    }


def _reserve_mw(schedule: Schedule) -> tuple[Floats, Floats]:
    """All the spinning and the quick-start reserve that each unit can give."""
    terms = schedule.system.terms
    spin = np.clip(terms.high_mw - schedule.p_mw, 0, terms.spin_mw)
    return schedule.on * spin, ~schedule.on * terms.quick_start_mw


def _profits(schedule: Schedule, lmp: Floats) -> pd.DataFrame:
    study = schedule.system.study
    generators, step, p_mw = study.generators, study.step_hours, schedule.p_mw
    revenue = step * (p_mw * lmp[:, generators.bus]).sum(axis=0)
    cost = (step * schedule.running_cost + schedule.switching_cost).sum(axis=0)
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


def comparison(outcomes: list[Outcome], plain: Outcome) -> pd.DataFrame:
    """A row for each outcome. The sensitivity index is the wind gained for each MWh moved."""
    table = pd.DataFrame([figures(outcome) for outcome in outcomes], columns=list(MODEL_COLUMNS))
    numbers = [name for name in MODEL_COLUMNS if name not in ("model", "status")]
    table[numbers] = table[numbers].astype(float)
    gained = table["wind_mwh"] - figures(plain).get("wind_mwh", np.nan)
    table["sensitivity_index"] = gained / table["shifted_mwh"].where(table["shifted_mwh"] > 1e-6)
    return table


def figures(outcome: Outcome) -> dict[str, Any]:
    row = {"model": outcome.model, "status": outcome.status, "shift_penalty": outcome.penalty}
    if outcome.schedule is None:
        return row
    schedule, duals = outcome.priced
    study, lmp = schedule.system.study, duals.prices.lmp
    return row | {
        "objective": outcome.objective,
        "operating_cost": schedule.operating_cost,
        "penalty_cost": (outcome.penalty or 0.0) * schedule.shifted_mwh,
        "shifted_mwh": schedule.shifted_mwh,
        "wind_mwh": study.step_hours * schedule.p_mw[:, study.generators.has_availability].sum(),
        "consumer_payment": study.step_hours * (lmp * (study.fixed_mw + schedule.moved_mw)).sum(),
        "min_lmp": lmp.min() + 0.0,
        "gap": outcome.gap,
    }

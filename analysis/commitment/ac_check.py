"""`--ac-check`: the committed schedule, cleared in the AC model.

Commitment and loads are fixed, and the dispatch is free again: the pricing LP with AC physics and
the case's own cost curves. Every difference is AC less DC.
"""

from dataclasses import fields, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from analysis.clearing.run import clear_study
from cases.arrays import Floats
from cases.clock import Clock, keeping_to
from cases.errors import listing
from cases.results.result import Progress, Result
from cases.results.tables import hourly, long_table
from cases.study import Study
from cases.study.constraints import Constraints
from cases.study.costs import Costs
from cases.study.generators import Generators
from cases.study.horizon import Horizon
from cases.study.storage import no_storage
from dcuc.commitment import Answer, Schedule
from opf.elements.constraints import UserConstraints
from opf.elements.ramps import Ramps
from opf.elements.storage import Stores


def ac_check(
    answer: Answer, clock: Clock, progress: Progress
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The summary's `ac_check`, and the tables `ac_hours`, `ac_buses` and any `ac_diagnosis`."""
    schedule, duals = answer.priced
    study, dc = schedule.market.study, duals.prices.lmp
    lmp, vm, losses = np.full(dc.shape, np.nan), np.full(dc.shape, np.nan), np.full(len(dc), np.nan)
    status, faults = np.full(len(dc), "not run", dtype=object), []
    pending = _linked_hours(schedule)
    while pending and clock.left:
        hours = pending.pop(0)
        progress("Clearing in AC", int((status != "not run").sum()), len(dc))
        part = committed_study(schedule, hours)
        with keeping_to(clock):
            result = clear_study(part)
        if not result.solved and part.periods > 1:  # so that only the hours at fault are blamed
            pending[:0] = [slice(hour, hour + 1) for hour in range(hours.start, hours.stop)]
            continue
        if result.summary.get("out_of_time"):
            break
        status[hours] = result.status
        if result.solved:
            lmp[hours], vm[hours] = (
                hourly(part, result.tables, "buses", c) for c in ("lmp_p", "vm_pu")
            )
            supply = hourly(part, result.tables, "generators", "p_mw")
            losses[hours] = supply.sum(axis=1) - part.fixed_mw.sum(axis=1)
        else:
            faults.append(_faults(result, hours))
    difference = lmp - dc
    by_hour = {"status": status.astype(str), "losses_mw": losses, "min_lmp_ac": lmp.min(axis=1)}
    by_hour["largest_difference"] = np.abs(difference).max(axis=1)
    columns = {"lmp_dc": dc, "lmp_ac": lmp, "difference": difference, "vm_pu": vm}
    tables = {
        "ac_hours": pd.DataFrame({"hour": np.arange(len(dc)) + 1, **by_hour}),
        "ac_buses": long_table(len(dc), bus=study.network.buses.numbers, **columns),
    }
    if faults:
        tables["ac_diagnosis"] = pd.concat(faults, ignore_index=True)
    return ac_check_summary(tables), tables


def committed_study(schedule: Schedule, hours: slice) -> Study:
    """These periods of the study, with the schedule's loads and only its running units."""
    study, low = schedule.market.study, schedule.market.terms.low_mw
    generators, on = study.generators, schedule.on[hours]
    running = np.asarray(on.any(axis=0))
    costs = generators.costs
    held = replace(
        generators,
        p_min_mw=np.where(on, generators.p_min_mw[hours], 0.0),
        p_max_mw=np.where(
            schedule.market.dispatch.may_move.at(schedule.x), generators.p_max_mw, schedule.on * low
        )[hours],
        rating_mw=np.where(on, generators.rating_mw[hours], 0.0),
        q_min_mvar=np.where(on, generators.q_min_mvar[hours], 0.0),
        q_max_mvar=np.where(on, generators.q_max_mvar[hours], 0.0),
        upper_curve=_of_running(generators.upper_curve, running),
        lower_curve=_of_running(generators.lower_curve, running),
        costs=_in_hours(costs, hours),
        q_costs=generators.q_costs and _in_hours(generators.q_costs, hours),
    )
    # Ramps from the hour before are honoured at its scheduled output, for units that stay on.
    before_mw = schedule.p_mw[hours.start - 1] if hours.start else study.units.initial_mw
    stays_on = on[0] & ~schedule.started[hours.start]
    units = replace(study.units, initial_mw=np.where(stays_on, before_mw, np.nan))
    fixed_mw = study.fixed_mw[hours]
    q_per_p = np.divide(study.fixed_mvar[hours], fixed_mw, 0 * fixed_mw, where=fixed_mw != 0)
    stored_mw, held = _with_stores_held(schedule, hours, held)
    hourly_bids = {name: getattr(study.bids, name)[hours] for name in _HOURLY_BID_FIELDS}
    return replace(
        study,
        inputs=replace(study.inputs, settings={"model": "ac"}),
        horizon=Horizon(len(on), study.step_hours),
        fixed_mw=fixed_mw + schedule.moved_mw[hours] + stored_mw,
        fixed_mvar=study.fixed_mvar[hours] + q_per_p * schedule.moved_mw[hours],
        generators=held,
        units=units,
        storage=no_storage(len(on)),
        outages=None,
        monitored=None,
        constraints=_share_of_constraints(schedule, hours),
        bids=replace(study.bids, **hourly_bids),
    )


_HOURLY_BID_FIELDS = ("price", "slope", "max_mw", "share", "taken_mw")


def _with_stores_held(
    schedule: Schedule, hours: slice, generators: Generators
) -> tuple[Floats | float, Generators]:
    """What the table's stores take at each bus, and the generators with a net's stores fixed."""
    study = schedule.market.study
    if not len(stores := study.storage):
        return 0.0, generators
    fed_mw = schedule.market.element(Stores).fed.at(schedule.x)[hours] * (stores.unit < 0)
    is_store, p_mw = np.isin(np.arange(len(generators)), stores.unit), schedule.p_mw[hours]
    low, high = (np.where(is_store, p_mw, mw) for mw in (generators.p_min_mw, generators.p_max_mw))
    return -study.at_buses(stores.bus, fed_mw), replace(generators, p_min_mw=low, p_max_mw=high)


def _linked_hours(schedule: Schedule) -> list[slice]:
    """Hours are cleared together while a ramp can bind between them and no unit switches.

    The AC model has one set of reactive limits for its horizon, so a switch must end a run.
    """
    on, ramps = schedule.on, schedule.market.element(Ramps)
    linked, periods = np.zeros(len(on), dtype=bool), len(on)
    for rows in ramps.sides.values():
        assert rows.period is not None
        linked[rows.period[on[rows.period, ramps.units[rows.member]]]] = True
    linked[1:] &= (on[1:] == on[:-1]).all(axis=1)
    starts = [0, *(np.flatnonzero(~linked[1:]) + 1).tolist(), periods]
    return [slice(first, end) for first, end in pairwise(starts)]


def _share_of_constraints(schedule: Schedule, hours: slice) -> Constraints:
    """Of a limit on the horizon, these hours get their scheduled use and a share of the rest."""
    study, given = schedule.market.study, schedule.market.study.constraints
    if not given.per_horizon.any():
        return given
    used = study.step_hours * schedule.market.element(UserConstraints).value.at(schedule.x)
    low, high = (
        np.where(
            given.per_horizon,
            used[hours].sum(axis=0) + (limit - used.sum(axis=0)) * len(used[hours]) / len(used),
            limit,
        )
        for limit in (given.low, given.high)
    )
    return replace(given, low=low, high=high)


def _in_hours(costs: Costs, hours: slice) -> Costs:
    parts = {name: getattr(costs, name)[hours] for name in ("coefficients", "slope", "intercept")}
    return replace(costs, **parts)


def _of_running(curve: Any, running: np.ndarray) -> Any:
    kept = running[curve.units]
    return replace(curve, **{part.name: getattr(curve, part.name)[kept] for part in fields(curve)})


def _faults(result: Result, hours: slice) -> pd.DataFrame:
    table = result.tables.get("diagnosis", pd.DataFrame())
    return table.assign(hour=table["hour"] + hours.start) if len(table) else table


def ac_check_summary(tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    hours, buses = tables["ac_hours"], tables["ac_buses"].dropna(subset="difference")
    found: dict[str, Any] = {
        f"{status.replace(' ', '_')}_hours": hours["hour"][hours["status"] == status].tolist()
        for status in ("infeasible", "failed", "not run")
    }
    found["negative_hours"] = hours["hour"][hours["min_lmp_ac"] < -1e-3].tolist()
    words = [
        f"{says} in hour {listing(found[name], 24)}."
        for name, says in (
            ("infeasible_hours", "In AC the schedule is infeasible"),
            ("failed_hours", "The AC solver did not converge"),
            ("not_run_hours", "No time was left to clear in AC"),
            ("negative_hours", "An AC price is negative"),
        )
        if found[name]
    ]
    if len(buses):
        size = buses["difference"].abs()
        worst = buses.loc[size.idxmax()]
        found |= {"mean_difference": size.mean(), "largest_difference": size.max()}
        words.append(
            f"AC prices differ from DC by {size.mean():.2f} on average, and by "
            f"{worst['difference']:+.2f} at bus {worst['bus']:.0f} in hour {worst['hour']:.0f}."
        )
    return found | {"finding": " ".join(words)}

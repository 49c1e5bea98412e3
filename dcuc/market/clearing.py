"""Clear the DC market, prove the answer, and write it as tables."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cases.clock import OutOfTime
from cases.errors import listing
from cases.results.result import Progress, Result, no_progress
from cases.study import Study
from cases.study.price_reference import reference_weights
from dcuc.market.certificate import TOLERANCE, residuals
from dcuc.market.diagnosis import diagnose
from dcuc.market.losses import solve_with_losses
from dcuc.market.lossless import Unfinished, priced_limits, solve_by_angles, solve_by_ptdf
from dcuc.market.model import DcMarket
from dcuc.market.prices import price_parts, price_ranges, unique_prices, unique_rows
from dcuc.network import DcNetwork, DcPoint, LinearForm, Ptdf
from dcuc.solving import NoOptimum, PrimalDual
from dcuc.solving.duals import OptimalDuals, optimal_duals
from opf.model import Outcome
from opf.model.tolerances import AT_LIMIT_MW
from opf.solving.cores import one_blas_thread

_BUS_COLUMNS = ("load_mw", "lmp_p", "va_deg", "unique_p", "energy", "loss", "congestion")


@dataclass(frozen=True)
class Cleared:
    """A proven optimum."""

    market: DcMarket
    point: DcPoint
    optimum: Ptdf
    """The whole horizon, with the limits that are met."""
    duals: OptimalDuals
    outcome: Outcome
    residuals: dict[str, float]


def clear_dc(
    study: Study, progress: Progress = no_progress, network: DcNetwork | None = None
) -> Result:
    """Reads the settings `losses` and `reference_bus`. `network` replaces the study's own."""
    return clear_market(DcMarket(study, network), progress)[0]


def clear_market(
    market: DcMarket, progress: Progress = no_progress
) -> tuple[Result, Cleared | None]:
    """The result, and the optimum behind it if there is one."""
    reference_weights(market.study, market.study.fixed_mw[:1])  # a bad bus fails before the solve
    with one_blas_thread():
        try:
            cleared = solve_market(market, progress)
        except Unfinished as stop:
            raise OutOfTime(_finished(market, stop.point, stop.hours)) from None
        except NoOptimum as reason:
            progress("Looking for the cause", 0, 0)
            return _without_solution(market, str(reason)), None
        return _result(market.study, cleared), cleared


def solve_market(market: DcMarket, progress: Progress = no_progress) -> Cleared:
    """Raises `NoOptimum` unless the optimality conditions hold for the whole problem."""
    form, has_losses = market.form, market.network.has_losses
    has_angles = type(market.grid) is DcNetwork

    def finished(lossless: DcPoint) -> Cleared:
        return _proven(
            market, solve_with_losses(form, lossless, progress) if has_losses else lossless
        )

    try:
        lossless = solve_by_ptdf(form, progress)
    except NoOptimum as reason:
        # With fewer limits a market can be unbounded, but it cannot be less feasible.
        if reason.is_infeasible or not has_angles:
            raise
        return finished(solve_by_angles(form, progress))
    try:
        return finished(lossless)
    except NoOptimum:
        if has_losses or not has_angles:
            raise
        return finished(solve_by_angles(form, progress))


def _at_optimum(form: LinearForm, point: DcPoint) -> Ptdf:
    flows_mw, limits = form.network.flows.at(point.x), form.limits
    optimum = Ptdf(form, range(form.periods), flows_mw if form.network.has_losses else None)
    slack_mw = limits.slack_mw(flows_mw, x=point.x)
    slack_mw[:, limits.implied] = np.inf
    optimum.monitor(*np.nonzero((slack_mw < AT_LIMIT_MW) | (point.y[:, limits.rows.place] > 0)))
    # Each row keeps its true slack, whatever the losses have added to its bound.
    slack = np.r_[form.slack(point.x), 0 * optimum.balances, slack_mw[optimum.hour, optimum.limit]]
    moved = np.r_[np.diff(optimum.by_flow.indptr) > 0, np.ones(len(slack) - len(optimum.own), bool)]
    used = optimum.program.matrix @ optimum.primal_dual(point).x
    optimum.program.bound[moved] = (used + slack * (slack >= AT_LIMIT_MW))[moved]
    return optimum


def _proven(market: DcMarket, point: DcPoint) -> Cleared:
    optimum = _at_optimum(market.form, point)
    found = optimum.primal_dual(point)
    duals = optimal_duals(optimum.program, found)
    # Of many prices that clear the market, report one that an offer or bid sets.
    if np.abs(change := duals.to_corner()).max(initial=0) > 1e-9:
        optimum.store(PrimalDual(found.x, found.y + change), point)
        duals = optimal_duals(optimum.program, found := optimum.primal_dual(point))
    lmp = optimum.prices(found.y) + 0.0
    missed = residuals(market.form, point, lmp)
    for name, most in TOLERANCE.items():
        if not missed[name] <= most:
            raise NoOptimum(f"the solver's answer misses {name} by {missed[name]:.1e}")
    outcome = market.outcome(replace(point, unique=unique_rows(optimum, duals, point)))
    buses = outcome.columns["buses"]
    buses.update(price_parts(optimum, found.y, lmp, buses["load_mw"]))
    buses.update(lmp_p=lmp, unique_p=unique_prices(optimum, duals))
    if market.study.settings.price_ranges:
        buses.update(price_ranges(optimum, duals, lmp))
        if np.isnan([buses["lmp_low"], buses["lmp_high"]]).any():
            outcome.notes.append("Some price ranges are blank: no time was left for them.")
    outcome.columns["buses"] = {name: buses[name] for name in _BUS_COLUMNS} | buses
    return Cleared(market, point, optimum, duals, outcome, missed)


def _result(study: Study, cleared: Cleared) -> Result:
    outcome, notes = cleared.outcome, []
    hours, buses = np.nonzero(~outcome.columns["buses"]["unique_p"])
    if len(hours):
        numbers = study.network.buses.numbers[np.unique(buses)]
        see = "lmp_low and lmp_high" if study.settings.price_ranges else "unique_p"
        notes.append(
            f"The price is not unique at bus {listing(numbers)} in hour "
            f"{listing(np.unique(hours) + 1)}: lmp_p is one of several that clear the market. "
            f"See {see} in buses.csv."
        )
    summary = {
        "status": "optimal",
        "model": "dc",
        **outcome.totals(),
        "residuals": cleared.residuals,
        "notes": notes + outcome.notes,
    }
    return Result(summary, outcome.result_tables(), study.inputs)


def _finished(market: DcMarket, point: DcPoint, hours: int) -> dict[str, pd.DataFrame]:
    """The hours that were solved, if nothing could still change them."""
    form, network = market.form, market.network
    if not hours or network.has_losses or market.model.coupling_rows:
        return {}
    network.set_flows(point.x, network.grid.flows_mw(network.injection.at(point.x)))
    whole = priced_limits(form, point)
    form.price_bounds(point, lmp := whole.prices(whole.primal_dual(point).y))
    outcome = market.outcome(point)
    outcome.columns["buses"]["lmp_p"] = lmp
    return outcome.of_hours(np.arange(hours))


def _without_solution(market: DcMarket, reason: str) -> Result:
    summary: dict[str, Any] = {"status": "failed", "model": "dc", "notes": []}
    try:
        message, faults = diagnose(market.form)
    except NoOptimum:
        summary["message"] = f"No solution was found, and no cause either ({reason})."
        return Result(summary, {}, market.study.inputs)
    if len(faults):
        summary |= {"status": "infeasible", "message": message}
    else:
        summary["message"] = (
            f"Every limit can be met, but no optimum was found ({reason}). If units have infinite "
            "limits, the cost may have no minimum."
        )
    return Result(summary, {"diagnosis": faults}, market.study.inputs)

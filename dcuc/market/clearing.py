"""Clear the DC market, prove the answer, and write it as tables."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from cases.errors import listing
from cases.results import tables as result_tables
from cases.results.result import Progress, Result, no_progress
from cases.study import Study
from cases.study.price_reference import reference_weights
from dcuc.market import diagnosis
from dcuc.market.lazy import solve_lazily
from dcuc.market.model import Market, Solution
from dcuc.market.network import DcNetwork
from dcuc.market.nodal import solve_nodal, solve_with_losses
from dcuc.market.outcome import TOLERANCE, Columns, residuals, result_columns
from dcuc.market.prices import unique_prices
from dcuc.market.reduced import Reduced, ShiftFactors, at_optimum
from dcuc.programs.multipliers import Freedom, freedom
from dcuc.programs.program import NoOptimum, Point

# The dense blocks are small, and BLAS's threads only wait for each other on them.
BLAS = ThreadpoolController()


@dataclass(frozen=True)
class Cleared:
    """A proven optimum."""

    solution: Solution
    optimum: Reduced
    """The whole horizon, with the limits that are met."""
    point: Point
    freedom: Freedom
    columns: Columns
    residuals: dict[str, float]


def clear_dc(
    study: Study, progress: Progress = no_progress, network: DcNetwork | None = None
) -> Result:
    """Reads the settings `losses` and `reference_bus`. `network` replaces the study's own."""
    return clear_market(Market(study, network), progress)[0]


def clear_market(market: Market, progress: Progress = no_progress) -> tuple[Result, Cleared | None]:
    """The result, and the optimum behind it if there is one."""
    reference_weights(market.study, market.study.fixed_mw[:1])  # a bad bus fails before the solve
    with BLAS.limit(limits=1):
        try:
            cleared = solve_market(market, progress)
        except NoOptimum as reason:
            progress("Looking for the cause", 0, 0)
            return _without_solution(market, str(reason)), None
        return _result(market.study, cleared), cleared


def solve_market(market: Market, progress: Progress = no_progress) -> Cleared:
    """Raises `NoOptimum` unless the optimality conditions hold for the whole problem."""
    factors = [ShiftFactors(market)] * market.study.periods

    def finished(lossless: Solution) -> Cleared:
        if not market.has_losses:
            return _proven(market, lossless, factors)
        solution = solve_with_losses(market, lossless, progress)
        networks = (DcNetwork(market.study, flows) for flows in solution.flows_mw)
        return _proven(market, solution, [ShiftFactors(market, each) for each in networks])

    try:
        lossless = solve_lazily(market, factors, progress)
    except NoOptimum as reason:
        # With fewer limits a market can be unbounded, but it cannot be less feasible.
        if reason.is_infeasible or type(market.network) is not DcNetwork:
            raise
        return finished(solve_nodal(market, progress))
    try:
        return finished(lossless)
    except NoOptimum:
        if market.has_losses or type(market.network) is not DcNetwork:
            raise
        return finished(solve_nodal(market, progress))


def _proven(market: Market, solution: Solution, factors: list[ShiftFactors]) -> Cleared:
    solution = replace(solution, mu_limits=market.limits.shared(solution.mu_limits))
    optimum, point = at_optimum(market, solution, factors)
    free = freedom(optimum.program, point)
    # Of many prices that clear the market, report one that an offer or bid sets.
    if np.abs(change := free.to_corner()).max(initial=0) > 1e-9:
        optimum.store(Point(point.x, point.y + change), solution)
        solution = replace(solution, mu_limits=market.limits.shared(solution.mu_limits))
        optimum, point = at_optimum(market, solution, factors)
        free = freedom(optimum.program, point)
    columns = result_columns(optimum, solution)
    found = residuals(market, solution, columns["buses"]["lmp_p"])
    for name, most in TOLERANCE.items():
        if not found[name] <= most:
            raise NoOptimum(f"the solver's answer misses {name} by {found[name]:.1e}")
    columns["buses"]["unique_p"] = unique_prices(optimum, free)
    return Cleared(solution, optimum, point, free, columns, found)


def _result(study: Study, cleared: Cleared) -> Result:
    columns = cleared.columns
    order = ("load_mw", "lmp_p", "va_deg", "unique_p", "energy", "loss", "congestion")
    tables = {
        "buses": result_tables.bus_table(study, **{name: columns["buses"][name] for name in order}),
        **result_tables.generator_tables(study, **columns["generators"]),
        "branches": result_tables.branch_table(study, **columns["branches"]),
        "bids": result_tables.bid_table(study, **columns["bids"]),
    }
    summary = {
        "status": "optimal",
        "model": "dc",
        **result_tables.market_totals(study, columns),
        "residuals": cleared.residuals,
        "notes": _notes(study, cleared),
    }
    return Result(summary, tables, study.inputs)


def _notes(study: Study, cleared: Cleared) -> list[str]:
    notes, limits, optimum = [], cleared.optimum.market.limits, cleared.optimum
    hours, buses = np.nonzero(~cleared.columns["buses"]["unique_p"])
    if len(hours):
        numbers = study.network.buses.numbers[np.unique(buses)]
        notes.append(
            f"The price is not unique at bus {listing(numbers)} in hour "
            f"{listing(np.unique(hours) + 1)}: lmp_p is one of several that clear the market. "
            "See unique_p in buses.csv."
        )
    priced = optimum.limit[cleared.point.y[optimum.first_limit :] > 0]
    tied = np.isin(limits.lead, priced) & (limits.share < 1)
    if tied.any():
        circuits = np.unique(study.network.branches.rows[limits.flow[tied]]) + 1
        notes.append(
            f"Branch {listing(circuits)}: parallel circuits that bind together. Only their joint "
            "multiplier is determined, so each shows the price of one more MW on them together."
        )
    if study.generators.q_costs is not None:
        notes.append("The DC model has no reactive power, so gencost's rows for Q are not used.")
    return notes


def _without_solution(market: Market, reason: str) -> Result:
    summary: dict[str, Any] = {"status": "failed", "model": "dc", "notes": []}
    try:
        faults = diagnosis.diagnose(market)
    except NoOptimum:
        summary["message"] = f"No solution was found, and no cause either ({reason})."
        return Result(summary, {}, market.study.inputs)
    if len(faults):
        summary |= {"status": "infeasible", "message": diagnosis.message(faults)}
    else:
        summary["message"] = (
            f"Every limit can be met, but no optimum was found ({reason}). If units have infinite "
            "limits, the cost may have no minimum."
        )
    return Result(summary, {"diagnosis": faults}, market.study.inputs)

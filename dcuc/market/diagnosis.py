"""Where a market without a solution is at fault: the least that must give for one to exist."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from cases.arrays import Floats
from cases.errors import listing
from dcuc.market.blocks import generator_numbers
from dcuc.market.model import Market
from dcuc.market.nodal import Nodal
from dcuc.programs.interior import solve_interior
from dcuc.programs.program import Program

COLUMNS = ["hour", "limit", "item", "id", "amount", "unit"]
# Unserved load costs most, so that a limit is blamed wherever easing it would do.
_BALANCE_WEIGHT = 100.0
_NOISE_MW = 1e-5


def diagnose(market: Market) -> pd.DataFrame:
    """One row for each limit that has to give; none if the market is feasible."""
    found = [_faults(Nodal(market, hours)) for hours in market.spans()]
    return pd.concat(found, ignore_index=True).sort_values("hour", kind="stable", ignore_index=True)


def message(diagnosis: pd.DataFrame) -> str:
    causes = [
        f"{limit} at {item} {listing(rows['id'].unique())}, by up to {rows['amount'].max():.4g} "
        f"{unit}, in hour {listing(rows['hour'].unique())}"
        for (limit, item, unit), rows in diagnosis.groupby(["limit", "item", "unit"], sort=False)
    ]
    return f"The DC market has no solution. What would have to give: {'; '.join(causes)}."


def _faults(nodal: Nodal) -> pd.DataFrame:
    market, count = nodal.market, len(nodal.hours)
    flows_mw = np.zeros((count, len(market.network.from_bus)))
    for _ in range(6 if market.has_losses else 1):
        program = nodal.program(flows_mw)
        columns, weights, names = _elastic_columns(nodal, program)
        # Flows are drawn to the last round's, or the loss factors would never settle.
        pull = np.zeros(len(program.linear))
        pull[nodal.flows] = market.has_losses * np.tile(np.abs(market.network.loss_per_mw2), count)
        centre = np.zeros(len(pull))
        centre[nodal.flows] = flows_mw.ravel()
        elastic = replace(
            program,
            linear=np.r_[-_BALANCE_WEIGHT * pull * centre, weights],
            quadratic=np.r_[_BALANCE_WEIGHT * pull, 0 * weights],
            lower=np.r_[program.lower, 0 * weights],
            upper=np.r_[program.upper, weights * np.inf],
            matrix=sparse.hstack([program.matrix, columns], format="csr"),
        )
        x = solve_interior(elastic).x
        given = x[len(pull) :]
        forward, backward = given[: 2 * flows_mw.size].reshape(2, count, -1)
        flows_mw = x[nodal.flows].reshape(count, -1) + forward - backward
    names["amount"] *= given
    return names.loc[given > _NOISE_MW, COLUMNS]


def _elastic_columns(nodal: Nodal, program: Program) -> tuple[sparse.sparray, Floats, pd.DataFrame]:
    """Flow beyond each limit, power missing or left over at each bus, and ramps exceeded."""
    market, study = nodal.market, nodal.market.study
    limits, ties, numbers = market.limits, market.ties, study.network.buses.numbers
    hours, branches = np.array(nodal.hours) + 1, study.network.branches
    flows, rows = program.matrix[:, nodal.flows], sparse.eye_array(len(program.bound), format="csc")

    def hourly(**names: object) -> pd.DataFrame:
        return pd.DataFrame({"hour": hours}).merge(pd.DataFrame(names), how="cross")

    def beyond(side: np.ndarray) -> pd.DataFrame:
        is_angle, is_branch = limits.is_angle[side], limits.flow[side] < len(branches)
        return hourly(
            limit=np.where(is_angle, "angle limit", "flow limit"),
            item=np.where(is_branch, "branch", "bus"),
            id=np.r_[branches.rows + 1, numbers[market.network.held]],
            amount=np.where(is_angle, np.degrees(1 / limits.mw_per_rad[side]), 1.0),
            unit=np.where(is_angle, "degrees", "MW"),
        )

    own = market.ties_in(nodal.hours)
    is_ramp = np.char.startswith(ties.kind[own], "ramp")
    ramps, in_mw = own[is_ramp], {"amount": 1.0, "unit": "MW"}
    ramp_names = {"hour": ties.hour[ramps] + 1, "limit": ties.kind[ramps], "item": "gen"}
    ramp_names |= {"id": generator_numbers(study)[ties.owner[ramps]], **in_mw}
    short, surplus = (
        hourly(limit=name, item="bus", id=numbers, **in_mw) for name in ("shortage", "surplus")
    )
    # Of equal shortages, the one where the load is says most; likewise a surplus at a unit.
    unloaded = (market.withdrawn_mw[nodal.hours] <= 0).ravel()
    unsupplied = np.tile(market.at_buses.sum(axis=1) == 0, len(hours))
    parts: list[tuple[sparse.sparray, Floats | float, pd.DataFrame]] = [
        (flows, 1.0, beyond(limits.sign > 0)),
        (-flows, 1.0, beyond(limits.sign < 0)),
        (-rows[:, nodal.balances], _BALANCE_WEIGHT * (1 + unloaded), short),
        (rows[:, nodal.balances], _BALANCE_WEIGHT * (1 + unsupplied), surplus),
        (-rows[:, np.flatnonzero(is_ramp)], 1.0, pd.DataFrame(ramp_names)),
    ]
    weights = np.concatenate([weight * np.ones(len(names)) for _, weight, names in parts])
    table = pd.concat([names for _, _, names in parts if len(names)], ignore_index=True)
    return sparse.hstack([part[0] for part in parts]), weights, table

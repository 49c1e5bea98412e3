"""Where a market without a solution is at fault: the least that must give for one to exist."""

import numpy as np
import pandas as pd

from cases.errors import listing
from dcuc.network import Angles, LinearForm
from dcuc.solving import solve_interior
from opf.model.tolerances import FAULT_MW

COLUMNS = ["hour", "limit", "item", "id", "amount", "unit"]
# Unserved load costs most, so that a limit is blamed wherever easing it would do. A limit that
# comes with advice is one that the user chose, and is blamed before the network's own.
_BALANCE_WEIGHT, _ADVISED_WEIGHT = 100.0, 0.01


def diagnose(form: LinearForm) -> tuple[str, pd.DataFrame]:
    """The message, and a row for each limit that has to give; none if the market is feasible."""
    found = pd.concat([_faults(form, hours) for hours in form.spans()], ignore_index=True)
    table = found.sort_values("hour", kind="stable", ignore_index=True).infer_objects()
    causes = [
        f"{limit} at {item} {listing(rows['id'].unique())}, by up to {rows['amount'].max():.4g} "
        + (f"{unit}, in hour {listing(rows['hour'].unique())}" if rows["hour"].any() else unit)
        for (limit, item, unit), rows in table.groupby(["limit", "item", "unit"], sort=False)
    ]
    message = f"The DC market has no solution. What would have to give: {'; '.join(causes)}."
    return " ".join([message, *filter(None, table["advice"].unique())]), table[COLUMNS]


def _faults(form: LinearForm, hours: range) -> pd.DataFrame:
    network, every = form.network, np.arange(len(form.limits))
    flows_mw = np.zeros((len(hours), len(network.flows)))
    for _ in range(6 if network.has_losses else 1):
        angles = Angles(form, hours, every, flows_mw)
        angles.program.linear[:] = angles.program.quadratic[:] = 0
        if network.has_losses:  # toward the last round's flows, or the loss factors never settle
            angles.draw_flows_to(flows_mw, _BALANCE_WEIGHT * np.abs(network.grid.loss_per_mw2))
        eased = _made_elastic(angles, np.array(hours))
        x = solve_interior(angles.program).x
        flows_mw = x[angles.flows]
    given = x[eased["column"]]
    return eased.assign(amount=given * eased["scale"].abs())[given > FAULT_MW]


def _made_elastic(angles: Angles, hours: np.ndarray) -> pd.DataFrame:
    """Let every limit be exceeded, and power be missing or left over at each bus."""
    form, program = angles.form, angles.program
    own, limits = form.rows[angles.own], np.tile(form.limits.rows, len(hours)).view(np.recarray)
    limits.period = np.repeat(hours, len(form.limits))
    may_give = ~own.is_firm & ~own.is_budget
    parts = []
    for records, rows, sign in (
        (limits, angles.limit_rows.ravel(), -1),
        (own[may_give], np.flatnonzero(may_give), -1),
        (own[may_give & own.is_equality], np.flatnonzero(may_give & own.is_equality), 1),
    ):
        names = form.named(records).assign(hour=records.period + 1, scale=records.scale)
        cost = np.where(names["advice"] == "", 1.0, _ADVISED_WEIGHT)
        parts.append(names.assign(column=program.add_slacks(rows, sign, cost)))

    # Of equal shortages, the one where the load is says most; likewise a surplus at a unit.
    numbers = form.network.study.network.buses.numbers
    unloaded = form.injection.constant[angles.during].ravel() >= 0
    unsupplied = np.tile(~np.isin(np.arange(len(numbers)), form.feeds.indices), len(hours))
    at_buses = {"hour": np.repeat(hours + 1, len(numbers)), "id": np.tile(numbers, len(hours))}
    at_buses |= {"item": "bus", "unit": "MW", "advice": "", "scale": 1.0}  # type: ignore[dict-item]
    for name, sign, elsewhere in (("shortage", -1, unloaded), ("surplus", 1, unsupplied)):
        column = program.add_slacks(
            angles.balances.ravel(), sign, _BALANCE_WEIGHT * (1 + elsewhere)
        )
        parts.append(pd.DataFrame({**at_buses, "limit": name, "column": column}))
    return pd.concat([part for part in parts if len(part)], ignore_index=True)

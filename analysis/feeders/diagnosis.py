"""Why a scheme has no schedule: the limits that the closest one breaks, as a table and in words."""

import numpy as np
import pandas as pd

from analysis.feeders.tables import by_interval, flow_table, voltage_table
from cases.errors import listing
from cases.study.feeder.power_flow import PowerFlow
from opf.feeder.schedule import DeviceSchedule
from opf.feeder.solve import OVERLOAD_KW, Solution
from opf.feeder.voltage_rows import TOLERANCE_PU
from opf.feeder.voltages import Limited

_MOST_NAMED = 3


def diagnose(solution: Solution, band: list[float] | None) -> tuple[str, pd.DataFrame | None]:
    name, schedule = solution.tariff.name, solution.schedule
    if schedule is None:
        return f"Scheme {name}: {solution.reason}.", None
    if isinstance(solution, Limited) and solution.flow and band:
        table, faults = _voltages(solution.flow, band, solution.out_of_reach)
        lead = (
            f"No schedule was found that keeps the voltages within {band[0]:g} to {band[1]:g} p.u"
        )
        if solution.status != "infeasible":
            lead = f"Scheme {name}: {solution.reason} before OpenDSS confirmed the voltage limits"
        if hopeless := sorted(set(table["interval"][table["out_of_reach"]])):
            lead += f". The devices cannot do enough in interval{'s' * (len(hopeless) > 1)} "
            lead += listing(hopeless)
        return f"{lead}. In the closest, {faults}.", table
    if schedule.over_cap_kw.max() > OVERLOAD_KW:
        table, faults = _caps(schedule)
        return f"No schedule keeps max_kw; raise it, or widen the window. At best, {faults}.", table
    table, faults = _lines(schedule)
    return f"No schedule keeps the line limits. At best, {faults}.", table


def _named(table: pd.DataFrame, by: list[str], excess: str, form: str, word: str = "over") -> str:
    """The worst items, each in its worst interval. `form` takes the columns of that row."""
    items = table.sort_values(excess, ascending=False, kind="stable").groupby(by, sort=False)
    faults = []
    for _, (_, rows) in zip(range(_MOST_NAMED), items):
        others = sorted(rows["interval"].iloc[1:])
        also = f" ({word} in {listing(others, 5)} too)" if others else ""
        faults.append(form.format(**rows.iloc[0]) + also)
    if items.ngroups > _MOST_NAMED:
        faults.append(f"and {items.ngroups - _MOST_NAMED} more in diagnosis.csv")
    return "; ".join(faults)


def _lines(schedule: DeviceSchedule) -> tuple[pd.DataFrame, str]:
    flows = flow_table(schedule)
    flows["overload_kw"] = flows["kw"].abs() - flows["limit_kw"]
    table = flows[flows["overload_kw"] > OVERLOAD_KW].reset_index(drop=True)
    form = (
        "line {from}-{to}, phase {phase}, interval {interval} carries {kw:.6g} kW against a limit "
        "of {limit_kw:g} kW"
    )
    return table, _named(table.assign(kw=table["kw"].abs()), ["line", "phase"], "overload_kw", form)


def _caps(schedule: DeviceSchedule) -> tuple[pd.DataFrame, str]:
    column = schedule.study.feeder.column
    labels = {"device": column("name"), "max_kw": column("max_kw")}
    table = by_interval(labels, kw=schedule.power_kw, excess_kw=schedule.over_cap_kw)
    table = table[table["excess_kw"] > OVERLOAD_KW].reset_index(drop=True)
    form = "{device} takes {kw:.6g} kW in interval {interval}, against a cap of {max_kw:g} kW"
    return table, _named(table, ["device"], "excess_kw", form)


def _voltages(
    flow: PowerFlow, band: list[float], out_of_reach: list[int]
) -> tuple[pd.DataFrame, str]:
    excess_pu = np.maximum(band[0] - flow.v_pu, flow.v_pu - band[1])
    node, interval = np.nonzero(excess_pu > TOLERANCE_PU)
    limit_pu = np.where(flow.v_pu[node, interval] < band[0], *band)
    table = voltage_table(flow, interval, node, limit_pu)
    table["excess_pu"] = (table["v_pu"] - table["limit_pu"]).abs()
    table["out_of_reach"] = (table["interval"] - 1).isin(out_of_reach)
    table = table.sort_values(["out_of_reach", "excess_pu"], ascending=False, ignore_index=True)
    # Elsewhere, an excess may only be the price of easing these.
    causes = table[table["out_of_reach"]] if table["out_of_reach"].any() else table
    form = "node {node} is at {v_pu:.4f} p.u. in interval {interval}"
    faults = [_named(causes, ["node"], "excess_pu", form, "outside")] if len(table) else []
    if not flow.converged.all():
        diverged = listing(np.flatnonzero(~flow.converged) + 1)
        faults.append(f"OpenDSS does not converge in intervals {diverged}")
    return table, "; ".join(faults)

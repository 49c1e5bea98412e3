"""One scheme's solution as the tables of a result. Intervals and periods count from 1."""

from typing import Any

import numpy as np
import pandas as pd

from cases.arrays import Floats, Ints
from cases.study.feeder.network import PHASES
from cases.study.feeder.power_flow import PowerFlow
from cases.study.feeder.study import FeederStudy, Tariff
from opf.feeder.bill import bill
from opf.feeder.schedule import DeviceSchedule
from opf.feeder.voltage_rows import VoltageRow

_PHASES = np.array([*PHASES])


def by_interval(labels: dict[str, Any], **values: Floats) -> pd.DataFrame:
    """Arrays by (item, interval) in long form. `labels` are by item."""
    items, intervals = next(iter(values.values())).shape
    rows = pd.DataFrame(labels).iloc[np.tile(np.arange(items), intervals)].reset_index(drop=True)
    rows.insert(0, "interval", np.repeat(np.arange(intervals) + 1, items))
    return rows.assign(**{name: array.T.ravel() for name, array in values.items()})


def schedule_tables(schedule: DeviceSchedule, tariff: Tariff) -> dict[str, pd.DataFrame]:
    return {
        "substation": _substation(schedule, tariff),
        "schedule": _devices(schedule),
        "transfers": _transfers(schedule),
        "flows": flow_table(schedule),
        "bill": _bill(schedule, tariff),
    } | _storage(schedule)


def _storage(schedule: DeviceSchedule) -> dict[str, pd.DataFrame]:
    if schedule.storage is None:
        return {}
    names = schedule.study.feeder.column("name")[schedule.study.is_storage]
    columns = dict(zip(("charge_kw", "discharge_kw", "energy_kwh"), schedule.storage))
    return {"storage": by_interval({"device": names}, **columns)}


def _substation(schedule: DeviceSchedule, tariff: Tariff) -> pd.DataFrame:
    study, live = schedule.study, schedule.study.feeder.energized
    band = np.repeat(tariff.threshold_kw, study.metering.period_intervals, axis=1)[:, :, live]
    upper, lower = np.where(np.isfinite(band), band, np.nan)
    return by_interval(
        {"phase": _PHASES[live]},
        kw=schedule.draw_kw[live],
        baseline_kw=_baseline_draw_kw(study)[live],
        lower_kw=lower.T,
        upper_kw=upper.T,
    )


def _baseline_draw_kw(study: FeederStudy) -> Floats:
    return study.feeder.carried[:3] @ study.baseline_kw


def _devices(schedule: DeviceSchedule) -> pd.DataFrame:
    column = schedule.study.feeder.column
    return by_interval(
        {"device": column("name"), **{name: column(name) for name in ("bus", "phases", "kind")}},
        kw=schedule.power_kw,
        baseline_kw=schedule.study.baseline_kw,
        shed_kw=schedule.shed_kw,
        moved_out_kw=schedule.moved_out_kw,
        moved_in_kw=schedule.moved_in_kw,
    )


def _transfers(schedule: DeviceSchedule) -> pd.DataFrame:
    order = np.lexsort(schedule.moves.T[::-1])
    device, source, target = schedule.moves[order].T
    return pd.DataFrame(
        {
            "device": schedule.study.feeder.column("name")[device].astype(object),
            "from_interval": source + 1,
            "to_interval": target + 1,
            "kw": schedule.moved_kw[order],
        }
    )


def flow_table(schedule: DeviceSchedule) -> pd.DataFrame:
    network = schedule.study.feeder.network
    order = 3 + np.lexsort((network.phase[3:], network.line[3:]))
    lines = [network.lines[index] for index in network.line[order]]
    labels = {
        "line": network.line[order] + 1,
        "from": [line.from_bus for line in lines],
        "to": [line.to_bus for line in lines],
        "phase": _PHASES[network.phase[order]],
    }
    kw = network.direction[order, None] * schedule.flow_kw[order] + 0.0  # no negative zeros
    limit_kw = np.where(np.isfinite(network.limit_kw), network.limit_kw, np.nan)[order, None]
    return by_interval(labels, kw=kw, limit_kw=np.broadcast_to(limit_kw, kw.shape))


def _bill(schedule: DeviceSchedule, tariff: Tariff) -> pd.DataFrame:
    charges, live = bill(schedule, tariff), schedule.study.feeder.energized
    quantity = np.stack([charge.quantity[:, live] for charge in charges.values()], axis=2)
    cost = np.stack([charge.cost[:, live] for charge in charges.values()], axis=2)
    index = pd.MultiIndex.from_product(
        [range(1, len(cost) + 1), _PHASES[live], list(charges)], names=["period", "phase", "charge"]
    )
    return pd.DataFrame({"quantity": quantity.ravel(), "cost": cost.ravel()}, index).reset_index()


def voltage_table(flow: PowerFlow, interval: Ints, node: Ints, limit_pu: Floats) -> pd.DataFrame:
    names = np.array(flow.nodes, dtype=object)[node]
    columns = {"interval": interval + 1, "node": names, "v_pu": flow.v_pu[node, interval]}
    table = pd.DataFrame(columns | {"limit_pu": limit_pu})
    return table.drop_duplicates().sort_values(["interval", "v_pu"], ignore_index=True)


def binding_table(rows: list[VoltageRow], flow: PowerFlow, band: list[float]) -> pd.DataFrame:
    interval, node, side = np.array([(r.interval, *r.limit) for r in rows], int).reshape(-1, 3).T
    return voltage_table(flow, interval, node, np.where(side < 0, *band))


def power_flow_table(schedule: DeviceSchedule, flow: PowerFlow) -> pd.DataFrame:
    """The difference from OpenDSS is the loads' response to voltage plus the network's part."""
    live = schedule.study.feeder.energized
    values = {
        "kw": schedule.draw_kw,
        "opendss_kw": flow.draw_kw,
        "difference_kw": flow.draw_kw - schedule.draw_kw,
        "load_response_kw": flow.devices_kw - schedule.draw_kw,
        "network_kw": flow.draw_kw - flow.devices_kw,
        "vmin_pu": flow.vmin_pu,
        "vmax_pu": flow.vmax_pu,
    }
    return by_interval({"phase": _PHASES[live]}, **{k: kw[live] for k, kw in values.items()})

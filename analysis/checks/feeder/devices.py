"""What each device may do: its flexibility and cap, its transfers, and its store of energy."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from analysis.checks.condition import Condition
from analysis.checks.feeder.scheme import Scheme, worst_kw


def devices(scheme: Scheme) -> Iterator[Condition]:
    asked, moves = scheme.study.baseline_kw, scheme.kind == "transferable"
    off = np.abs(scheme.kw - (asked - scheme.shed_kw - scheme.out_kw + scheme.in_kw))
    yield worst_kw("device power", off + np.abs(scheme.baseline_kw - asked), "device", scheme.names)
    most = scheme.study.flexible_kw
    over = [
        -scheme.shed_kw,
        scheme.shed_kw - most * ~moves,
        (scheme.out_kw - most * moves) * (scheme.kind != "storage"),
    ]
    yield worst_kw("device flexibility", np.max(over, axis=0), "device", scheme.names)
    if np.isfinite(cap_kw := scheme.feeder.column("max_kw")).any():
        yield worst_kw("device caps", scheme.kw - cap_kw[:, None], "device", scheme.names)


def transfers(scheme: Scheme) -> Iterator[Condition]:
    table, count = scheme.tables["transfers"], scheme.intervals
    device = pd.Index(scheme.names).get_indexer(table["device"])
    source, target = (table[f"{end}_interval"].to_numpy(int) - 1 for end in ("from", "to"))
    kw, (advance, defer) = table["kw"].to_numpy(float), scheme.study.window[device].T
    allowed = (device >= 0) & (kw >= 0) & (source != target)
    allowed &= (np.minimum(source, target) >= 0) & (np.maximum(source, target) < count)
    allowed &= (-advance <= target - source) & (target - source <= defer)
    source, target = source.clip(0, count - 1), target.clip(0, count - 1)
    stray, left, arrived = np.zeros((3, *scheme.kw.shape))
    np.add.at(stray, (device, source), np.abs(kw) * ~allowed)
    np.add.at(left, (device, source), kw)
    np.add.at(arrived, (device, target), kw / scheme.study.efficiency[device])
    yield worst_kw("transfer windows", stray, "device", scheme.names)
    moves = scheme.kind != "storage"
    off = np.abs(left - scheme.out_kw * moves) + np.abs(arrived - scheme.in_kw * moves)
    yield worst_kw("energy balance of transfers", off, "device", scheme.names)


def storage(scheme: Scheme) -> Iterator[Condition]:
    study, own = scheme.study, scheme.kind[:, 0] == "storage"
    if not own.any():
        return
    names = scheme.feeder.column("name")[own].tolist()
    columns = ["charge_kw", "discharge_kw", "energy_kwh"]
    charge, discharge, energy = scheme.grids("storage", {"device": names}, columns)
    efficiency, capacity, most = (
        scheme.feeder.column(name)[own, None] for name in ("efficiency", "energy_kwh", "max_kw")
    )
    rating = study.rating_kw[own]
    over = [-charge, -discharge, charge - np.minimum(rating, most), discharge - rating]
    over += [np.abs(charge - scheme.in_kw[own]), np.abs(discharge - scheme.out_kw[own])]
    yield worst_kw("storage power", np.max(over, axis=0), "device", names)
    yield worst_kw("storage capacity", np.maximum(-energy, energy - capacity), "device", names)
    gained = study.metering.step_hours * (efficiency * charge - discharge)
    off = np.abs(energy - np.roll(energy, 1, axis=1) - gained)
    count = study.metering.period_intervals if study.real_time else scheme.intervals
    ends = np.s_[:, count - 1 :: count]
    off[ends] += np.nan_to_num(np.abs(energy[ends] - study.initial_kwh[own, None]))
    yield worst_kw("energy balance of storage", off, "device", names)

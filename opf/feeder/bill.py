"""The cost of a schedule, by the tariff's definition and with no model in between.

For each phase, with draw P[t] in kW, a step of Δ hours and a period of H hours:

    base          price[h] · Δ · Σ_t P[t]
    up            price[h] · H · U[h]     U[h] = mean or max over t of max(0, P[t] - upper[h])
    down          price[h] · H · D[h]     D[h] = mean or max over t of max(0, lower[h] - P[t])
    variation     price[h] · H · |U[h] - U[h-1]|, and the same for D

The phases together pay peak · max(0, max over t of ΣP[t]). It is booked in the first period that
has that draw, and split among the phases by what each draws then.

Each device adds cost · Δ · (kW shed or moved out), split among the phases as its power is.
"""

from dataclasses import dataclass

import numpy as np

from cases.arrays import Floats
from cases.study.feeder.study import FeederStudy, Tariff
from opf.feeder.schedule import DeviceSchedule

SIDES = ("up", "down")
SIDE_SIGN = (1.0, -1.0)
DEVICE_CHARGES = {
    "reducible": "reduced",
    "removable": "removed",
    "transferable": "transferred",
    "renewable": "unused_renewable",
    "storage": "storage",
}


@dataclass(frozen=True, eq=False)
class Charge:
    """By (period, phase): the kWh, or kW times hours, that are charged, and what they cost."""

    quantity: Floats
    cost: Floats


def reserve_usage_kw(study: FeederStudy, tariff: Tariff, draw_kw: Floats) -> Floats:
    """(side, period, phase)."""
    draw = draw_kw.T.reshape(-1, study.metering.period_intervals, 3)
    sign = np.reshape(SIDE_SIGN, (2, 1, 1, 1))
    excess = np.maximum(sign * (draw - tariff.threshold_kw[:, :, None, :]), 0)
    return excess.mean(axis=2) if study.metering.reserve_basis == "energy" else excess.max(axis=2)


def bill(schedule: DeviceSchedule, tariff: Tariff) -> dict[str, Charge]:
    study = schedule.study
    metering, feeder = study.metering, study.feeder

    def by_period(kw: Floats) -> Floats:
        return kw.T.reshape(-1, metering.period_intervals, 3).sum(axis=1) * metering.step_hours

    def priced(quantity: Floats, price: Floats) -> Charge:
        billed = quantity * feeder.energized
        return Charge(billed, billed * price)

    usage = reserve_usage_kw(study, tariff, schedule.draw_kw)
    change = np.nan_to_num(np.abs(np.diff(usage, axis=1, prepend=tariff.previous_kw[:, None])))
    hours = metering.period_hours
    charges = {"base": priced(by_period(schedule.draw_kw), tariff.base)}
    for s, side in enumerate(SIDES):
        charges[side] = priced(hours * usage[s], tariff.reserve[s])
    for s, side in enumerate(SIDES):
        charges[f"{side}_variation"] = priced(hours * change[s], tariff.variation[s])
    if any(scheme.peak for scheme in (tariff, *study.tariffs)):
        charges["peak"] = priced(_peak_kw(schedule, tariff), np.array(tariff.peak))

    given_up_kw = schedule.shed_kw + schedule.moved_out_kw
    shares, cost = feeder.column("shares").T, feeder.column("cost")
    for kind, name in DEVICE_CHARGES.items():
        if kind == "storage" and not study.is_storage.any():
            continue
        own = shares * (feeder.column("kind") == kind)
        charges[name] = Charge(by_period(own @ given_up_kw), by_period((own * cost) @ given_up_kw))
    return charges


def _peak_kw(schedule: DeviceSchedule, tariff: Tariff) -> Floats:
    """(period, phase)."""
    total_kw, booked_kw = schedule.draw_kw.sum(axis=0), np.zeros_like(tariff.base)
    if (rise_kw := total_kw.max() - tariff.paid_peak_kw) > 0:
        t = int(np.argmax(total_kw >= total_kw.max() * (1 - 1e-9)))
        period = t // schedule.study.metering.period_intervals
        booked_kw[period] = rise_kw * schedule.draw_kw[:, t] / total_kw[t]
    return booked_kw


def total_cost(schedule: DeviceSchedule, tariff: Tariff) -> float:
    return float(sum(charge.cost.sum() for charge in bill(schedule, tariff).values()))

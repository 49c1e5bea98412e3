"""Storage. In kW at its bus and in kWh, for each interval t of Δ hours:

    0 ≤ charge[t] ≤ min(rating[t], max_kw),   0 ≤ discharge[t] ≤ rating[t]
    energy[t] = energy[t-1] + Δ · (efficiency · charge[t] - discharge[t])
    0 ≤ energy[t] ≤ energy_kwh

The first interval follows the last, so it ends where it began: at `initial_kwh`, if that is given.
Each kWh discharged costs the device's `cost`.
"""

from typing import Any

import numpy as np
import pyomo.core as pyo

from cases.arrays import Floats
from cases.study.feeder.study import FeederStudy
from opf.feeder.sections import Draws
from opf.feeder.terms import NOISE_KW, Change, Changes, linear


class Storage:
    def __init__(
        self, block: Any, study: FeederStudy, draws: dict[int, Draws], changes: Changes
    ) -> None:
        block.amount = pyo.VarList(domain=pyo.NonNegativeReals)
        block.balance = pyo.ConstraintList()
        self._variables: list[list[list[Any]]] = []
        hours = study.metering.step_hours
        for index, own in draws.items():
            device, rating_kw = study.feeder.devices[index], study.rating_kw[index].tolist()
            charge, discharge, energy = ([block.amount.add() for _ in rating_kw] for _ in range(3))
            for t, most_kw in enumerate(rating_kw):
                charge[t].setub(min(most_kw, device.max_kw))
                discharge[t].setub(most_kw)
                energy[t].setub(device.energy_kwh)
                gained = [(hours * device.efficiency, charge[t]), (-hours, discharge[t])]
                block.balance.add(linear([*gained, (1.0, energy[t - 1])]) == energy[t])
            if not np.isnan(study.initial_kwh[index]):
                energy[-1].bounds = (float(study.initial_kwh[index]),) * 2
            net = [[(1.0, taken), (-1.0, given)] for taken, given in zip(charge, discharge)]
            changes.add(Change(np.array([index]), np.ones(1), net), own)
            if device.cost:
                changes.cost += [(device.cost * hours, kw) for kw in discharge]
            else:
                changes.free += [(1.0, kw) for kw in discharge]
            self._variables.append([charge, discharge, energy])

    def solved(self) -> Floats | None:
        """As `DeviceSchedule.storage`."""
        if not self._variables:
            return None
        values = np.array([[[v.value or 0.0 for v in row] for row in d] for d in self._variables])
        return np.where(values > NOISE_KW, values, 0.0).transpose(1, 0, 2)

"""The scheduling problem as the sum of its parts.

minimise    the substation's charges + the cost of what is shed or moved
subject to  each device's flexibility and cap, storage, nodal balances, the monitored lines'
            limits, and any voltage rows
"""

from dataclasses import replace
from typing import Any, Literal

import pyomo.core as pyo

from cases.arrays import Bools
from cases.study.feeder.study import FeederStudy, Tariff
from opf.feeder.balance import Balance
from opf.feeder.charges import Charges
from opf.feeder.flexibility import Flexibility
from opf.feeder.schedule import DeviceSchedule
from opf.feeder.sections import sections
from opf.feeder.storage import Storage
from opf.feeder.terms import Changes, linear
from opf.feeder.voltage_limits import LinearLimits, VoltageRows

Elastic = Literal["caps", "lines"]


class FeederProblem:
    """An elastic problem asks for the least total excess over those limits, whatever the cost."""

    def __init__(
        self,
        study: FeederStudy,
        tariff: Tariff,
        monitored: Bools,
        elastic: Elastic | None = None,
        voltages: LinearLimits | None = None,
    ) -> None:
        self.model = model = pyo.ConcreteModel()
        model.devices, model.storage = pyo.Block(), pyo.Block()
        model.network, model.tariff = pyo.Block(), pyo.Block()
        groups = voltages.groups if voltages else None
        parts, limit_kw = sections(study, monitored, groups), study.feeder.network.limit_kw
        self.changes = changes = Changes()
        self._loads = Flexibility(model.devices, study, parts.pools, changes, elastic == "caps")
        self._storage = Storage(model.storage, study, parts.storage, changes)
        balance = Balance(model.network, parts, changes, limit_kw, elastic == "lines")
        self.binaries: list[Any] = []
        if elastic:
            terms = self._loads.excess if elastic == "caps" else balance.overload
        else:
            charges = Charges(model.tariff, study, tariff, draw=balance.flow)
            self.binaries = list(charges.binaries.values())
            terms = charges.cost + changes.cost
        self.cost = linear(terms)
        if voltages and not elastic:
            model.voltages = pyo.Block()
            terms = terms + VoltageRows(model.voltages, study, tariff, changes, voltages).penalty
        model.objective = pyo.Objective(expr=linear(terms))

    def schedule(self) -> DeviceSchedule:
        return replace(self._loads.schedule(), storage=self._storage.solved())

    def fix_binaries(self) -> None:
        for binary in self.binaries:
            binary.domain = pyo.Reals
            binary.bounds = (round(binary.value or 0),) * 2

    def prefer_staying(self, optimum: float) -> None:
        """Among the schedules that cost `optimum`, ask for one that moves the least for free."""
        self.model.as_cheap = pyo.Constraint(expr=self.cost <= optimum)
        self.model.objective.deactivate()
        self.model.moved = pyo.Objective(expr=linear(self.changes.free))

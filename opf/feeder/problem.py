"""The scheduling problem as the sum of its parts.

minimise    the substation's charges + the cost of what is shed or moved
subject to  each device's flexibility, nodal balances, and the monitored lines' limits
"""

from typing import Any

import pyomo.core as pyo

from cases.arrays import Bools
from cases.study.feeder.study import FeederStudy, Tariff
from opf.feeder.balance import Balance
from opf.feeder.charges import Charges
from opf.feeder.flexibility import Flexibility, linear
from opf.feeder.sections import sections


class FeederProblem:
    """With no tariff, it is the elastic problem: the least total overload, whatever the cost."""

    def __init__(self, study: FeederStudy, tariff: Tariff | None, monitored: Bools) -> None:
        self.model = model = pyo.ConcreteModel()
        model.devices, model.network, model.tariff = pyo.Block(), pyo.Block(), pyo.Block()
        parts, limit_kw = sections(study, monitored), study.feeder.network.limit_kw
        self.flexibility = Flexibility(model.devices, study, parts.pools)
        balance = Balance(model.network, parts, self.flexibility, limit_kw, elastic=tariff is None)
        self.binaries: list[Any] = []
        if tariff is None:
            terms = balance.overload
        else:
            charges = Charges(model.tariff, study, tariff, draw=balance.flow)
            self.binaries = list(charges.binaries.values())
            terms = charges.cost + self.flexibility.cost
        self.cost = linear(terms)
        model.objective = pyo.Objective(expr=self.cost)

    def fix_binaries(self) -> None:
        for binary in self.binaries:
            binary.domain = pyo.Reals
            binary.bounds = (round(binary.value or 0),) * 2

    def prefer_staying(self, optimum: float) -> None:
        """Among the schedules that cost `optimum`, ask for one that moves the least for free."""
        self.model.as_cheap = pyo.Constraint(expr=self.cost <= optimum)
        self.model.objective.deactivate()
        self.model.moved = pyo.Objective(expr=linear(self.flexibility.free))

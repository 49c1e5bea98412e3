"""`--switch-shunts`: in each period a bus's susceptance b lies between 0 and the case's BS.

The network keeps BS, and this takes back what is switched out: (BS - b)·|V|².
"""

from dataclasses import dataclass

import numpy as np

from cases.arrays import Floats, Ints
from opf.ac.balance import PowerBalance
from opf.model import Label, Market, Outcome, Point
from opf.model.terms import Derivatives, Sparsity, Term


class SwitchedShunts:
    def __init__(self, market: Market, grid: PowerBalance) -> None:
        buses, model = market.study.network.buses, market.model
        bus = self.bus = np.flatnonzero(buses.shunt_pu.imag)
        whole = buses.shunt_pu.imag[bus]
        label, mvar = Label("BS", "bus", buses.numbers[bus], "MVAr"), model.mva * whole
        self.b = model.variables(
            label, np.minimum(mvar, 0), np.maximum(mvar, 0), mvar / 2, case=mvar
        )
        model.add(SwitchedOut(grid.q.index[bus], grid.vm.columns[bus], self.b.columns, whole))

    def report(self, point: Point, outcome: Outcome) -> None:
        outcome.add("buses", "bs_mvar", self.b.at(point.x), self.bus)


@dataclass(frozen=True)
class SwitchedOut(Term):
    """(whole - b)·v²"""

    vm: Ints
    b: Ints
    whole: Floats

    def sparsity(self) -> Sparsity:
        both = np.r_[self.vm, self.b]
        return Sparsity(self.rows, np.tile(self.rows, 2), both, np.tile(self.vm, 2), both)

    def at(self, x: Floats) -> Derivatives:
        v, out = x.take(self.vm, axis=1), self.whole - x.take(self.b, axis=1)

        def hessian(weights: Floats) -> list[Floats]:
            y = weights.take(self.rows, axis=1)
            return [2 * y * out, -2 * y * v]

        return Derivatives([out * v * v], lambda: [2 * out * v, -v * v], hessian)

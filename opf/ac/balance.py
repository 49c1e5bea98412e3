"""Power balance. At every bus, in every hour,

    injection(V) + shunt·|V|² - what elements inject = -fixed load    for P and for Q

so that each row's multiplier is the price of load there: `lmp_p` and `lmp_q`.
"""

import numpy as np
from scipy.sparse import csr_array

from cases.arrays import Complexes, Floats, Ints
from opf.ac.branch_power import MutualPower, MutualRealPower, OwnPower
from opf.ac.first_voltages import smooth_voltages
from opf.model import Expression, Label, Market, Outcome, Point, Rows
from opf.model.terms import Polynomial


class PowerBalance:
    """The AC `NetworkModel`."""

    def __init__(self, market: Market) -> None:
        study, model = self.study, self.model = market.study, market.model
        buses, branches = study.network.buses, study.network.branches
        vm, va = smooth_voltages(study.network)
        held = np.where(buses.is_reference, buses.va_rad, np.nan)
        label = Label("", "bus", buses.numbers, "rad")
        self.va = model.variables(
            label, np.fmax(held, -np.inf), np.fmin(held, np.inf), va, case=buses.va_rad
        )
        label, as_given = Label("V", "bus", buses.numbers, "p.u."), buses.vm_pu
        starts = {"case": np.where(as_given > 0, as_given, 1), "flat": np.ones(len(buses))}
        self.vm = model.variables(label, buses.vm_min_pu, buses.vm_max_pu, vm, **starts)
        label = Label("real power balance", "bus", buses.numbers)
        self.p = model.open_rows(label, -study.fixed_mw, True)
        label = Label("reactive power balance", "bus", buses.numbers, "MVAr")
        self.q = model.open_rows(label, -study.fixed_mvar, True)

        own = buses.shunt_pu.copy()
        np.add.at(own, branches.from_bus, branches.y_ff)
        np.add.at(own, branches.to_bus, branches.y_tt)
        model.add(OwnPower(self.p.index, self.q.index, self.vm.columns, own.real, -own.imag))
        at_bus = self.p.index, self.q.index, self.va.columns, self.vm.columns
        ends = (of[bus] for bus in (branches.from_bus, branches.to_bus) for of in at_bus)
        model.add(MutualPower(*ends, branches.y_ft.conj(), branches.y_tf.conj()))  # type: ignore[call-arg]

    def inject(self, bus: Ints, p_mw: Expression, q_mvar: Expression | None = None) -> None:
        for rows, injected in ((self.p, p_mw), (self.q, q_mvar)):
            if injected is not None:
                self.model.extend(rows, -injected.sum(bus, len(rows)))

    def flow(self, branches: Ints) -> Expression:
        """Variables of their own, so that a row on flows is linear, even across hours."""
        model, lines = self.model, self.study.network.branches
        label = Label("", "branch", lines.rows[branches] + 1)
        flow = model.variables(label, -np.inf, np.inf)
        rows = model.equal(label, -flow, 0, is_firm=True)
        self._add_flows(rows.index, branches, np.ones(len(branches)))
        return flow

    def limit_flows(
        self, label: Label, weights: csr_array, rest: Expression, limit_mw: Floats, near_mw: Floats
    ) -> Rows:
        """On the voltages themselves, so that a row that is left out leaves no variable behind."""
        model, entries = self.model, weights.tocoo()
        rows = model.open_rows(label, limit_mw, False, margin=near_mw / model.mva)
        model.extend(rows, rest)
        self._add_flows(rows.index[entries.row], entries.col, entries.data)
        return rows

    def _add_flows(self, rows: Ints, branches: Ints, weights: Floats) -> None:
        model, lines = self.model, self.study.network.branches
        ends = lines.from_bus[branches], lines.to_bus[branches]
        own = np.zeros((model.periods, len(rows), 3))
        own[:, :, 2] = weights * lines.y_ff[branches].real
        model.add(Polynomial(rows, self.vm.columns[ends[0]], own))
        states = (of.columns[bus] for of in (self.va, self.vm) for bus in ends)
        model.add(MutualRealPower(rows, *states, weights * lines.y_ft[branches].conj()))  # type: ignore[call-arg]

    def injected(self, point: Point) -> Complexes:
        """(period, bus) MW + j·MVAr, net of load."""
        p, q = (-rows.scale * rows.expression.at(point.x) for rows in (self.p, self.q))
        return p - self.study.fixed_mw + 1j * (q - self.study.fixed_mvar)

    def voltage(self, point: Point) -> Complexes:
        return self.vm.at(point.x) * np.exp(1j * self.va.at(point.x))

    def report(self, point: Point, outcome: Outcome) -> None:
        mu_vmin, mu_vmax = self.vm.bound_prices(point)
        outcome.columns["buses"].update(
            load_mw=self.study.fixed_mw,
            lmp_p=self.p.price(point),
            load_mvar=self.study.fixed_mvar,
            vm_pu=self.vm.at(point.x),
            va_deg=np.degrees(self.va.at(point.x)),
            lmp_q=self.q.price(point),
            unique_p=point.unique[:, self.p.index],
            unique_q=point.unique[:, self.q.index],
            mu_vmin=mu_vmin,
            mu_vmax=mu_vmax,
        )

"""Power balance. At every bus, in every hour,

    injection(V) + shunt·|V|² - generation + bids = -fixed load       for P and for Q

so that each row's multiplier is the price of load there: `lmp_p` and `lmp_q`.
"""

from dataclasses import dataclass

import numpy as np

from cases.arrays import Complexes, Floats, Ints
from opf.elements.first_voltages import smooth_voltages
from opf.elements.market import Market, Outcome
from opf.nlp.builder import Label
from opf.nlp.problem import Point
from opf.nlp.terms import Derivatives, Sparsity, Term

_QUARTER_TURN = np.array([[-1.0], [1.0], [1.0], [-1.0]])


class PowerBalance:
    def __init__(self, market: Market) -> None:
        self.market = market
        study, model, mva = market.study, market.model, market.mva
        buses, branches = study.network.buses, study.network.branches
        held = np.where(buses.is_reference, buses.va_rad, np.nan)
        vm, va = smooth_voltages(study.network)
        self.va = model.variables(
            len(buses), np.fmax(held, -np.inf), np.fmin(held, np.inf), va, case=buses.va_rad
        )
        self.vm = model.variables(
            len(buses),
            buses.vm_min_pu,
            buses.vm_max_pu,
            vm,
            case=np.where(buses.vm_pu > 0, buses.vm_pu, 1),
            flat=1,
        )
        limits = (Label(name, "bus", buses.numbers, "p.u.") for name in ("VMIN", "VMAX"))
        model.bound_labels.append((self.vm, next(limits), next(limits)))
        self.p = model.equalities(
            Label("real power balance", "bus", buses.numbers, "MW", mva), -study.fixed_mw / mva
        )
        self.q = model.equalities(
            Label("reactive power balance", "bus", buses.numbers, "MVAr", mva),
            -study.fixed_mvar / mva,
        )

        own = buses.shunt_pu.copy()
        np.add.at(own, branches.from_bus, branches.y_ff)
        np.add.at(own, branches.to_bus, branches.y_tt)
        model.add(OwnPower(self.p, self.q, self.vm, own.real, -own.imag))
        f, t = branches.from_bus, branches.to_bus
        ends = (
            self.p[f],
            self.q[f],
            self.va[f],
            self.vm[f],
            self.p[t],
            self.q[t],
            self.va[t],
            self.vm[t],
        )
        model.add(MutualPower(*ends, branches.y_ft.conj(), branches.y_tf.conj()))

    def voltage(self, point: Point) -> Complexes:
        return point.x[:, self.vm] * np.exp(1j * point.x[:, self.va])

    def report(self, point: Point, outcome: Outcome) -> None:
        market, buses = self.market, outcome.columns["buses"]
        buses.update(
            load_mw=market.study.fixed_mw,
            lmp_p=market.price * point.y[:, self.p],
            load_mvar=market.study.fixed_mvar,
            vm_pu=point.x[:, self.vm],
            va_deg=np.degrees(point.x[:, self.va]),
            lmp_q=market.price * point.y[:, self.q],
            unique_p=point.unique[:, self.p],
            unique_q=point.unique[:, self.q],
            mu_vmin=market.money * point.z_lower[:, self.vm],
            mu_vmax=market.money * point.z_upper[:, self.vm],
        )


@dataclass(frozen=True)
class OwnPower(Term):
    """conj(Y_ii)·v², as g·v² in the bus's P row and b·v² in its Q row."""

    q_rows: Ints
    vm: Ints
    g: Floats
    b: Floats

    def sparsity(self) -> Sparsity:
        rows = np.r_[self.rows, self.q_rows]
        return Sparsity(rows, rows, np.r_[self.vm, self.vm], self.vm, self.vm)

    def at(self, x: Floats) -> Derivatives:
        v = x.take(self.vm, axis=1)
        gv, bv = self.g * v, self.b * v

        def hessian(weights: Floats) -> list[Floats]:
            return [
                2 * (self.g * weights.take(self.rows, 1) + self.b * weights.take(self.q_rows, 1))
            ]

        return Derivatives([gv * v, bv * v], lambda: [2 * gv, 2 * bv], hessian)


@dataclass(frozen=True)
class MutualPower(Term):
    """The power that each branch's ends draw because of the other end's voltage.

    With δ = θ_from - θ_to, that is  a·v_from·v_to·e^(jδ)  at the from end, and
    b·v_from·v_to·e^(-jδ)  at the to end, where a = conj(y_ft) and b = conj(y_tf).
    `rows` are the from ends' P rows.
    """

    q_from: Ints
    va_from: Ints
    vm_from: Ints
    p_to: Ints
    q_to: Ints
    va_to: Ints
    vm_to: Ints
    a: Complexes
    b: Complexes

    def sparsity(self) -> Sparsity:
        rows = np.concatenate([self.rows, self.q_from, self.p_to, self.q_to])
        af, at, vf, vt = self.va_from, self.va_to, self.vm_from, self.vm_to
        columns = np.concatenate([np.tile(column, 4) for column in (af, at, vf, vt)])
        pairs = ((af, af), (at, at), (af, at), (af, vf), (af, vt), (at, vf), (at, vt), (vf, vt))
        first, second = map(np.concatenate, zip(*pairs))
        return Sparsity(rows, np.tile(rows, 4), columns, first, second)

    def at(self, x: Floats) -> Derivatives:
        vf, vt = x.take(self.vm_from, axis=1), x.take(self.vm_to, axis=1)
        angle = x.take(self.va_from, axis=1) - x.take(self.va_to, axis=1)
        turn = np.exp(1j * angle)
        f, t = self.a * turn, self.b * turn.conj()
        # (hour, row, branch): the four flows for unit voltages, and their slopes in δ.
        unit = np.concatenate([f.real, f.imag, t.real, t.imag], axis=1).reshape(len(x), 4, -1)
        slope = unit[:, [1, 0, 3, 2]] * _QUARTER_TURN
        both = vf * vt

        def scaled(four: Floats, by: Floats) -> Floats:
            return (four * by[:, None]).reshape(len(x), -1)

        def hessian(weights: Floats) -> list[Floats]:
            w = weights.take(np.array([self.rows, self.q_from, self.p_to, self.q_to]), axis=1)
            level, tilt = (w * unit).sum(axis=1), (w * slope).sum(axis=1)
            bend, by_vf, by_vt = level * both, tilt * vt, tilt * vf
            return [-bend, -bend, bend, by_vf, by_vt, -by_vf, -by_vt, level]

        def jacobian() -> list[Floats]:
            by_angle = scaled(slope, both)
            return [by_angle, -by_angle, scaled(unit, vt), scaled(unit, vf)]

        return Derivatives([scaled(unit, both)], jacobian, hessian)

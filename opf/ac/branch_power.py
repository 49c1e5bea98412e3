"""The power that flows into branches and shunts, with its derivatives, in per unit."""

from dataclasses import dataclass

import numpy as np

from cases.arrays import Complexes, Floats, Ints
from opf.model.terms import Derivatives, Sparsity, Term

_QUARTER_TURN = np.array([[-1.0], [1.0], [1.0], [-1.0]])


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
        states = self.va_from, self.va_to, self.vm_from, self.vm_to
        columns = np.concatenate([np.tile(column, 4) for column in states])
        return Sparsity(rows, np.tile(rows, 4), columns, *_pairs(*states))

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
            return _curvature((w * unit).sum(axis=1), (w * slope).sum(axis=1), vf, vt)

        def jacobian() -> list[Floats]:
            by_angle = scaled(slope, both)
            return [by_angle, -by_angle, scaled(unit, vt), scaled(unit, vf)]

        return Derivatives([scaled(unit, both)], jacobian, hessian)


@dataclass(frozen=True)
class MutualRealPower(Term):
    """The real part of `MutualPower` at the from end alone."""

    va_from: Ints
    va_to: Ints
    vm_from: Ints
    vm_to: Ints
    a: Complexes

    def sparsity(self) -> Sparsity:
        states = self.va_from, self.va_to, self.vm_from, self.vm_to
        return Sparsity(self.rows, np.tile(self.rows, 4), np.concatenate(states), *_pairs(*states))

    def at(self, x: Floats) -> Derivatives:
        vf, vt = x[:, self.vm_from], x[:, self.vm_to]
        turned = self.a * np.exp(1j * (x[:, self.va_from] - x[:, self.va_to]))
        unit, slope = turned.real, -turned.imag
        return Derivatives(
            [unit * vf * vt],
            lambda: [slope * vf * vt, -slope * vf * vt, unit * vt, unit * vf],
            lambda w: _curvature(w[:, self.rows] * unit, w[:, self.rows] * slope, vf, vt),
        )


def _pairs(af: Ints, at: Ints, vf: Ints, vt: Ints) -> tuple[Ints, ...]:
    pairs = ((af, af), (at, at), (af, at), (af, vf), (af, vt), (at, vf), (at, vt), (vf, vt))
    return tuple(map(np.concatenate, zip(*pairs)))


def _curvature(level: Floats, tilt: Floats, vf: Floats, vt: Floats) -> list[Floats]:
    """At the `_pairs`, of vf·vt times a sinusoid in δ with this value and slope."""
    bend, by_vf, by_vt = level * (vf * vt), tilt * vt, tilt * vf
    return [-bend, -bend, bend, by_vf, by_vt, -by_vf, -by_vt, level]

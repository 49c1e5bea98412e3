"""The products of the voltages, W = V·Vᴴ, for some pairs of buses.

Across a short line W_ab and w_a differ in the fifth digit, and the flow is that difference. So the
variables are those of the branch flow model instead. With y and t the admittance and the turns
ratio of the pair's strongest branch, and D = V_a - t·V_b, they are

    s = y·V_a·conj(D)        l = y²·|D|²        |s|² ≤ w_a·l

    W_ab = (w_a - s/y) / conj(t)        |t|²·w_b = w_a - 2·Re(s)/y + l/y²

That is the cone |W_ab|² ≤ w_a·w_b, in numbers that a solver can tell apart.
"""

import numpy as np

from cases.arrays import Complexes, Floats, Ints
from cases.study import Study
from opf.ac.relaxation.cones import Cones
from opf.model import Expression, Label
from opf.model.builder import Model


class VoltageProducts:
    def __init__(self, study: Study, model: Model, pairs: Ints) -> None:
        """`pairs` is (2, pair) and sorted, with the lower bus first. It has all joined buses."""
        buses, (a, b) = study.network.buses, pairs
        self.pairs, self.low, self.high = pairs, np.maximum(buses.vm_min_pu, 0), buses.vm_max_pu
        self.w = model.variables(Label("", "bus", buses.numbers, ""), self.low**2, self.high**2)
        y, t, most_current = self._strongest(study)
        label = Label("", "pair", np.arange(len(a)), "")
        p, q, squared = self._own = [model.variables(label, -np.inf, np.inf) for _ in range(3)]
        current = np.minimum(most_current, y * (self.high[a] + np.abs(t) * self.high[b]))
        power = self.high[a] * current
        self.implied = [(p, -power, power), (q, -power, power), (squared, 0 * current, current**2)]
        """Bounds that the true network keeps, and that the solver is not told."""

        turn, along = 1 / t.conj(), self.w[a] - p / y
        self.real = along * turn.real + q * (turn.imag / y)
        self.imaginary = along * turn.imag - q * (turn.real / y)
        self._second = (self.w[a] - p * (2 / y) + squared / y**2) / np.abs(t) ** 2
        model.equal(label, self._second - self.w[b], 0, scale=1.0)

    def pair(self, a: Ints, b: Ints) -> Ints:
        count = len(self.w)
        keys = self.pairs[0] * count + self.pairs[1]
        return np.searchsorted(keys, np.minimum(a, b) * count + np.maximum(a, b))

    def entries(self, a: Ints, b: Ints) -> tuple[Expression, Expression]:
        """The real and the imaginary part of W[a, b]."""
        apart, count = np.flatnonzero(a != b), len(a)
        pair, same = self.pair(a[apart], b[apart]), np.flatnonzero(a == b)
        real = self.real[pair].sum(apart, count) + self.w[a[same]].sum(same, count)
        return real, (self.imaginary[pair] * np.sign(b - a)[apart]).sum(apart, count)

    def square(self, a: Ints, b: Ints) -> Expression:
        """w[a] in the variables of its pair with b, so that a flow's large terms cancel exactly."""
        first, second = np.flatnonzero(a <= b), np.flatnonzero(a > b)
        of_pair = self._second[self.pair(a[second], b[second])]
        return self.w[a[first]].sum(first, len(a)) + of_pair.sum(second, len(a))

    def cones(self, pairs: Ints) -> Cones:
        w, (p, q, squared) = self.w[self.pairs[0, pairs]], (each[pairs] for each in self._own)
        return Cones.second_order([w + squared, w - squared, p * 2, q * 2])

    def _strongest(self, study: Study) -> tuple[Floats, Complexes, Floats]:
        """By pair: y, t, and the most that y·|D| can be within that branch's limit."""
        network, branches, count = study.network, study.network.branches, self.pairs.shape[1]
        is_forward, ratio = (
            branches.from_bus < branches.to_bus,
            branches.tap * np.exp(1j * branches.shift_rad),
        )
        t = np.where(is_forward, ratio, 1 / ratio)
        own = np.where(is_forward, branches.y_ff, branches.y_tt)
        series = -np.where(is_forward, branches.y_ft, branches.y_tf) / t
        a = np.minimum(branches.from_bus, branches.to_bus)
        current = branches.limit_mva / network.base_mva
        if network.flow_limit == "P" or study.settings.overload_price:
            current = current + np.inf
        elif network.flow_limit == "S":
            current = current / np.maximum(self.low[a], 1e-9)
        current = current + (np.abs(own - series) + 1e-12) * self.high[a]

        order = np.argsort(-np.abs(series), kind="stable")
        order = order[(branches.from_bus != branches.to_bus)[order]]
        pair, first = np.unique(
            self.pair(branches.from_bus, branches.to_bus)[order], return_index=True
        )
        y, turns, most = np.ones(count), np.ones(count, dtype=complex), np.full(count, np.inf)
        k = order[first]
        y[pair], turns[pair], most[pair] = np.abs(series[k]), t[k], current[k]
        return y, turns, most

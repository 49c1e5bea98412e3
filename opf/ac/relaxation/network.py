"""The AC network in the products of its voltages, W = V·Vᴴ, in which every flow is linear.

    w_i = |V_i|²        W_ij = V_i·conj(V_j)        S_ij = conj(y_ii)·w_i + conj(y_ij)·W_ij

The true W has rank one. The relaxations ask only that

    soc    |W_ij|² ≤ w_i·w_j, for each pair of joined buses
    sdp    W is positive semidefinite

Angle limits are half-planes for W_ij, with the two cuts that they and the voltage limits imply.
"""

from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from cases.arrays import Complexes, Floats, Ints
from opf.ac.relaxation.cliques import chordal_cliques
from opf.ac.relaxation.cones import Cones
from opf.ac.relaxation.products import VoltageProducts
from opf.model import Expression, Label, Market, Rows

# A block of more buses takes Clarabel gigabytes, so it is left to the cones of its pairs.
_LARGEST_CLIQUE = 40


class LiftedNetwork:
    """A `NetworkModel`. What is not linear in it is in `cones`, which hold in every period."""

    def __init__(self, market: Market, kind: str) -> None:
        study, model = self.study, self.model = market.study, market.model
        buses, branches = study.network.buses, study.network.branches
        self.cones: list[Cones] = []
        ends = np.sort([branches.from_bus, branches.to_bus], axis=0)
        joined = np.unique(ends[:, ends[0] != ends[1]], axis=1)
        cliques = chordal_cliques(len(buses), *joined) if kind == "sdp" else []
        cliques = [each for each in cliques if 2 < len(each) <= _LARGEST_CLIQUE]
        within = np.reshape([p for each in cliques for p in combinations(each, 2)], (-1, 2))
        pairs = np.unique(np.hstack([joined, within.T]).astype(np.int64), axis=1)
        products = self.products = VoltageProducts(study, model, pairs)
        self.w = products.w
        self._angle_limits()
        alone = np.setdiff1d(np.arange(pairs.shape[1]), products.pair(*within.T))
        self.cones.append(products.cones(alone))
        self._clique_cones(cliques)

        near = np.r_[branches.from_bus, branches.to_bus]
        far = np.r_[branches.to_bus, branches.from_bus]
        own, mutual = np.r_[branches.y_ff, branches.y_tt], np.r_[branches.y_ft, branches.y_tf]
        (real, imaginary), square = products.entries(near, far), products.square(near, far)
        self._p = (square * own.real + real * mutual.real + imaginary * mutual.imag) * model.mva
        self._q = (imaginary * mutual.real - real * mutual.imag - square * own.imag) * model.mva
        self._balances(near)
        self._flow_limits(near, far, own, mutual)

    def inject(self, bus: Ints, p_mw: Expression, q_mvar: Expression | None = None) -> None:
        for rows, injected in ((self.p, p_mw), (self.q, q_mvar)):
            if injected is not None:
                self.model.extend(rows, -injected.sum(bus, len(rows)))

    def flow(self, branches: Ints) -> Expression:
        """Variables of their own, so that rows on them are scaled as in the AC model."""
        label = Label("", "branch", self.study.network.branches.rows[branches] + 1)
        flow = self.model.variables(label, -np.inf, np.inf)
        self.model.equal(label, self._p[branches] - flow, 0, scale=self.model.mva)
        return flow

    def limit_flows(
        self, label: Label, weights: csr_array, rest: Expression, limit_mw: Floats, near_mw: Floats
    ) -> Rows:
        value = self._p[: weights.shape[1]].combined(weights) + rest
        return self.model.at_most(label, value, limit_mw, scale=self.model.mva)

    def _angle_limits(self) -> None:
        model, branches, products = self.model, self.study.network.branches, self.products
        a, b = products.pairs
        low, high = np.full(len(a), -np.inf), np.full(len(a), np.inf)
        apart = branches.from_bus != branches.to_bus
        pair = products.pair(branches.from_bus, branches.to_bus)[apart]
        sides = np.array([branches.angle_min_rad, branches.angle_max_rad])
        sides = np.where(branches.from_bus < branches.to_bus, sides, -sides[::-1])[:, apart]
        np.maximum.at(low, pair, sides[0])
        np.minimum.at(high, pair, sides[1])

        # Over more than half a turn, the angles' cone is not convex.
        k = np.flatnonzero(high - low <= np.pi)
        label, a, b, low, high = Label("", "pair", k, ""), a[k], b[k], low[k], high[k]

        def along(angle: Floats) -> Expression:
            return products.real[k] * np.cos(angle) + products.imaginary[k] * np.sin(angle)

        model.at_least(label, along(low + np.pi / 2), 0)
        model.at_least(label, along(high - np.pi / 2), 0)
        is_boxed = np.isfinite(products.high[a] + products.high[b])
        least, top = products.low, np.nan_to_num(products.high, posinf=1)
        middle, half = along((low + high) / 2), np.cos((high - low) / 2)
        sum_a, sum_b = (least[bus] + top[bus] for bus in (a, b))
        spread = least[a] * least[b] - top[a] * top[b]
        for v, sign in ((top, 1), (least, -1)):
            squares = self.w[a] * (v[b] * sum_b) + self.w[b] * (v[a] * sum_a)
            limit = np.where(is_boxed, sign * v[a] * v[b] * half * spread, np.nan)
            model.at_least(label, middle * (sum_a * sum_b) - squares * half, limit)

    def _clique_cones(self, cliques: list[list[int]]) -> None:
        """Each block as the real matrix [[Re, -Im], [Im, Re]]."""
        for size in sorted(set(map(len, cliques))):
            members = np.array([each for each in cliques if len(each) == size])
            column, row = np.tril_indices(2 * size)
            real, imaginary = self.products.entries(
                *(members[:, k % size].ravel() for k in (row, column))
            )
            is_real = np.tile((row < size) == (column < size), len(members))
            self.cones.append(Cones.semidefinite(real * is_real - imaginary * ~is_real, 2 * size))

    def _balances(self, near: Ints) -> None:
        study, model, buses = self.study, self.model, self.study.network.buses
        shunt, label = model.mva * buses.shunt_pu, Label("", "bus", buses.numbers)
        p = self._p.sum(near, len(buses)) + self.w * shunt.real
        q = self._q.sum(near, len(buses)) - self.w * shunt.imag
        if study.settings.switch_shunts:  # b·w is anything between 0 and BS·w
            bus = np.flatnonzero(shunt.imag)
            out = model.variables(own := Label("", "bus", bus, ""), 0, self.products.high[bus] ** 2)
            model.at_most(own, out - self.w[bus], 0)
            q += (out * shunt.imag[bus]).sum(bus, len(buses))
        self.p = model.equal(label, p, -study.fixed_mw, scale=model.mva)
        self.q = model.equal(label, q, -study.fixed_mvar, scale=model.mva)

    def _flow_limits(self, near: Ints, far: Ints, own: Complexes, mutual: Complexes) -> None:
        model, network = self.model, self.study.network
        limited = np.flatnonzero(np.isfinite(network.branches.limit_mva))
        k = np.r_[limited, limited + len(network.branches)]
        label, limit_mva = Label("", "branch", k), np.tile(network.branches.limit_mva[limited], 2)
        allowed = Expression.of(model.periods, limit_mva)
        if price := self.study.settings.overload_price:
            overload = model.variables(Label("", "overload", limited, "MVA"), 0, np.inf)
            model.cost("overload_cost", price * overload)
            allowed += overload[np.tile(np.arange(len(limited)), 2)]
        if network.flow_limit == "P":
            for sign in (1, -1):
                model.at_most(label, self._p[k] * sign - allowed, 0, scale=model.mva)
        elif network.flow_limit == "I" and not price:
            real, imaginary = self.products.entries(near[k], far[k])
            here, there = (self.products.square(a[k], b[k]) for a, b in ((near, far), (far, near)))
            both = 2 * own[k] * mutual[k].conj()
            squared = here * np.abs(own[k]) ** 2 + there * np.abs(mutual[k]) ** 2
            squared += real * both.real - imaginary * both.imag
            model.at_most(label, squared, (limit_mva / model.mva) ** 2, scale=1.0)
        else:
            if network.flow_limit == "I":  # |S| = |V|·|I|
                allowed *= np.nan_to_num(self.products.high[near[k]], posinf=1e3)
            sides = [each / model.mva for each in (allowed, self._p[k], self._q[k])]
            self.cones.append(Cones.second_order(sides))

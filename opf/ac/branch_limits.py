"""Branch limits, on the flow at each end and on the angle across.

    |F|² / (2·limit) ≤ limit / 2          F is the end's apparent power, real power or current
    angle_min ≤ θ_from - θ_to ≤ angle_max

At the limit the first row has the slope of |F|, so its multiplier is the price of one more MVA.
With `--overload-price`, each branch has an overload s ≥ 0, and both ends have |F| ≤ limit + s:

    |F|² / (2·limit) - s - s² / (2·limit) ≤ limit / 2
"""

from dataclasses import dataclass

import numpy as np

from cases.arrays import Complexes, Floats, Ints
from opf.ac.balance import PowerBalance
from opf.model import Label, Market, Outcome, Point
from opf.model.terms import Derivatives, Sparsity, Term
from opf.model.tolerances import without_trace

# A limit is worth a solver's attention from this share of it.
_NEAR = 0.8


class FlowLimits:
    def __init__(self, market: Market, grid: PowerBalance) -> None:
        network, model = market.study.network, market.model
        self.network, self.grid, branches = network, grid, network.branches
        k = self.limited = np.flatnonzero(np.isfinite(branches.limit_mva))
        limit_mva = np.tile(branches.limit_mva[k], 2)
        label, limit = (
            Label("RATE_A", "branch", np.tile(branches.rows[k] + 1, 2), "MVA"),
            limit_mva / model.mva,
        )
        self.rows = model.open_rows(label, limit_mva / 2, False, margin=(1 - _NEAR**2) * limit / 2)
        near = np.r_[branches.from_bus[k], branches.to_bus[k]]
        far = np.r_[branches.to_bus[k], branches.from_bus[k]]
        model.add(
            SquaredFlow(
                self.rows.index,
                grid.va.columns[near],
                grid.va.columns[far],
                grid.vm.columns[near],
                grid.vm.columns[far],
                own=np.r_[branches.y_ff[k], branches.y_tt[k]].conj() / np.sqrt(limit),
                mutual=np.r_[branches.y_ft[k], branches.y_tf[k]].conj() / np.sqrt(limit),
                kind=network.flow_limit,
            )
        )
        self.overload = None
        if price := market.study.settings.overload_price:
            label = Label("", "overload", branches.rows[k] + 1, "MVA")
            self.overload, both = model.variables(label, 0, np.inf), np.tile(np.arange(len(k)), 2)
            model.extend(self.rows, -self.overload[both])
            model.squares(self.rows, self.overload.columns[both], -1 / (2 * limit))
            model.cost("overload_cost", price * self.overload)

    def report(self, point: Point, outcome: Outcome) -> None:
        mva, branches = self.network.base_mva, self.network.branches
        voltage = self.grid.voltage(point)
        v_from, v_to = voltage[:, branches.from_bus], voltage[:, branches.to_bus]
        s_from = mva * v_from * (branches.y_ff * v_from + branches.y_ft * v_to).conj()
        s_to = mva * v_to * (branches.y_tf * v_from + branches.y_tt * v_to).conj()
        outcome.columns["branches"].update(
            p_from_mw=s_from.real, q_from_mvar=s_from.imag, p_to_mw=s_to.real, q_to_mvar=s_to.imag
        )
        mu_from, mu_to = np.hsplit(self.rows.price(point), 2)
        if self.overload is not None:
            overload_mva, study = without_trace(self.overload.at(point.x)), outcome.study
            paid = study.step_hours * (study.settings.overload_price or 0) * overload_mva.sum()
            outcome.parts["overload_cost"] = float(paid)
            outcome.add("branches", "overload_mva", overload_mva, self.limited)
            steepness = 1 + overload_mva / branches.limit_mva[self.limited]
            mu_from, mu_to = mu_from * steepness, mu_to * steepness
        prices = {"shadow_price": mu_from + mu_to, "mu_from": mu_from, "mu_to": mu_to}
        for column, price in prices.items():
            outcome.add("branches", column, price, self.limited)


class AngleLimits:
    def __init__(self, market: Market, grid: PowerBalance) -> None:
        branches, model, self.sides = market.study.network.branches, market.model, {}
        across = (grid.va[branches.from_bus] - grid.va[branches.to_bus]) * np.degrees(1)
        for column, name, state, limit in (
            ("mu_angle_min", "ANGMIN", model.at_least, branches.angle_min_rad),
            ("mu_angle_max", "ANGMAX", model.at_most, branches.angle_max_rad),
        ):
            label = Label(name, "branch", branches.rows + 1, "degrees")
            margin = (1 - _NEAR) * np.maximum(np.abs(limit[np.isfinite(limit)]), 0.01)
            self.sides[column] = state(label, across, np.degrees(limit), margin=margin)

    def report(self, point: Point, outcome: Outcome) -> None:
        for column, rows in self.sides.items():
            outcome.add("branches", column, rows.price(point))


@dataclass(frozen=True)
class SquaredFlow(Term):
    """|F|²/2 at one end of a branch, with v its voltage, w the far end's, and δ the angle across.

    The conjugate current, turned by the end's own angle, is  C = own·v + mutual·w·e^(jδ).
    F is C for `kind` "I", v·C for "S", and the real part of v·C for "P".
    """

    va_near: Ints
    va_far: Ints
    vm_near: Ints
    vm_far: Ints
    own: Complexes
    mutual: Complexes
    kind: str

    def sparsity(self) -> Sparsity:
        a, b, v, w = self.va_near, self.va_far, self.vm_near, self.vm_far
        pairs = ((a, a), (b, b), (a, b), (a, v), (b, v), (a, w), (b, w), (v, v), (v, w), (w, w))
        first, second = map(np.concatenate, zip(*pairs))
        return Sparsity(self.rows, np.tile(self.rows, 4), np.r_[a, b, v, w], first, second)

    def at(self, x: Floats) -> Derivatives:
        v, w = x.take(self.vm_near, axis=1), x.take(self.vm_far, axis=1)
        angle = x.take(self.va_near, axis=1) - x.take(self.va_far, axis=1)
        turned = self.mutual * np.exp(1j * angle)
        far = turned * w
        current = self.own * v + far
        if self.kind == "I":
            flow, by_angle, by_v, by_w = current, 1j * far, self.own, turned
        else:
            flow, by_angle, by_w = v * current, 1j * v * far, v * turned
            by_v = current + self.own * v
        # Re(conj(F)·F') + the like for second derivatives; for "P" only the real parts count.
        part = np.real if self.kind == "P" else np.conj
        bar = part(flow)

        def hessian(weights: Floats) -> list[Floats]:
            y = weights.take(self.rows, axis=1)
            a_bar, v_bar = part(by_angle), part(by_v)
            aa = a_bar * by_angle + 1j * bar * by_angle
            aw = a_bar * by_w + 1j * bar * by_w
            av, vv, vw = a_bar * by_v, v_bar * by_v, v_bar * by_w
            if self.kind != "I":
                av, vv, vw = av + 1j * bar * far, vv + 2 * bar * self.own, vw + bar * turned
            aa, av, aw, vv, vw, ww = (y * d.real for d in (aa, av, aw, vv, vw, part(by_w) * by_w))
            return [aa, aa, -aa, av, -av, aw, -aw, vv, vw, ww]

        def jacobian() -> list[Floats]:
            slope = (bar * by_angle).real
            return [slope, -slope, (bar * by_v).real, (bar * by_w).real]

        return Derivatives([(bar * flow).real / 2], jacobian, hessian)

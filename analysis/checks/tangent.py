"""The DC market around a reported optimum, as a program in the changes from it.

It has every variable, and the limits that are met. The network is eliminated by its own Jacobian,
so that each row is one on the buses' injections, and the prices are  -on_buses·y.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from analysis.checks.elements import Elements
from analysis.checks.stacked import stacked_limits, stacked_supplies
from cases.arrays import Bools, Floats, Ints
from cases.results.tables import hourly
from cases.study import Study
from dcuc.solving.program import PrimalDual, Program
from opf.model.tolerances import AT_LIMIT_MW, NEAR_LIMIT_MW


class Offers(NamedTuple):
    """By (period, generator), at the reported output."""

    low_mw: Floats
    high_mw: Floats
    slope_below: Floats
    slope_above: Floats
    curvature: Floats
    stays_on: Bools | bool


def offers_of(study: Study, tables: dict[str, pd.DataFrame]) -> Offers:
    generators, costs = study.generators, study.generators.costs
    slopes = costs.marginal(hourly(study, tables, "generators", "p_mw"), AT_LIMIT_MW)
    stays_on = study.on & study.commitment.was_on if study.commitment else True
    limits = generators.p_min_mw, generators.p_max_mw
    return Offers(*limits, *slopes, 2 * costs.coefficients[:, :, 2], stays_on)


@dataclass
class _Rows:
    direct: Any
    by_angle: Any
    slack: Floats
    y: Floats
    is_equality: Bools


class Tangent:
    """A generator has two variables: its second is for output above a kink."""

    def __init__(self, elements: Elements, tables: dict[str, pd.DataFrame], offers: Offers) -> None:
        self.study = elements.study
        self._tables, self._blocks = tables, list[_Rows]()
        self.rows: dict[str, Ints] = {}
        """By the limits' name: the row of each (period, item) end to end, or -1 if it is slack."""
        self.lmp, self.p_mw = self._column("buses", "lmp_p"), self._column("generators", "p_mw")
        self.level = max(float(np.abs(self.lmp).mean()), 1.0)
        linear, quadratic, lower, upper = self._variables(elements, offers)
        balance = self._network(elements)
        self._participants(elements, offers)
        self._elements(elements)
        direct, by_angle = (
            sparse.vstack([getattr(block, name) for block in self._blocks], format="csr")
            for name in ("direct", "by_angle")
        )
        slack, self.y, is_equality = (
            np.concatenate([getattr(block, name) for block in self._blocks])
            for name in ("slack", "y", "is_equality")
        )
        balance.resize(by_angle.shape)
        self.on_buses = sparse.csr_array(self._eliminated(by_angle) - balance)
        matrix = sparse.csr_array(direct + self.on_buses @ self._feeds)
        self.program = Program(
            linear, quadratic, lower, upper, matrix, slack, is_equality, linear > np.inf
        )
        self.point = PrimalDual(np.zeros(self._count), self.y)

    @property
    def is_optimum(self) -> bool:
        """Not so where something that is not restated here shapes the dispatch."""
        missed = np.abs(self.on_buses.T @ self.y + self.lmp.ravel()).max()
        return max(missed, self.program.error(self.point)) < 1e-5 * self.level

    def _column(self, table: str, name: str) -> Floats:
        return hourly(self.study, self._tables, table, name)

    def _each_hour(self, matrix: Any) -> sparse.csr_array:
        return sparse.csr_array(sparse.kron(sparse.eye_array(self.study.periods), matrix))

    def _variables(self, elements: Elements, offers: Offers) -> list[Floats]:
        """Their linear and quadratic costs, and their bounds."""
        study, p, bids = self.study, self.p_mw, self.study.bids
        is_kink, room = offers.slope_above - offers.slope_below > 1e-9, offers.high_mw - p
        self.bid_mw = self._column("bids", "p_mw") if len(bids) else p[:, :0]
        supplies = stacked_supplies(elements)
        self._supplied = np.concatenate([np.zeros(0), *(s.p_mw.ravel() for s in elements.supplies)])
        most_mw = bids.max_mw * (bids.energy_mwh > 0)
        blocks = (
            (offers.slope_below, offers.curvature, offers.low_mw - p, np.where(is_kink, 0, room)),
            (offers.slope_above, offers.curvature, 0 * p, np.where(is_kink, room, 0)),
            (
                bids.slope * self.bid_mw - bids.price,
                bids.slope,
                -self.bid_mw,
                most_mw - self.bid_mw,
            ),
            (
                supplies.price,
                0 * supplies.price,
                supplies.low - self._supplied,
                supplies.high - self._supplied,
            ),
        )
        linear, quadratic, lower, upper = (
            np.concatenate(list(map(np.ravel, b))) for b in zip(*blocks)
        )
        self._count, every = len(linear), sparse.eye_array(len(linear), format="csr")
        ends = np.cumsum([p.size, p.size, self.bid_mw.size])
        self._output = every[: ends[0]] + every[ends[0] : ends[1]]
        self._bids, self._supplies = every[ends[1] : ends[2]], every[ends[2] :]
        buses = sparse.eye_array(self.lmp.shape[1], format="csr")
        self._feeds = self._each_hour(buses[study.generators.bus].T) @ self._output
        self._feeds += (
            supplies.feeds @ self._supplies - self._each_hour(buses[bids.bus].T) @ self._bids
        )
        return [linear, quadratic, np.minimum(lower, 0), np.maximum(upper, 0)]

    def _add(
        self,
        name: str,
        slack: Any,
        y: Any,
        direct: Any = None,
        by_angle: Any = None,
        is_equality: Any = False,
    ) -> None:
        slack, y = np.ravel(slack), np.ravel(y)
        met = np.flatnonzero(slack < NEAR_LIMIT_MW)
        self.rows[name] = np.full(len(slack), -1)
        self.rows[name][met] = sum(len(block.y) for block in self._blocks) + np.arange(len(met))
        direct, by_angle = (
            sparse.csr_array((len(met), width)) if part is None else sparse.csr_array(part)[met]
            for part, width in ((direct, self._count), (by_angle, self.lmp.size))
        )
        kinds = np.broadcast_to(is_equality, len(slack))[met]
        self._blocks.append(_Rows(direct, by_angle, np.maximum(slack[met], 0), y[met], kinds))

    def _network(self, elements: Elements) -> sparse.csr_array:
        """Returns the first rows' own terms: what each reference bus injects."""
        study, network = self.study, self.study.network
        branches, ends = network.branches, sparse.eye_array(len(network.buses), format="csr")
        at_from, at_to = (self._each_hour(ends[b]) for b in (branches.from_bus, branches.to_bus))
        angle, across = self._column("buses", "va_deg").ravel(), at_from - at_to
        mw_per_rad = np.tile(network.base_mva / (branches.x_pu * branches.tap), study.periods)
        apart = np.radians(across @ angle)
        flow_mw = mw_per_rad * (apart - np.tile(branches.shift_rad, study.periods))
        flow = sparse.diags_array(mw_per_rad) @ across
        lost = (
            flow_mw
            * np.tile(study.settings.losses * branches.r_pu, study.periods)
            / network.base_mva
        )
        self._sent = sparse.diags_array(1 + lost) @ flow
        received = sparse.diags_array(lost - 1) @ flow
        self._leaving = sparse.csr_array(at_from.T @ self._sent + at_to.T @ received)
        held = np.flatnonzero(np.tile(network.buses.is_reference, study.periods))
        self._add("balance", 0 * held, self.lmp.ravel()[held], None, self._leaving[held], True)

        limit_mw = np.broadcast_to(
            branches.limit_mva + elements.overload_mva, (study.periods, len(branches))
        ).ravel()
        eased, first = None, 0
        for each in elements.supplies:
            if each.item == "overload":
                eased = -self._supplies[first : first + each.p_mw.size]
            first += each.p_mw.size
        for name, sign in (("mu_from", 1), ("mu_to", -1)):
            self._add(
                name, limit_mw - sign * flow_mw, self._column("branches", name), eased, sign * flow
            )
        size = np.abs(mw_per_rad)
        for side, sign in (("max", 1), ("min", -1)):
            limit = np.tile(getattr(branches, f"angle_{side}_rad"), study.periods)
            y = np.degrees(self._column("branches", f"mu_angle_{side}").ravel()) / size
            by_angle = sparse.diags_array(sign * size) @ across
            self._add(f"mu_angle_{side}", sign * size * (limit - apart), y, None, by_angle)
        return sparse.eye_array(self.lmp.size, format="csr")[held]

    def _participants(self, elements: Elements, offers: Offers) -> None:
        study, p, step = self.study, self.p_mw, self.study.step_hours
        change = (sparse.eye_array(p.size) - sparse.eye_array(p.size, k=-p.shape[1])) @ self._output
        rise = np.diff(p, axis=0, prepend=study.units.initial_mw[None])
        for side, sign in (("up", 1), ("down", -1)):
            if f"mu_ramp_{side}" in self._tables["generators"]:
                room = step * getattr(study.units, f"ramp_{side}_mw_per_h") - sign * rise
                y = self._column("generators", f"mu_ramp_{side}")
                self._add(f"ramp {side}", np.where(offers.stays_on, room, np.inf), y, sign * change)
        lines, every = study.generators.dc_lines, sparse.eye_array(p.shape[1], format="csr")
        if len(lines.rows):
            kept = sparse.diags_array(1 - lines.loss_share)
            delivered = self._each_hour(
                every[lines.to_terminal] + kept @ every[lines.from_terminal]
            )
            to, bus = lines.to_terminal, study.generators.bus
            y = (self.lmp[:, bus] - offers.slope_below - elements.unit_charge)[:, to]
            if "mu_pmax" in self._tables["generators"]:
                y += (
                    self._column("generators", "mu_pmin") - self._column("generators", "mu_pmax")
                )[:, to]
            self._add("dcline", 0 * y, y, delivered @ self._output, None, True)
        if len(bids := study.bids):
            total = sparse.kron(np.ones((1, len(p))), sparse.eye_array(len(bids))) @ self._bids
            room = bids.energy_mwh / step - self.bid_mw.sum(axis=0)
            y = self._column("bids", "mu_energy")[0]
            self._add("energy", np.where(bids.energy_mwh > 0, room, np.inf), y, total)

    def _elements(self, elements: Elements) -> None:
        limits, flow_mw = stacked_limits(elements), self._column("branches", "p_from_mw").ravel()
        value = limits.by_output @ self.p_mw.ravel() + limits.by_flow @ flow_mw
        value += limits.by_supply @ self._supplied
        direct = limits.by_output @ self._output + limits.by_supply @ self._supplies
        by_angle, is_target = limits.by_flow @ self._sent, limits.low == limits.high
        y = np.where(is_target, limits.price, np.maximum(limits.price, 0))
        self._add("highest", ~is_target * (limits.high - value), y, direct, by_angle, is_target)
        room = np.where(is_target, np.inf, value - limits.low)
        self._add("lowest", room, np.maximum(-limits.price, 0), -direct, -by_angle)
        self.rows["reserve"] = self.rows["lowest"][limits.item == "reserve area"]

    def _eliminated(self, by_angle: sparse.csr_array) -> sparse.csr_array:
        """Rows on the angles, as rows on the injections."""
        count, parts = self.lmp.shape[1], []
        free, factors = np.flatnonzero(~self.study.network.buses.is_reference), None
        columns = by_angle.tocsc()
        for first in range(0, self.lmp.size, count):
            own = columns[:, first + free].tocsr()
            rows = np.flatnonzero(np.diff(own.indptr))
            dense = np.zeros((len(rows), count))
            if len(rows):
                if factors is None or self.study.settings.losses:
                    factors = splu(self._leaving[first + free][:, first + free].tocsc())
                dense[:, free] = factors.solve(own[rows].toarray().T, "T").T
            row, bus = np.nonzero(np.abs(dense) > 1e-12)
            parts.append((dense[row, bus], rows[row], first + bus))
        values, row, column = map(np.concatenate, zip(*parts))
        return sparse.csr_array((values, (row, column)), by_angle.shape)

"""Line outage distribution factors, a few rows or columns at a time.

With T the flows that a MW sent across each lost branch causes, and K those branches:

    flows after = flows + T·(I - T_K)⁻¹·flows_K

A lost unit acts first: the other units of its island pick up its output in proportion to PMAX.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from cases.arrays import Bools, Floats, Ints
from cases.clock import seconds_left
from cases.errors import InputError
from cases.study import Study
from cases.study.outages import Pairs, pick_up_mw
from dcuc.network import DcNetwork
from dcuc.network.grid import ShiftFactors

ROUNDING = 1e-11
"""A smaller factor is zero."""
_BLOCK = 500_000  # factors in one dense block
_KEPT = 10_000_000  # factors that are kept for the outages of units, or of several branches


class Lodf:
    """The outages of one branch alone are `single`, and are treated together."""

    def __init__(self, study: Study) -> None:
        assert study.outages is not None
        self.study, self.outages, self.grid = study, study.outages, DcNetwork(study)
        self.count, opened = len(study.network.branches), study.outages.opened
        is_single = (np.diff(opened.indptr) == 1) & (np.diff(study.outages.branches.indptr) == 1)
        is_single &= np.diff(study.outages.units.indptr) == 0
        self.is_stub = (np.diff(opened.indptr) == 0) & (np.diff(study.outages.units.indptr) == 0)
        """By outage: it only cuts off empty buses, and moves no flow."""
        self.single, self.others = np.flatnonzero(is_single), np.flatnonzero(~is_single)
        self.lost = opened.indices[opened.indptr[self.single]]
        self._across, self._rerouted = self.grid.leaving.tocsc(), np.full(len(self.lost), np.nan)
        self._known: dict[int, tuple[Floats, Floats]] = {}
        self._at_units = ShiftFactors(self.grid, study.generators.bus)
        self._unit_island = self.grid.island[study.generators.bus]
        self._branch_island = self.grid.island[study.network.branches.from_bus]
        self.pick_up_by(study.on)

    def pick_up_by(self, on: Bools) -> None:
        """Only these (period, generator) make up for a lost unit, in `after`."""
        self.size_mw = pick_up_mw(self.study.generators) * on
        for name in ("_all_rising", "_most_rising"):
            vars(self).pop(name, None)

    def blocks(self, items: Ints) -> Iterator[Ints]:
        size = max(_BLOCK // max(self.count, len(self.lost), 1), 1)
        for first in range(0, len(items), size):
            seconds_left()
            yield items[first : first + size]

    def columns(self, singles: Ints) -> Floats:
        """(branch, single). A lost branch's own is left at 0."""
        own = self.lost[singles], np.arange(len(singles))
        sent = self._sent(own[0])
        self._rerouted[singles] = rerouted = 1 - sent[own]
        self._require_determined(self.single[singles], np.abs(rerouted))
        sent[own] = 0
        sent /= rerouted
        return sent

    def rows(self, branches: Ints) -> Floats:
        """(branch, single)."""
        for singles in self.blocks(np.flatnonzero(np.isnan(self._rerouted))):
            self.columns(singles)
        shifts, grid = self.grid.shift_factors(branches), self.grid
        sent = shifts[:, grid.from_bus[self.lost]] - shifts[:, grid.to_bus[self.lost]]
        return sent / self._rerouted

    def after(
        self, outage: int, flow_mw: Floats, p_mw: Floats, room_mw: Floats
    ) -> tuple[Ints, Floats]:
        """The branches that any one outage could move by more than `room_mw`, and their (period,
        branch) flows after it."""
        (lost, opened, units), (lodf, shifts) = self.outages.of(outage), self._factors(outage)

        def picked_up(branches: Ints) -> Floats:
            each = (p_mw[:, [u]] * self._pick_up(outage, k, branches) for k, u in enumerate(units))
            return sum(each, flow_mw[:, branches]) if len(branches) else flow_mw[:, :0]

        rerouted_mw, given_mw = picked_up(opened), np.abs(p_mw[:, units])
        reach_mw = np.abs(lodf) @ np.abs(rerouted_mw).max(axis=0)
        if len(units):
            risen = np.sum(
                [mw * self._shares(units, k) for k, mw in enumerate(given_mw.T)], 0
            ).max()
            own_mw = given_mw.max(axis=0) + risen * self.size_mw[:, units].max(axis=0)
            reach_mw += np.abs(shifts) @ own_mw + risen * self._most_rising
        reach_mw[lost] = -np.inf
        near = np.flatnonzero(reach_mw > room_mw)
        return near, picked_up(near) + rerouted_mw @ lodf[near].T

    def pairs(self, outage: Ints, branch: Ints, sign: Floats) -> Pairs:
        every, is_single = np.arange(len(outage)), np.isin(outage, self.single)
        entries = [(every, branch, np.ones(len(every)))]
        for lines in self.blocks(np.unique(branch[is_single])):
            own = np.flatnonzero(is_single & np.isin(branch, lines))
            single = np.searchsorted(self.single, outage[own])
            factors = self.rows(lines)[np.searchsorted(lines, branch[own]), single]
            entries.append((own, self.lost[single], factors))
        for each in np.unique(outage[~is_single & ~self.is_stub[outage]]):
            own, opened = np.flatnonzero(outage == each), self.outages.of(each)[1]
            if len(opened):
                lodf = self._factors(each)[0][branch[own]].ravel()
                entries.append((np.repeat(own, len(opened)), np.tile(opened, len(own)), lodf))
        pair, flow, factor = map(np.concatenate, zip(*entries))
        kept, shape = np.abs(factor) > ROUNDING, (len(outage), self.count)
        weights = sparse.csr_array((factor[kept], (pair[kept], flow[kept])), shape)

        lost = self.outages.units[outage]
        pair, unit = lost.nonzero()
        picks_up = self._unit_island[unit, None] == self._unit_island
        picks_up &= lost[pair].toarray() == 0
        named = np.unique(weights[pair].indices)
        shifts = weights[pair][:, named] @ self._at_units.of(named)
        shifts = picks_up * (shifts - shifts[np.arange(len(unit)), unit, None])
        shifts[np.abs(shifts) < ROUNDING] = 0
        return Pairs(outage, branch, sign, weights, pair, unit, picks_up, shifts)

    def stranded(self) -> Bools:
        """(period, outage): whether it takes the last running unit of an island."""
        found = np.zeros((self.study.periods, len(self.outages)), dtype=bool)
        for outage in self.others:
            units = self.outages.of(outage)[2]
            for k, unit in enumerate(units):
                found[:, outage] |= (self.size_mw[:, unit] > 0) & (self._shares(units, k) == 0)
        return found

    def _sent(self, branches: Ints) -> Floats:
        return self.grid.flow_changes(self._across[:, branches])[: self.count]

    def _factors(self, outage: int) -> tuple[Floats, Floats]:
        """By branch: the LODFs of what is opened, and the shift factors of the lost units."""
        if outage in self._known:
            return self._known[outage]
        (_, opened, units), buses = self.outages.of(outage), len(self.study.network.buses)
        lodf = shifts = np.zeros((self.count, 0))
        if len(opened):
            sent = self._sent(opened)
            rerouted = np.eye(len(opened)) - sent[opened]
            self._require_determined(np.array([outage]), np.linalg.svdvals(rerouted)[-1:])
            lodf = sent @ np.linalg.inv(rerouted)
        if len(units):
            places = self.study.generators.bus[units], np.arange(len(units))
            fed = sparse.csc_array((np.ones(len(units)), places), (buses, len(units)))
            shifts = self.grid.flow_changes(fed)[: self.count]
        if len(self._known) * self.count * (len(opened) + len(units)) < _KEPT:
            self._known[outage] = lodf, shifts
        return lodf, shifts

    @cached_property
    def _all_rising(self) -> Floats:
        """The (period, branch) flows that every unit's PMAX would add."""
        fed = self.study.at_buses(self.study.generators.bus, self.size_mw)
        return self.grid.flow_changes(sparse.csc_array(fed.T))[: self.count].T.copy()

    @cached_property
    def _most_rising(self) -> Floats:
        return np.abs(self._all_rising).max(axis=0)

    def _pick_up(self, outage: int, k: int, branches: Ints) -> Floats:
        """The (period, branch) change for each MW that the outage's k-th unit gave."""
        units, shifts = self.outages.of(outage)[2], self._factors(outage)[1][branches]
        share = self._shares(units, k)[:, None]
        rising = self._all_rising[:, branches] - self.size_mw[:, units] @ shifts.T
        is_here = self._branch_island[branches] == self._unit_island[units[k]]
        return (rising * share - shifts[:, k]) * is_here * (share > 0)

    def _shares(self, units: Ints, k: int) -> Floats:
        """By period: what each MW of the others' PMAX takes of the k-th unit's output."""
        rest = self._unit_island == self._unit_island[units[k]]
        rest[units] = False
        total_mw = self.size_mw @ rest
        return np.divide(1, total_mw, 0 * total_mw, where=total_mw > 0)

    def _require_determined(self, outages: Ints, pivots: Floats) -> None:
        if (pivots < ROUNDING).any():
            raise InputError(
                f"contingencies: after outage {self.outages.names[outages[np.argmin(pivots)]]} "
                "reactances cancel, so the DC flows are undetermined; leave it out"
            )

"""Shedding and moving power. In kW, for each pool and interval t:

    0 ≤ shed[t] ≤ flexible[t]                      reducible, removable and renewable
    0 ≤ moved[t→s],  Σ_s moved[t→s] ≤ flexible[t]   transferable; s ≠ t, within window and horizon
    power[t] ≤ max_kw + excess[t]                  where there is a cap

Each kWh shed or moved costs the pool's `cost`. Moved power arrives divided by `efficiency`.
Excesses are zero, except in the elastic problem that finds which caps cannot be kept.
"""

from typing import Any

import numpy as np
import pyomo.core as pyo

from cases.study.feeder.study import FeederStudy
from opf.feeder.schedule import DeviceSchedule
from opf.feeder.sections import Pool
from opf.feeder.terms import NOISE_KW, Change, Changes, Terms, linear

SHED = -1  # the destination of power that is given up for good


class Flexibility:
    """The pools' variables, and what they add to each section's draw and to the cost."""

    def __init__(
        self, block: Any, study: FeederStudy, pools: list[Pool], changes: Changes, elastic: bool
    ) -> None:
        self.study, self.pools, self._changes, self._elastic = study, pools, changes, elastic
        self.excess: Terms = []
        self._actions: list[list[tuple[int, int, Any]]] = []
        block.kw = pyo.VarList(domain=pyo.NonNegativeReals)
        block.movable = pyo.ConstraintList()
        block.cap = pyo.ConstraintList()
        for pool in pools:
            self._add(block, pool)

    def _add(self, block: Any, pool: Pool) -> None:
        count = len(pool.flexible_kw)
        actions = []
        for t in np.flatnonzero(pool.flexible_kw).tolist():
            most_kw = float(pool.flexible_kw[t])
            targets = [SHED]
            if pool.window:
                reach = range(max(t - pool.window[0], 0), min(t + pool.window[1] + 1, count))
                targets = [s for s in reach if s != t]
            leaving = [(t, s, block.kw.add()) for s in targets]
            if len(leaving) == 1:
                leaving[0][2].setub(most_kw)
            elif leaving:
                block.movable.add(linear([(1.0, kw) for _, _, kw in leaving]) <= most_kw)
            actions += leaving
        self._actions.append(actions)

        change: list[Terms] = [[] for _ in range(count)]
        for t, s, kw in actions:
            change[t].append((-1.0, kw))
            if s != SHED:
                change[s].append((1 / pool.efficiency, kw))
        size_kw = self.study.flexible_kw[pool.members].max(axis=1)
        own = Change(pool.members, size_kw / size_kw.sum(), change)
        self._changes.add(own, pool.draws, pool.efficiency)
        for t in np.flatnonzero(pool.room_kw < np.inf).tolist():
            self._cap(block, change[t], float(pool.room_kw[t]))
        if pool.cost:
            per_kw = pool.cost * self.study.metering.step_hours
            self._changes.cost += [(per_kw, kw) for *_, kw in actions]
        elif pool.window and pool.efficiency == 1:
            self._changes.free += [(1.0, kw) for *_, kw in actions]

    def _cap(self, block: Any, change: Terms, room_kw: float) -> None:
        if not change and room_kw > -NOISE_KW:
            return
        excess = block.kw.add() if self._elastic or not change else None
        if excess is not None:
            excess.setub(None if self._elastic else 0)  # Pyomo refuses a row without variables
            self.excess.append((1.0, excess))
            change = [*change, (-1.0, excess)]
        block.cap.add(linear(change) <= room_kw)

    def schedule(self) -> DeviceSchedule:
        """The solved pools, shared out among their members."""
        flexible_kw = self.study.flexible_kw
        shed_kw = np.zeros_like(flexible_kw)
        moves, moved_kw = [np.zeros((0, 3), np.int64)], [np.zeros(0)]
        for pool, actions in zip(self.pools, self._actions):
            taken = [(t, s, kw.value) for t, s, kw in actions if (kw.value or 0) > NOISE_KW]
            if not taken:
                continue
            source, target, kw = (np.array(column) for column in zip(*taken))
            own = np.ix_(pool.members, source)
            member_kw = flexible_kw[own] / pool.flexible_kw[source] * kw
            if pool.window:
                member, move = np.nonzero(member_kw)
                moves.append(np.column_stack([pool.members[member], source[move], target[move]]))
                moved_kw.append(member_kw[member, move])
            else:
                shed_kw[own] = member_kw
        return DeviceSchedule(self.study, shed_kw, np.vstack(moves), np.concatenate(moved_kw))

"""The voltage rows in the scheduling problem, which then is

    minimise    the cost + PENALTY · Σ excess + TIE_BREAK · Σ |power - anchor|
    subject to  the rest, and   weights · (power - baseline) ≤ room + excess[interval, side]
                and   power - anchor ≤ rise   for what moves or stores load: a trust region

Rows are elastic, since a linearisation far from the answer may admit no schedule. Among equally
cheap schedules, the last term picks one near the anchor, the schedule before. Otherwise load would
pile up in a new place in each round, and move the taps.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from cases.arrays import Floats, Ints
from cases.study.feeder.study import FeederStudy, Tariff
from opf.feeder.terms import Change, Changes, Terms, linear
from opf.feeder.voltage_rows import VoltageRow

ROW_SCALE = 1e3  # rows are in thousandths of a p.u., which keeps their terms near 1
PENALTY = 1e7  # per p.u., in the dearest price of a kW: 1 MW is worth moving for 0.0001 p.u.
TIE_BREAK = 1e-4  # of the mean base price


@dataclass(frozen=True, eq=False)
class LinearLimits:
    rows: list[VoltageRow]
    anchor_kw: Floats  # (device, interval): power less baseline
    rise_kw: Floats  # by device
    groups: Ints  # by device: only those of one group may be pooled

    def during(self, period: int, count: int) -> "LinearLimits":
        """One period of `count` intervals."""
        first = period * count
        rows = [replace(row, interval=row.interval - first) for row in self.rows]
        rows = [row for row in rows if 0 <= row.interval < count]
        return replace(self, rows=rows, anchor_kw=self.anchor_kw[:, first : first + count])


class VoltageRows:
    def __init__(
        self, block: Any, study: FeederStudy, tariff: Tariff, changes: Changes, limits: LinearLimits
    ) -> None:
        block.kw = pyo.VarList(domain=pyo.NonNegativeReals)
        block.excess = pyo.Var(
            {(r.interval, r.limit[1]): 0 for r in limits.rows}.keys(), bounds=(0, None)
        )
        block.anchor, block.rows = pyo.ConstraintList(), pyo.ConstraintList()
        # Undoing a needless move changes two intervals, so the move must weigh more than two.
        self._block, self._distance = block, [(3.0, kw) for _, kw in changes.free]
        anchored = [self._anchored(pool, limits) for pool in changes.of_pool]
        for row in limits.rows:
            terms, room = (
                [(-1.0, block.excess[row.interval, row.limit[1]])],
                ROW_SCALE * row.room_pu,
            )
            for pool, by_interval in zip(changes.of_pool, anchored):
                if weight := ROW_SCALE * float(row.weights[pool.members] @ pool.shares):
                    own, constant_kw = by_interval[row.interval]
                    terms += [(weight * sign, kw) for sign, kw in own]
                    room -= weight * constant_kw
            block.rows.add(linear(terms) <= room)
        per_pu, per_kw = _prices(study, tariff)
        self.penalty: Terms = [(per_kw * weight, kw) for weight, kw in self._distance]
        self.penalty += [(per_pu / ROW_SCALE, excess) for excess in block.excess.values()]

    def _anchored(self, pool: Change, limits: LinearLimits) -> list[tuple[Terms, float]]:
        """The pool's change in each interval, as at most two terms and a constant."""
        found: list[tuple[Terms, float]] = []
        rise_kw = float(limits.rise_kw[pool.members].sum())
        for terms, kw in zip(pool.by_interval, limits.anchor_kw[pool.members].sum(axis=0).tolist()):
            if len(terms) < 2:
                self._distance += [(1.0, action) for _, action in terms if not kw]
                found.append((terms, 0.0))
                continue
            above, below = self._block.kw.add(), self._block.kw.add()
            above.setub(rise_kw)
            self._block.anchor.add(linear([*terms, (-1.0, above), (1.0, below)]) == kw)
            self._distance += [(1.0, above), (1.0, below)]
            found.append(([(1.0, above), (-1.0, below)], kw))
        return found


def _prices(study: FeederStudy, tariff: Tariff) -> tuple[float, float]:
    """Of a p.u. of excess, and of a kW away from the anchor."""
    step, hours = study.metering.step_hours, study.metering.period_hours
    base = np.abs(tariff.base) * step
    reserve = (tariff.reserve + 2 * tariff.variation).max() * hours
    dearest = base.max() + reserve + tariff.peak + study.feeder.column("cost").max() * step or 1.0
    return float(PENALTY * dearest), float(TIE_BREAK * (base.mean() or dearest))

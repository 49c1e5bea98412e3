"""Voltage limits as linear rows, taken from a power flow's sensitivities S about powers p₀:

    LOW ≤ v₀[node,t] + Σ_d S[node,d,t] · (p[d,t] - p₀[d,t]) ≤ HIGH

Neighbouring nodes give nearly the same row, so few are taken. The worst node comes first. The
smallest change of power that would mend it is imagined, then the worst that is left, and so on.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from cases.arrays import Floats
from cases.study.feeder.sensitivity import Linearisation, Sensitivities
from cases.study.feeder.study import FeederStudy

TOLERANCE_PU = 5e-4  # five times that of OpenDSS's own iteration
NEAR_PU = 2e-3  # a node this close to its limit gets a row with those that are beyond it
LEAST_PU_PER_KW = 1e-9
PINNED = 0.1  # a regulator that leaves less of a node's sensitivity than this holds the node

Limit = tuple[int, int]
"""A node, and its side: -1 for LOW, or 1 for HIGH."""


@dataclass(frozen=True, eq=False)
class VoltageRow:
    """weights · (power - baseline) ≤ room_pu, in one interval."""

    interval: int
    limit: Limit
    weights: Floats  # by device, in p.u. per kW
    room_pu: float

    def excess_pu(self, change_kw: Floats) -> float:
        return float(self.weights @ change_kw[:, self.interval] - self.room_pu)


class IntervalRows:
    def __init__(
        self, study: FeederStudy, band: tuple[float, float], interval: int, at: Linearisation
    ) -> None:
        self._interval, self._at, self._limit_pu = interval, at, dict(zip((-1, 1), band))
        self._flexes, self._baseline_kw = study.flexes, study.baseline_kw[:, interval]
        self._range_kw = (study.flexible_kw + study.rating_kw).max(axis=1)
        self._sensitivities = Sensitivities(at)

    def rows(self, power_kw: Floats, kept: Iterable[Limit], most: int) -> list[VoltageRow]:
        """Rows for the limits `kept`, and for `most` on each side that `power_kw` nearly breaks."""
        v_pu = self._at.v_pu + self._sensitivities.rise_pu(power_kw - self._at.power_kw)
        found = {limit: self._row(limit) for limit in kept}
        for side in (-1, 1):
            found |= {row.limit: row for row in self._worst(side, v_pu, most)}
        return list(found.values())

    def _worst(self, side: int, v_pu: Floats, most: int) -> Iterator[VoltageRow]:
        left_pu = side * (v_pu - self._limit_pu[side]) + NEAR_PU
        for _ in range(most):
            node = int(left_pu.argmax())
            if left_pu[node] <= TOLERANCE_PU:
                return
            row = self._row((node, side))
            yield row
            direction = row.weights * self._range_kw
            if direction.any():
                step_kw = -direction * left_pu[node] / (direction @ row.weights)
                left_pu += side * self._sensitivities.rise_pu(step_kw)
            left_pu[node] = -np.inf

    def _row(self, limit: Limit) -> VoltageRow:
        node, side = limit
        acting, held = self._sensitivities.of(node) * self._flexes
        # What is left to change at a pinned node is its place within the dead band.
        is_pinned = np.abs(acting) @ self._range_kw < PINNED * np.abs(held) @ self._range_kw
        weights = side * (held if is_pinned else acting)
        weights[np.abs(weights) < LEAST_PU_PER_KW] = 0
        room_pu = side * (self._limit_pu[side] - self._at.v_pu[node])
        room_pu = 0.0 if -TOLERANCE_PU <= room_pu < 0 else room_pu
        room_pu += weights @ (self._at.power_kw - self._baseline_kw)
        return VoltageRow(self._interval, limit, weights, float(room_pu))

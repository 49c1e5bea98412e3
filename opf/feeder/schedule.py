"""What the devices do. In kW, for device d and interval t:

power[d,t] = baseline[d,t] - shed[d,t] - Σ_s moved[d,t→s] + Σ_s moved[d,s→t] / efficiency[d]

Storage has no baseline. What it discharges counts as moved out, and what it charges as moved in.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cases.arrays import Floats, Ints
from cases.study.feeder.study import FeederStudy


@dataclass(frozen=True, eq=False)
class DeviceSchedule:
    study: FeederStudy
    shed_kw: Floats  # (device, interval): reduced, removed or unused
    moves: Ints = field(default_factory=lambda: np.zeros((0, 3), np.int64))  # device, from, to
    moved_kw: Floats = field(default_factory=lambda: np.zeros(0))  # as it leaves
    # (3, storage device, interval): kW charged, kW discharged, and kWh held at the interval's end
    storage: Floats | None = None

    @cached_property
    def moved_out_kw(self) -> Floats:
        return self._moved_by(self.moves[:, 1]) + self._of_storage(1)

    @cached_property
    def moved_in_kw(self) -> Floats:
        """As it is drawn on arrival, so after the division by efficiency."""
        arriving_kw = self._moved_by(self.moves[:, 2]) / self.study.efficiency[:, None]
        return arriving_kw + self._of_storage(0)

    @cached_property
    def power_kw(self) -> Floats:
        return self.study.baseline_kw - self.shed_kw - self.moved_out_kw + self.moved_in_kw

    @cached_property
    def flow_kw(self) -> Floats:
        """(conductor, interval), away from the substation."""
        return self.study.feeder.carried @ self.power_kw

    @property
    def draw_kw(self) -> Floats:
        """(phase, interval), from the transmission system."""
        return self.flow_kw[:3]

    @property
    def overload_kw(self) -> Floats:
        return np.maximum(np.abs(self.flow_kw) - self.study.feeder.network.limit_kw[:, None], 0)

    @property
    def over_cap_kw(self) -> Floats:
        return np.maximum(self.power_kw - self.study.feeder.column("max_kw")[:, None], 0)

    def _of_storage(self, part: int) -> Floats:
        kw = np.zeros_like(self.shed_kw)
        if self.storage is not None:
            kw[self.study.is_storage] = self.storage[part]
        return kw

    def _moved_by(self, interval: Ints) -> Floats:
        total = np.zeros_like(self.shed_kw)
        np.add.at(total, (self.moves[:, 0], interval), self.moved_kw)
        return total


def joined(study: FeederStudy, periods: list[DeviceSchedule]) -> DeviceSchedule:
    """The schedules of consecutive periods, as one."""
    count = study.metering.period_intervals
    stored = [part.storage for part in periods if part.storage is not None]
    return DeviceSchedule(
        study,
        np.hstack([part.shed_kw for part in periods]),
        np.vstack([part.moves + np.array([0, 1, 1]) * h * count for h, part in enumerate(periods)]),
        np.concatenate([part.moved_kw for part in periods]),
        np.concatenate(stored, axis=2) if stored else None,
    )

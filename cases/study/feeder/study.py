"""A feeder, its tariff schemes and its horizon, checked and ready for the model."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from cases.arrays import Bools, Floats
from cases.errors import InputError
from cases.study.feeder.devices import Device
from cases.study.feeder.network import PHASES, RadialNetwork


@dataclass(frozen=True, eq=False)
class Tariff:
    """One scheme. `base` is (period, phase); the rest are (side, period, phase), up then down."""

    name: str
    base: Floats  # per kWh
    reserve: Floats  # per kW and hour
    variation: Floats  # per kW and hour
    threshold_kw: Floats  # upper_kw, then lower_kw; infinite where there is none
    # Usage in the period before the first, by (side, phase); NaN where it is not given.
    previous_kw: Floats = field(default_factory=lambda: np.full((2, 3), np.nan))
    peak: float = 0.0  # per kW of the horizon's highest draw, over the phases together
    paid_peak_kw: float = 0.0  # in real time, the highest draw of the periods before

    def during(self, period: int, previous_kw: Floats, paid_peak_kw: float = 0.0) -> "Tariff":
        one = slice(period, period + 1)
        sided = (self.reserve, self.variation, self.threshold_kw)
        reserve, variation, threshold_kw = (values[:, one] for values in sided)
        terms = reserve, variation, threshold_kw, previous_kw, self.peak, paid_peak_kw
        return Tariff(self.name, self.base[one], *terms)

    def shifted(self, per_kwh: float) -> "Tariff":
        """The scheme with `per_kwh` added to every base price."""
        return replace(self, base=self.base + per_kwh)


@dataclass(frozen=True, eq=False)
class Metering:
    """How the substation's draw is measured for the bill."""

    step_hours: float
    period_intervals: int
    reserve_basis: str = "capacity"

    @property
    def period_hours(self) -> float:
        return self.step_hours * self.period_intervals


@dataclass(frozen=True, eq=False)
class Feeder:
    """A network and its devices."""

    network: RadialNetwork
    devices: tuple[Device, ...]

    def __post_init__(self) -> None:
        for device in self.devices:
            present = self.network.phases_at(device.bus)
            if not present:
                raise InputError(
                    f'{device.place}: device "{device.name}" is disconnected: no line joins '
                    f"bus {device.bus} to the substation, bus {self.network.substation}"
                )
            if missing := [x for x in device.phases if x not in present]:
                raise InputError(
                    f'{device.place}: device "{device.name}" is on phase {missing[0]}, but the '
                    f"line to bus {device.bus} has only {present}"
                )

    def column(self, name: str) -> np.ndarray:
        """One attribute of every device."""
        return np.array([getattr(device, name) for device in self.devices])

    @cached_property
    def drawn(self) -> sparse.csr_array:
        """(conductor, device): kW drawn at a conductor's far end, per kW of the device."""
        shape = (len(self.network.line), len(self.devices))
        entries = [
            (self.network.feeding[device.bus, x], index, device.sign * share)
            for index, device in enumerate(self.devices)
            for x, share in enumerate(device.shares)
            if PHASES[x] in device.phases
        ]
        conductor, column, value = zip(*entries)
        return sparse.csr_array((value, (conductor, column)), shape=shape)

    @cached_property
    def carried(self) -> sparse.csr_array:
        """(conductor, device): kW of flow away from the substation, per kW of the device."""
        return self.network.backward_sweep(self.drawn)

    @cached_property
    def energized(self) -> Bools:
        """The phases that leave the substation or serve a device there. Only these are billed."""
        used = {PHASES[x] for x in self.network.phase[3:]}
        used.update(*(device.phases for device in self.devices))
        return np.array([phase in used for phase in PHASES])


@dataclass(frozen=True, eq=False)
class FeederStudy:
    feeder: Feeder
    profiles: dict[str, Floats]  # factors by interval; "" is for devices that name none
    tariffs: tuple[Tariff, ...]
    metering: Metering
    real_time: bool = False

    @cached_property
    def baseline_kw(self) -> Floats:
        """(device, interval): what each load asks for, and what each renewable offers."""
        asked_kw = np.array([d.kw * self.profiles[d.profile] for d in self.feeder.devices])
        return np.where(self.is_storage[:, None], 0.0, asked_kw)

    @cached_property
    def is_storage(self) -> Bools:
        return self.feeder.column("kind") == "storage"

    @cached_property
    def rating_kw(self) -> Floats:
        """(device, interval): what storage may charge or discharge, and 0 for other kinds."""
        rating_kw = np.zeros_like(self.baseline_kw)
        for index in np.flatnonzero(self.is_storage):
            device = self.feeder.devices[index]
            rating_kw[index] = device.kw * (self.profiles[device.profile] if device.profile else 1)
        return rating_kw

    @cached_property
    def initial_kwh(self) -> Floats:
        """What storage holds at the start and at the end. NaN where the schedule chooses it."""
        given = self.feeder.column("initial_kwh").astype(float)
        half_kwh = self.feeder.column("energy_kwh") / 2
        return np.where(np.isnan(given) & self.real_time, half_kwh, given)

    @cached_property
    def flexes(self) -> Bools:
        """The devices whose power a schedule can change."""
        return np.asarray(self.flexible_kw.any(axis=1) | self.rating_kw.any(axis=1))

    @cached_property
    def efficiency(self) -> Floats:
        """Of each device's transfers, which are lossless in real time, and of storage."""
        given = self.feeder.column("efficiency")
        return np.where(self.is_storage, given, 1.0) if self.real_time else given

    @cached_property
    def window(self) -> np.ndarray:
        """(device, 2): the whole intervals by which a load may be advanced, and deferred."""
        hours = np.column_stack([self.feeder.column("advance_h"), self.feeder.column("defer_h")])
        # The allowance keeps 0.3 h from being just short of three steps of 0.1 h.
        steps = np.floor(hours / self.metering.step_hours + 1e-6)
        return np.minimum(steps, self.baseline_kw.shape[1]).astype(np.int64)

    @cached_property
    def flexible_kw(self) -> Floats:
        """(device, interval): the most that may be shed, or moved out."""
        ratio = np.where(self.feeder.column("kind") == "fixed", 0, self.feeder.column("max_ratio"))
        return ratio[:, None] * self.baseline_kw

    def during(self, period: int, previous_kw: Floats, peak_kw: float = 0.0) -> "FeederStudy":
        """One pricing period alone, after reserve usage `previous_kw` and a peak of `peak_kw`."""
        count = self.metering.period_intervals
        span = slice(period * count, (period + 1) * count)
        return replace(
            self,
            profiles={name: factors[span] for name, factors in self.profiles.items()},
            tariffs=tuple(tariff.during(period, previous_kw, peak_kw) for tariff in self.tariffs),
        )

"""A result of `commit` as arrays, with the DC network and the offers that it rests on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from analysis.checks.condition import Condition, worst
from analysis.checks.elements import Elements
from cases.arrays import Bools, Floats
from cases.errors import InputError
from cases.results.result import Result
from cases.results.tables import hourly
from cases.study import Study
from cases.study.commitment import Terms


class DcGrid:
    def __init__(self, study: Study) -> None:
        branches, count = study.network.branches, len(study.network.buses)
        ends = sparse.eye_array(count, format="csr")
        self.across = ends[branches.from_bus] - ends[branches.to_bus]
        self.mw_per_rad = study.network.base_mva / (branches.x_pu * branches.tap)
        angles = np.array([branches.angle_min_rad, branches.angle_max_rad]) - branches.shift_rad
        low, high = np.sort(self.mw_per_rad * angles, axis=0)
        self.low_mw = np.maximum(low, -branches.limit_mva)
        self.high_mw = np.minimum(high, branches.limit_mva)


@dataclass
class Stored:
    """A result's schedule as (period, item) arrays."""

    study: Study
    terms: Terms
    result: Result

    def __post_init__(self) -> None:
        study, self.grid = self.study, DcGrid(self.study)
        self.elements = Elements(study, self.result.tables)
        self.p_mw, self.on = self("generators", "p_mw"), self("generators", "on") == 1
        self.was_on: Bools = np.vstack([self.terms.was_on, self.on[:-1]])
        self.shift_mw = self.column("shifts", "shift_mw", self.terms.shiftable.up_mw.shape)
        shunt_mw = study.network.base_mva * study.network.buses.shunt_pu.real
        self.demand_mw = self("buses", "load_mw") + shunt_mw

    def __call__(self, table: str, column: str) -> Floats:
        return hourly(self.study, self.result.tables, table, column)

    def column(self, table: str, name: str, shape: tuple[int, ...]) -> Floats:
        try:
            return self.result.tables[table][name].to_numpy(dtype=float).reshape(shape)
        except (TypeError, ValueError):
            raise InputError(f'{table}.csv, column "{name}": rows are missing or damaged') from None

    def by_unit(self, condition: str, residuals: Floats, tolerance: float) -> Condition:
        generators = self.study.generators
        lines = [f"of dcline {row + 1}" for row in generators.dc_lines.rows]
        labels = np.array([*(generators.rows + 1), *lines, *lines])
        return worst(condition, residuals, tolerance, "gen", labels)

    @cached_property
    def limits_mw(self) -> tuple[Floats, Floats]:
        """With the commitment fixed. A unit with a ramp limit starts and ends at its minimum."""
        stays = self.was_on & np.vstack([self.on[1:], self.on[-1:]])
        high = np.where(
            self.terms.starts_at_minimum & ~stays, self.terms.low_mw, self.terms.high_mw
        )
        return self.on * self.terms.low_mw, self.on * high

    @cached_property
    def curve(self) -> tuple[Floats, Floats]:
        """(point, period, generator): the MW and cost at the corners of each offer."""
        costs, low, high = self.study.generators.costs, self.terms.low_mw, self.terms.high_mw
        pieces = self.study.settings.segments
        polynomial = costs.coefficients[:, :, 2:].any(axis=2)
        most = max(pieces, np.bincount(costs.segment_unit).max(initial=0))
        mw = np.repeat(high[None], most + 1, axis=0)
        for unit in np.unique(costs.segment_unit):
            corners = costs.segment_from_mw[costs.segment_unit == unit][:, None]
            mw[: len(corners), :, unit] = np.clip(corners, low[:, unit], high[:, unit])
        even = np.minimum(np.arange(most + 1) / pieces, 1)[:, None, None]
        mw = np.where(polynomial, low + even * (high - low), mw)
        mw[0] = low
        return mw, np.array([costs.value(corner) for corner in mw])

    @cached_property
    def slopes(self) -> Floats:
        width, rise = (np.diff(part, axis=0) for part in self.curve)
        return np.divide(rise, width, out=0 * rise, where=width > 1e-9)

    def cost(self, p_mw: Floats) -> Floats:
        mw, money = self.curve
        return money[0] + (self.slopes * (np.clip(p_mw, mw[:-1], mw[1:]) - mw[:-1])).sum(axis=0)

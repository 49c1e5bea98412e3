"""The substation's charges as a linear program, with binaries only where they are needed.

Usage is a maximum, U = max(0, x₁, x₂, …) of excesses in kW, which an LP writes as U ≥ 0 and
U ≥ xᵢ. That is exact only if a larger U cannot be cheaper. Raising U[h] by 1 kW costs
reserve[h], and saves at most variation[h] + variation[h+1]. Where the saving can be the
greater, binaries zᵢ pick the term that U equals:

    U ≤ xᵢ + Mᵢ·(1 - zᵢ),   U ≤ M·Σ zᵢ,   Σ zᵢ ≤ 1

with each M taken from the range that the draw can have. `bill.py` defines the charges.
"""

from typing import Any

import numpy as np
import pyomo.core as pyo

from cases.arrays import Bools
from cases.study.feeder.study import FeederStudy, Tariff
from opf.feeder.bill import SIDE_SIGN
from opf.feeder.sections import flow_range_kw
from opf.feeder.terms import Terms, linear


def padding_pays(tariff: Tariff) -> Bools:
    """(side, period, phase): where overstating usage could lower an LP's objective."""
    saving = tariff.variation.copy()
    saving[:, 0] *= ~np.isnan(tariff.previous_kw)
    saving[:, :-1] += tariff.variation[:, 1:]
    return tariff.reserve < saving * (1 - 1e-12)


class Charges:
    def __init__(self, block: Any, study: FeederStudy, tariff: Tariff, draw: Any) -> None:
        self._block, self._metering, self._tariff, self._draw = block, study.metering, tariff, draw
        self._range_kw = np.array([bound[:3] for bound in flow_range_kw(study)])
        self._exact = padding_pays(tariff)
        block.kw = pyo.VarList(domain=pyo.NonNegativeReals)
        block.largest = pyo.VarList(domain=pyo.Binary)
        block.rules = pyo.ConstraintList()
        self.binaries = block.largest
        self.cost: Terms = []
        for phase in np.flatnonzero(study.feeder.energized).tolist():
            price = np.repeat(tariff.base[:, phase], study.metering.period_intervals)
            per_kw = (price * study.metering.step_hours).tolist()
            self.cost += [(value, draw[phase, t]) for t, value in enumerate(per_kw)]
            for side in range(2):
                if tariff.reserve[side, :, phase].any() or tariff.variation[side, :, phase].any():
                    self._charge_reserve(side, phase)
        if tariff.peak:
            rise = block.kw.add()
            for t in range(study.baseline_kw.shape[1]):
                block.rules.add(sum(draw[x, t] for x in range(3)) <= tariff.paid_peak_kw + rise)
            self.cost.append((tariff.peak, rise))

    def _charge_reserve(self, side: int, phase: int) -> None:
        hours = self._metering.period_hours
        given = float(self._tariff.previous_kw[side, phase])
        previous = None if np.isnan(given) else given
        for period in range(len(self._tariff.base)):
            at = side, period, phase
            usage = self._usage(*at)
            self.cost += [(hours * float(self._tariff.reserve[at]) * w, kw) for w, kw in usage]
            if previous is not None and self._tariff.variation[at]:
                change = self._block.kw.add()
                self._block.rules.add(change >= linear(usage) - previous)
                self._block.rules.add(change >= previous - linear(usage))
                self.cost.append((hours * float(self._tariff.variation[at]), change))
            previous = linear(usage)

    def _usage(self, side: int, period: int, phase: int) -> Terms:
        count = self._metering.period_intervals
        sign, exact = SIDE_SIGN[side], bool(self._exact[side, period, phase])
        threshold = float(self._tariff.threshold_kw[side, period, phase])
        excesses = []
        for t in range(period * count, (period + 1) * count):
            least, most = sorted((sign * (self._range_kw[:, phase, t] - threshold)).tolist())
            if most > 0:
                excesses.append((sign * (self._draw[phase, t] - threshold), least, most))
        if self._metering.reserve_basis == "energy":
            return [(1 / count, self._maximum([excess], exact)) for excess in excesses]
        return [(1.0, self._maximum(excesses, exact))]

    def _maximum(self, excesses: list[tuple[Any, float, float]], exact: bool) -> Any:
        """A variable for max(0, excesses), each of which comes with its least and its most."""
        rules, largest = self._block.rules, self._block.kw.add()
        ceiling = max((most for _, _, most in excesses), default=0.0)
        floor = max((least for _, least, _ in excesses), default=0.0)
        excesses = [excess for excess in excesses if excess[2] >= floor]
        largest.setub(ceiling)
        for excess, _, _ in excesses:
            rules.add(largest >= excess)
        if not exact or not excesses:
            return largest
        if len(excesses) == 1 and floor >= 0:
            rules.add(largest <= excesses[0][0])
            return largest
        picks = [self.binaries.add() for _ in excesses]
        for index, (pick, (excess, least, _)) in enumerate(zip(picks, excesses)):
            rival = max([0.0] + [other[2] for i, other in enumerate(excesses) if i != index])
            rules.add(largest <= excess + max(rival - least, 0.0) * (1 - pick))
        rules.add(largest <= sum(most * pick for pick, (_, _, most) in zip(picks, excesses)))
        rules.add(sum(picks) <= 1)
        return largest

"""Keeping every node within its voltage limits, by successive linearisation.

A schedule is run through the power flow. Where it breaks a limit, rows are added and the problem is
solved again. Only a schedule that the power flow has confirmed is ever returned as solved.

Taps move in steps, so that replacing the rows in each round can cycle. They are therefore replaced
in the first rounds, when the steps are long; when they cannot be kept; and at each confirmed
schedule, to look for a cheaper one. Otherwise they only accumulate.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from cases.arrays import Floats
from cases.study.feeder.power_flow import PowerFlow
from cases.study.feeder.study import FeederStudy, Tariff
from opf.feeder.clock import OUT_OF_TIME, Clock
from opf.feeder.grouping import MOST_MOVES, groups
from opf.feeder.schedule import DeviceSchedule
from opf.feeder.sections import change_range_kw
from opf.feeder.solve import BILL_TOLERANCE, Solution, solve_scheme
from opf.feeder.voltage_limits import LinearLimits
from opf.feeder.voltage_rows import TOLERANCE_PU, IntervalRows, VoltageRow

MOST_ROUNDS = 40
FRESH_ROUNDS = 2
MOST_CONFIRMATIONS = 3
MOST_STALLS = 3  # rounds in which the rows cannot be kept, and the voltages get no better
PROGRESS = 0.9  # a round makes progress if it leaves less than this of the least excess so far
NEW_ROWS = 300  # in a round, shared among the broken intervals, but
NEW_ROWS_EACH = 3, 15  # within these for each interval and side
# Of a saving that a fresh linearisation promises:
SETTLED = 1e-3  # below this share of what the limits cost, the schedule is a local optimum
SMALL_SAVING = 0.05, 1e-4  # below these, of that cost and of the whole, it is not worth a round
FEW_ROWS = 100  # with more, a solve with smaller pools takes minutes
BINDING_PU = 1e-6
SEARCH_SHARE = 0.25  # of the time left, for one search among binaries
BACK_OFF = 0.5, 0.25, 0.1, 0.0  # from the baseline, where a power flow does not converge
UNPROVED = "the search under the voltage limits is not exhaustive"


@dataclass(frozen=True, eq=False)
class VoltageLimits:
    band: tuple[float, float]
    power_flow: Callable[[Floats], PowerFlow]  # of powers by (device, interval), linearised


@dataclass(frozen=True, eq=False)
class Limited(Solution):
    """If it is not solved, the schedule is the one that came closest to the voltage limits."""

    flow: PowerFlow | None = None
    unlimited: DeviceSchedule | None = None  # the optimum without the voltage limits
    binding: list[VoltageRow] = field(default_factory=list)
    power_flows: int = 1
    out_of_reach: list[int] = field(default_factory=list)  # intervals that no device can mend


def solve_within(
    study: FeederStudy, tariff: Tariff, clock: Clock, limits: VoltageLimits, share: float = 1.0
) -> Solution:
    unlimited = solve_scheme(study, tariff, clock, share=share * SEARCH_SHARE)
    return _Search(study, clock, limits, unlimited, share).run() if unlimited.solved else unlimited


@dataclass(frozen=True, eq=False)
class _Trial:
    solution: Solution
    change_kw: Floats  # power less baseline
    flow: PowerFlow
    excess_pu: Floats  # each interval's worst, if beyond the tolerance; 1 with no power flow
    rows: list[VoltageRow]  # under which it was found

    @property
    def is_confirmed(self) -> bool:
        return not self.excess_pu.any()

    @property
    def is_unmet(self) -> bool:
        """Whether even the linear model could not keep its rows."""
        return any(row.excess_pu(self.change_kw) > TOLERANCE_PU for row in self.rows)


class _Search:
    def __init__(
        self,
        study: FeederStudy,
        clock: Clock,
        limits: VoltageLimits,
        unlimited: Solution,
        share: float,
    ) -> None:
        self.study, self.clock, self.limits, self.unlimited = study, clock, limits, unlimited
        self.share, self.rounds, self.confirmations = share * SEARCH_SHARE, 0, 0
        self.trust = 1.0  # how far a device's power may rise in a round, in its flexible power
        self.most_moves, self.is_pooled = MOST_MOVES, False
        self.best = self._try(unlimited, [])  # the cheapest confirmed, or else the closest

    def run(self) -> Solution:
        trial, stalls = self.best, 0
        while not trial.is_confirmed or self._saving(self.unlimited, trial) > 0:
            if self.clock.is_out or self.rounds >= MOST_ROUNDS:
                reason = f"the search ended after {MOST_ROUNDS} rounds"
                return self._ended("failed", OUT_OF_TIME if self.clock.is_out else reason)
            rows = self._rows(trial)
            if rows is None:
                reason = "no power flow near the baseline converged"
                return self._ended("failed", OUT_OF_TIME if self.clock.is_out else reason)
            solution = self._solve(trial, rows)
            if not solution.solved:
                return self._ended("failed", solution.reason)
            if trial.is_confirmed and (ending := self._ending(solution, trial)):
                return ending

            trial, least_pu = self._try(solution, rows), self.best.excess_pu.sum()
            self.best = min(
                self.best, trial, key=lambda t: (t.excess_pu.sum(), t.solution.objective)
            )
            has_gained = trial.is_confirmed or trial.excess_pu.sum() < PROGRESS * least_pu
            stalls = 0 if has_gained else stalls + trial.is_unmet
            trial = self._start_of_next(trial, least_pu)
            if stalls >= MOST_STALLS:
                if not self._may_unpool(rows):
                    ended = self._ended("infeasible", UNPROVED)
                    return replace(ended, out_of_reach=self._out_of_reach(rows))
                self.most_moves, stalls = 4 * MOST_MOVES, stalls - 1
        return self._ended(self.unlimited.status, self.unlimited.reason)

    def _try(self, solution: Solution, rows: list[VoltageRow]) -> _Trial:
        assert solution.schedule is not None
        power_kw, (low, high) = solution.schedule.power_kw, self.limits.band
        flow = self.limits.power_flow(power_kw)
        worst_pu = np.nan_to_num(np.maximum(low - flow.v_pu, flow.v_pu - high).max(axis=0), nan=1)
        excess_pu = np.where(worst_pu > TOLERANCE_PU, worst_pu, 0.0)
        self.rounds += 1
        self.confirmations += not excess_pu.any()
        return _Trial(solution, power_kw - self.study.baseline_kw, flow, excess_pu, rows)

    def _start_of_next(self, trial: _Trial, least_pu: float) -> _Trial:
        """Where rows were not kept, a step that helped is doubled, and a harmful one undone."""
        if not trial.is_unmet or self.best.is_confirmed:
            self.trust = max(self.trust, 1.0)
        elif trial is self.best:
            self.trust *= 2
        elif trial.excess_pu.sum() > least_pu / PROGRESS:
            self.trust /= 4
            return self.best
        return trial

    def _rows(self, trial: _Trial) -> list[VoltageRow] | None:
        """For the round after `trial`. None if some interval has no power flow to start from."""
        baseline_kw, count = self.study.baseline_kw, len(trial.excess_pu)
        points = trial.flow.linearisations
        for share in BACK_OFF:
            if len(points) < count and not self.clock.is_out:
                nearer_kw = baseline_kw + np.where(trial.flow.converged, 1, share) * trial.change_kw
                points = self.limits.power_flow(nearer_kw).linearisations | points
        if len(points) < count:
            return None
        afresh = trial.is_confirmed or trial.is_unmet or self.rounds <= FRESH_ROUNDS
        rows = [] if afresh else list(trial.rows)
        most = int(
            np.clip(NEW_ROWS // max(int(np.count_nonzero(trial.excess_pu)), 1), *NEW_ROWS_EACH)
        )
        for t, power_kw in enumerate((baseline_kw + trial.change_kw).T):
            kept = dict.fromkeys(row.limit for row in trial.rows if afresh and row.interval == t)
            if trial.excess_pu[t] or kept:
                rows += IntervalRows(self.study, self.limits.band, t, points[t]).rows(
                    power_kw, kept, most
                )
        return rows

    def _solve(self, trial: _Trial, rows: list[VoltageRow]) -> Solution:
        study, last = self.study, trial.solution
        labels = groups(study, rows, self.most_moves)
        self.is_pooled = len(np.unique(labels)) < len(labels)
        rise_kw = self.trust * (study.flexible_kw + 2 * study.rating_kw).max(axis=1)
        linear = LinearLimits(rows, trial.change_kw, rise_kw, labels)
        return solve_scheme(study, last.tariff, self.clock, last.conductors, linear, self.share)

    def _saving(self, cheaper: Solution, trial: _Trial) -> float:
        """Beyond the bill's rounding."""
        cost = trial.solution.objective
        return cost - cheaper.objective - BILL_TOLERANCE * max(abs(cost), 1)

    def _ending(self, promised: Solution, confirmed: _Trial) -> Solution | None:
        """The result, unless a fresh linearisation at `confirmed` promises enough to go on."""
        cost, saving = confirmed.solution.objective, self._saving(promised, confirmed)
        of_limits = abs(cost - self.unlimited.objective)
        if saving <= SETTLED * of_limits and not self.is_pooled:
            return self._ended(promised.status, "")
        is_small = saving <= min(SMALL_SAVING[0] * of_limits, SMALL_SAVING[1] * abs(cost))
        if is_small or self.confirmations >= MOST_CONFIRMATIONS:
            return self._ended("feasible", UNPROVED)
        return None

    def _may_unpool(self, rows: list[VoltageRow]) -> bool:
        """Whether smaller pools could keep rows that these cannot, in reasonable time."""
        is_affordable = self.most_moves == MOST_MOVES and len(rows) <= FEW_ROWS
        is_needed = self.is_pooled and not self.best.is_confirmed
        return is_needed and is_affordable and not self._out_of_reach(rows)

    def _out_of_reach(self, rows: list[VoltageRow]) -> list[int]:
        """The intervals where some row fails though every device does all that it can."""
        range_kw, study = np.array(change_range_kw(self.study)), self.study
        moves, (advance, defer) = study.feeder.column("kind") == "transferable", study.window.T
        range_kw[0, moves & (defer == 0), 0] = 0  # at the horizon's ends, with nowhere to go
        range_kw[0, moves & (advance == 0), -1] = 0
        least_pu = ((row.weights * range_kw[:, :, row.interval]).min(axis=0).sum() for row in rows)
        failing = (row for row, least in zip(rows, least_pu) if least > row.room_pu + TOLERANCE_PU)
        return sorted({row.interval for row in failing})

    def _ended(self, status: str, reason: str) -> Limited:
        best = self.best
        status = "feasible" if best.is_confirmed and status != "optimal" else status
        return Limited(
            **vars(replace(best.solution, status=status, reason=reason)),
            flow=best.flow,
            unlimited=self.unlimited.schedule,
            binding=[row for row in best.rows if row.excess_pu(best.change_kw) > -BINDING_PU],
            power_flows=self.rounds,
        )

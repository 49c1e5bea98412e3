"""A schedule that works on the true network: propose, try, learn, and propose again.

The commitment program proposes a schedule. A trial clears it, and its prices become a cut. Where
units had to leave the schedule, they are switched as the trial asks until one works. The search
ends when the program sees no schedule that is better by the gap, or when it stops finding any.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from cases.arrays import Bools, Ints
from cases.clock import Clock
from cases.study.schedule import Commitment
from dcuc.commitment.search import Search, within_gap
from dcuc.scheduling.choice import FEW_DECISIONS
from dcuc.scheduling.corrections import CorrectedMarket
from dcuc.scheduling.trial import Trial
from dcuc.solving.highs import GLANCE, SMALL

Trials = Callable[[range, Bools | None], Trial | None]

_MOST_ROUNDS, _MOST_REPAIRS = 30, 6
_BORROWED_CUTS, _MOST_FAILURES = 12, 25
# Shares by which the program's limits are eased if it has no solution: they are only estimates.
_EASINGS = (0.0, 0.1, 1e3)


@dataclass
class Iteration:
    """The search of one span of hours."""

    market: CorrectedMarket
    trials: Trials
    hours: range
    gap: float
    borrowed: list[Trial]
    """Of other single hours, whose cuts hold here too."""
    tried: list[Trial] = field(default_factory=list)
    schedules: dict[bytes, tuple[Bools, Trial | None]] = field(default_factory=dict)
    best: tuple[Bools, Trial] | None = None
    objective: float = math.inf
    estimate: float = -math.inf
    """What the program takes to be the least objective."""
    _has_cuts: bool = True

    @property
    def _is_small(self) -> bool:
        return (
            self.market.terms.decisions * len(self.hours)
            <= FEW_DECISIONS * self.market.study.periods / 2
        )

    def run(self, own: Clock, whole: Clock) -> None:
        """Until it has a schedule that works, it may use the `whole` time."""
        self._improve(own, whole, patience=8 if self._is_small else 2)
        if self.market.terms.decisions <= FEW_DECISIONS:
            # A cut can wrongly rule out a schedule far from its own. Here there is time to see.
            estimate, self._has_cuts = self.estimate, False
            self._improve(own, whole, patience=8)
            self.estimate = estimate

    def _improve(self, own: Clock, whole: Clock, patience: int) -> None:
        in_vain = 0
        for _ in range(_MOST_ROUNDS):
            before = self.objective
            on = self._proposal(own, whole, None)
            if on is None or on.tobytes() in self.schedules:
                return
            self._repair(on, own, whole)
            if not self.best and len(self.schedules) >= _MOST_FAILURES + 10 * (not self._has_cuts):
                return
            in_vain = (in_vain + 1) * within_gap(before, self.objective, self.gap / 2)
            is_close = within_gap(self.objective, self.estimate, self.gap)
            if self.best and (is_close or in_vain >= patience or not own.left):
                return

    def _repair(self, on: Bools, own: Clock, whole: Clock) -> None:
        forced = np.zeros(on.shape, dtype=np.int64)
        for _ in range(_MOST_REPAIRS):
            trial = self._try(on)
            if trial is None or not (moved := trial.moved(on)).any():
                return
            if within_gap(self.objective, trial.objective, self.gap / 2) and self.best:
                return
            forced[moved] = np.where(on, -1, 1)[moved]
            if (mended := self._proposal(own, whole, forced)) is None:
                return
            if (on := mended).tobytes() in self.schedules:
                return

    def _try(self, on: Bools) -> Trial | None:
        trial, study = self.trials(self.hours, on), self.market.study
        if trial is not None:
            if len(self.hours) == study.periods:
                given = Commitment.of(on, study.generators, study.units)
                paid = given.switching_cost(study.generators).sum()
                trial = replace(trial, objective=trial.objective + paid)
            self.tried.append(trial)
            if trial.works(on) and trial.objective < self.objective:
                self.best, self.objective = (on, trial), trial.objective
        self.schedules[on.tobytes()] = on, trial
        return trial

    def _proposal(self, own: Clock, whole: Clock, forced: Ints | None) -> Bools | None:
        """`forced` is 1 for a unit to have on if at all possible, and -1 for one to have off."""
        if not (own if self.best else whole).left:
            return None
        for ease in _EASINGS[not self._has_cuts :]:
            search = self._search(own if own.left else whole, forced, ease)
            if search.z is None and not search.closed and not self.best:
                search.clock, search.gap, search.options = whole, 1.0, {}
                search.run()
            if search.bound < math.inf or self.best:
                break
        if forced is None:
            self.estimate = search.bound
            if self.best and (
                within_gap(self.objective, search.bound, self.gap)
                or within_gap(self.objective, search.objective, self.gap / 2)
            ):
                return None
        return None if search.z is None else search.z[search.problem.on] > 0.5

    def _search(self, clock: Clock, forced: Ints | None, ease: float) -> Search:
        last = next(reversed([*self.borrowed, *self.tried]), None)
        near = self.best[1] if self.best and forced is None else last
        master = self.market.master(self.hours, self.gap, near if self._has_cuts else None, ease)
        if self._has_cuts:
            self.market.add_cuts(master, [self._cuts(k) for k in range(len(self.hours))])
        for on, _ in self.schedules.values():
            if self.best is None or on is not self.best[0] or not self._has_cuts:
                master.exclude(on)
        options = SMALL if self._is_small else GLANCE
        search = Search(master, clock, self.gap / 2, options=options)
        if forced is None:
            search.cutoff = self.objective
        else:
            bonus = abs(self.tried[-1].objective) + 1
            master.program.linear[master.on] -= bonus * forced
            master.program.offset += bonus * (forced > 0).sum()
        relaxed = search.relax()
        if self._is_small:
            search.branch()
        elif relaxed is not None and not search.closed:
            search.decide_the_rest(relaxed, [trial.on for trial in self.tried])
            stalled = within_gap(self.objective, search.objective, self.gap / 2)
            if self.best and stalled and forced is None and len(self.hours) > 1:
                # Minimum times leave the relaxation far from any schedule, so look wider.
                search.complete((master.on.ravel(), self.best[0].ravel()))
                search.branch()
        return search

    def _cuts(self, hour: int) -> list[tuple[Trial, int, float]]:
        """No cut may rule out the best schedule, which is known to work."""
        cuts = []
        for trial in [*self.borrowed[-_BORROWED_CUTS:], *self.tried]:
            points = [trial, self.best[1]] if self.best else [trial]
            cuts.append((trial, hour, min(trial.value(hour, point, hour) for point in points)))
        return cuts

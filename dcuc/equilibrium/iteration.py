"""Best responses in turn, until nobody moves.

Long spans are first searched only near the present schedule. Once the Discos come to rest there,
a mixed-integer program looks for a deviation and, if none pays, bounds what each could gain. If
that leaves it open, the search widens. A cycle is left by starting again elsewhere.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from cases.arrays import Bools, Floats
from dcuc.equilibrium.game import LEAST_TOLERANCE, RELATIVE_TOLERANCE
from dcuc.equilibrium.horizon import Subgame
from dcuc.equilibrium.mixed_integer import WholeResponse
from dcuc.equilibrium.pivoting import Unfinished
from dcuc.equilibrium.response import Responder

EFFORTS = (60, 600, 6000, 30000)
TOO_LARGE = f"linked hours have more than {EFFORTS[-1]:,} regions"
_MOST_ROUNDS, _PATIENCE, _JUDGED_EVERY = 60, 6, 8
_NIL, _SAME_MW, _SEARCH_SHARE = 1e-5, 1e-3, 0.5
# For one Disco's mixed-integer program: seconds, and the share of the time that is left.
_BOUNDING_S, _BOUNDING_SHARE = 60.0, 0.75


@dataclass(frozen=True)
class Judged:
    """A schedule, and what is known of each Disco's alternatives to it."""

    dg_mw: Floats
    profit: Floats
    gain: Floats
    """From the best deviation found."""
    best_profit: Floats
    """The least upper bound, from a search of every region; NaN where there was none."""
    ceiling: Floats | float = np.inf
    """Any other upper bound on the best profit."""

    @property
    def regret(self) -> float:
        """The largest; infinite unless all are bounded."""
        most = np.fmin(self.best_profit, self.ceiling) - self.profit
        return float(np.nan_to_num(most.max(), nan=np.inf, posinf=np.inf))

    @property
    def tolerance(self) -> Floats:
        return np.maximum(RELATIVE_TOLERANCE * np.abs(self.profit), LEAST_TOLERANCE)

    @property
    def is_open(self) -> Bools:
        """By Disco: whether a wider search could still find a better deviation."""
        is_closed = self.ceiling - self.profit - self.gain <= self.tolerance
        return np.isnan(self.best_profit) & ~is_closed


class Rounds:
    """Keeps the best schedule so far, for whenever the search is stopped."""

    def __init__(self, horizon: Subgame, start_mw: Floats) -> None:
        self.horizon, self.responder = horizon, Responder(horizon)
        self.discos = range(len(horizon.game.discos))
        self.best, self.rounds, self.ending = self.unjudged(start_mw), 0, ""
        self.starts = self.judged = self._level = 0
        self._deadline = horizon.deadline
        if len(horizon.hours) > 1:  # so that there is time to bound the regret wherever it stops
            horizon.deadline -= (1 - _SEARCH_SHARE) * min(self._deadline - time.monotonic(), 1e9)

    def unjudged(self, dg_mw: Floats) -> Judged:
        unknown = np.full(len(self.discos), np.nan)
        return Judged(dg_mw, unknown, np.zeros(len(unknown)), unknown)

    def judge(self, dg_mw: Floats) -> Judged:
        found = [self.responder.respond(m, dg_mw, EFFORTS[self._level]) for m in self.discos]
        gain, best_profit = np.array([(each.gain, each.best_profit) for each in found]).T
        self.judged += 1
        judged = Judged(dg_mw, self.horizon.profits(dg_mw), gain, best_profit)
        if np.array_equal(dg_mw, self.best.dg_mw):
            judged = replace(
                judged, gain=np.maximum(gain, self.best.gain), ceiling=self.best.ceiling
            )
        return self._kept(judged)

    def bound(self, judged: Judged, unless_one_gains: bool = False) -> tuple[Judged, Floats | None]:
        """With a ceiling for each Disco that has none, and a deviation if one was found to pay.
        It may use the time that the search may not."""
        dg_mw, horizon, better = judged.dg_mw, self.horizon, None
        if not (waiting := np.flatnonzero(judged.is_open & np.isinf(judged.ceiling)).tolist()):
            return judged, None
        searching, horizon.deadline = horizon.deadline, self._deadline
        try:
            whole, ceiling = horizon.whole(dg_mw), judged.ceiling + np.zeros(len(self.discos))
            judged = replace(
                judged, profit=horizon.profits(dg_mw), gain=judged.gain.copy(), ceiling=ceiling
            )
            responses = {
                m: WholeResponse(horizon, whole, m, dg_mw, judged.tolerance[m]) for m in waiting
            }
            for disco in waiting if unless_one_gains else ():
                if (found := responses[disco].likely()).gain > LEAST_TOLERANCE:
                    judged.gain[disco] = max(judged.gain[disco], found.gain)
                    return judged, found.dg_mw
            for disco in waiting:
                share = 1 if disco == waiting[-1] else _BOUNDING_SHARE
                seconds = min(share * (horizon.deadline - time.monotonic()), _BOUNDING_S)
                found = responses[disco].bounded(seconds)
                ceiling[disco] = found.ceiling
                judged.gain[disco] = max(judged.gain[disco], found.gain)
                better = found.dg_mw if found.gain > LEAST_TOLERANCE else better
            return self._kept(judged), better
        finally:
            horizon.deadline = searching

    def _kept(self, judged: Judged) -> Judged:
        if judged.regret <= self.best.regret:
            self.best = judged
        return judged

    def prove(self, dg_mw: Floats) -> None:
        """Judge one schedule, with as much effort as it takes."""
        judged = self.bound(self.judge(dg_mw))[0]
        while judged.is_open.any():
            self._try_harder()
            judged = self.judge(dg_mw)

    def iterate(self) -> None:
        dg, recent = self.horizon.game.discos.dg, self._rounds(self.best.dg_mw)
        for start in (np.mean(recent, axis=0), dg.max_mw, dg.min_mw):
            if self.ending and np.isfinite(self.horizon.profits(start)).all():
                self._rounds(start)
        if self.ending:
            for dg_mw in {each.tobytes(): each for each in recent}.values():
                self.judge(dg_mw)
            self.prove(self.best.dg_mw)

    def _rounds(self, dg_mw: Floats) -> list[Floats]:
        """Returns the last few schedules. `ending` says why, if the Discos did not come to rest."""
        visited, gains, self.starts = [dg_mw], [], self.starts + 1
        left: list[Floats] = []
        for turn in range(_MOST_ROUNDS):
            self.rounds, gain = self.rounds + 1, 0.0
            for disco in self.discos:
                response = self.responder.respond(disco, dg_mw, EFFORTS[self._level])
                dg_mw, gain = response.dg_mw, gain + response.gain
                if response.gain and np.isinf(self.best.regret):
                    self.best = self.unjudged(dg_mw)
                visited.append(dg_mw)
            gains.append(gain)
            is_stuck = _is_cycle(visited, gains)
            if gain and not is_stuck and turn % _JUDGED_EVERY:
                continue
            judged = self.judge(dg_mw)
            if judged.gain.any() and not is_stuck:
                continue
            if judged.is_open.any() and not self._level:
                # A schedule that stands still has come back too, but is no cycle the first time.
                is_new = all(np.abs(dg_mw - each).max() > _SAME_MW for each in left)
                may_leave = is_new and not (is_stuck and judged.gain.max() > LEAST_TOLERANCE)
                judged, better = self.bound(judged, unless_one_gains=may_leave)
                if better is not None and may_leave:
                    left.append(dg_mw)
                    dg_mw, visited, gains = better, [better], []
                    if np.isinf(self.best.regret):
                        self.best = self.unjudged(dg_mw)
                    continue
            if judged.is_open.any():
                self._try_harder()
                visited, gains = [dg_mw], []
                continue
            nil = LEAST_TOLERANCE if np.isnan(judged.best_profit).any() else _NIL
            self.ending = "best responses cycle" if judged.gain.max() > nil else ""
            if not self.ending and judged.regret <= self.best.regret + LEAST_TOLERANCE:
                self.best = judged
            break
        else:
            self.ending = f"best responses did not settle in {_MOST_ROUNDS} rounds"
        return visited[-3 * len(self.discos) :]

    def _try_harder(self) -> None:
        if self._level + 1 == len(EFFORTS):
            raise Unfinished(TOO_LARGE)
        self._level += 1


def _is_cycle(visited: list[Floats], gains: list[float]) -> bool:
    """Whether the schedule has come back, or the gains have stopped falling."""
    turns = (len(visited) - 1) // len(gains)
    (*earlier, now), last_round = visited[::turns], visited[-1 - turns :]
    # A cycle may be approached and never met, so nearness is judged by its size.
    near_mw = 1e-3 * np.ptp(last_round, axis=0).max(initial=0)
    if any(np.abs(now - each).max(initial=0) <= near_mw for each in earlier):
        return True
    return len(gains) > _PATIENCE and min(gains[-_PATIENCE:]) > 0.9 * min(gains[:-_PATIENCE])

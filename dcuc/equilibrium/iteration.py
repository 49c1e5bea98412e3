"""Best responses in turn, until nobody moves.

Long spans are first searched only near the present schedule; the effort grows whenever the Discos
come to rest without a proof. A cycle is left by starting again elsewhere.
"""

from dataclasses import dataclass

import numpy as np

from cases.arrays import Floats
from dcuc.equilibrium.game import LEAST_TOLERANCE
from dcuc.equilibrium.horizon import Subgame
from dcuc.equilibrium.pivoting import Unfinished
from dcuc.equilibrium.response import Responder

EFFORTS = (60, 600, 6000, 30000)
TOO_LARGE = f"linked hours have more than {EFFORTS[-1]:,} regions"
_MOST_ROUNDS, _PATIENCE, _JUDGED_EVERY = 60, 6, 8
_NIL = 1e-5


@dataclass(frozen=True)
class Judged:
    """A schedule, and what is known of each Disco's alternatives to it."""

    dg_mw: Floats
    profit: Floats
    gain: Floats
    """From the best deviation found."""
    best_profit: Floats
    """NaN where it is not proven."""

    @property
    def regret(self) -> float:
        """The largest; infinite unless all are proven."""
        return float(
            np.nan_to_num((self.best_profit - self.profit).max(), nan=np.inf, posinf=np.inf)
        )


class Rounds:
    """Keeps the best schedule so far, for whenever the search is stopped."""

    def __init__(self, horizon: Subgame, start_mw: Floats) -> None:
        self.horizon, self.responder = horizon, Responder(horizon)
        self.discos = range(len(horizon.game.discos))
        self.best, self.rounds, self.ending = self.unjudged(start_mw), 0, ""
        self._level = 0

    def unjudged(self, dg_mw: Floats) -> Judged:
        unknown = np.full(len(self.discos), np.nan)
        return Judged(dg_mw, unknown, np.zeros(len(unknown)), unknown)

    def judge(self, dg_mw: Floats) -> Judged:
        found = [self.responder.respond(m, dg_mw, EFFORTS[self._level]) for m in self.discos]
        gain, best_profit = np.array([(each.gain, each.best_profit) for each in found]).T
        judged = Judged(dg_mw, self.horizon.profits(dg_mw), gain, best_profit)
        if judged.regret <= self.best.regret:
            self.best = judged
        return judged

    def prove(self, dg_mw: Floats) -> None:
        """Judge one schedule, with as much effort as it takes."""
        while np.isinf(self.judge(dg_mw).regret):
            self._try_harder()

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
        visited, gains = [dg_mw], []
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
            if np.isinf(judged.regret):
                self._try_harder()
                visited, gains = [dg_mw], []
                continue
            self.ending = "best responses cycle" if judged.gain.max() > _NIL else ""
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

"""Best responses in turn, until nobody moves.

Long spans are first searched only near the present schedule; the effort grows whenever the Discos
come to rest without a proof. A cycle is left by starting again elsewhere.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cases.arrays import Floats
from cases.result import Progress
from dcuc.equilibrium.horizon import Horizon
from dcuc.equilibrium.pivoting import Unfinished
from dcuc.equilibrium.response import Responder

EFFORTS = (30, 300, 3000, 30000)
TOO_LARGE = f"linked hours have more than {EFFORTS[-1]:,} cells to search"
_MOST_ROUNDS = 40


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
        return float(np.nan_to_num((self.best_profit - self.profit).max(), nan=np.inf, posinf=np.inf))


class Search:
    """Keeps the best schedule so far, for whenever the search is stopped."""

    def __init__(self, horizon: Horizon, start_mw: Floats, progress: Progress) -> None:
        self.horizon, self.responder, self.progress = horizon, Responder(horizon), progress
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
        dg, visited = self.horizon.game.discos.dg, list(self._rounds(self.best.dg_mw))
        if not self.ending:
            return
        first_ending, recent = self.ending, visited[-4 * len(self.discos) :]
        for start in (np.mean(recent, axis=0), dg.max_mw, dg.min_mw):
            if np.isfinite(self.horizon.profits(start)).all():
                recent += list(self._rounds(start))[-2 * len(self.discos) :]
                if not self.ending:
                    return
        self.ending = first_ending
        for dg_mw in {each.tobytes(): each for each in recent}.values():
            self.judge(dg_mw)
        self.prove(self.best.dg_mw)

    def _rounds(self, dg_mw: Floats) -> Iterator[Floats]:
        """Yields the schedule after each Disco's turn. `ending` says why, if they do not settle."""
        seen: list[Floats] = []
        for _ in range(_MOST_ROUNDS):
            self.progress("Iterating best responses", self.rounds, 0)
            self.rounds += 1
            for disco in self.discos:
                dg_mw = self.responder.respond(disco, dg_mw, EFFORTS[self._level]).dg_mw
                if np.isinf(self.best.regret) and dg_mw is not self.best.dg_mw:
                    self.best = self.unjudged(dg_mw)
                yield dg_mw
            judged = self.judge(dg_mw)
            is_repeat = any(np.abs(dg_mw - earlier).max() < 1e-9 for earlier in seen)
            if judged.gain.any() and not is_repeat:
                seen.append(dg_mw)
            elif np.isinf(judged.regret):
                self._try_harder()
                seen = []
            elif judged.gain.any():
                self.ending = "best responses cycle"
                return
            else:
                self.ending = ""
                if judged.regret <= self.best.regret + 1e-3:  # rest beats a lead within rounding
                    self.best = judged
                return
        self.ending = f"best responses did not settle in {_MOST_ROUNDS} rounds"

    def _try_harder(self) -> None:
        if self._level + 1 == len(EFFORTS):
            raise Unfinished(TOO_LARGE)
        self._level += 1

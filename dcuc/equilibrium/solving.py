"""Find a schedule, clear the market at it, and bound each Disco's regret there."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cases.arrays import Bools, Floats
from cases.results.result import Progress, Result, no_progress
from dcuc.equilibrium import complementarity
from dcuc.equilibrium.ceiling import profit_ceiling
from dcuc.equilibrium.game import LEAST_TOLERANCE, Game, Play
from dcuc.equilibrium.horizon import horizons
from dcuc.equilibrium.iteration import Judged, Rounds
from dcuc.equilibrium.pivoting import Blocked, Unfinished
from dcuc.market.clearing import clear_market
from dcuc.solving import NoOptimum
from opf.solving.cores import one_blas_thread

METHODS = ("best-response", "complementarity")


@dataclass(frozen=True)
class Equilibrium:
    """The best schedule that was found. It is an equilibrium if `is_proven`."""

    market: Result
    """Of `game.market(outcome.dg_mw)`."""
    outcome: Play
    regret: Floats
    """Each Disco's, or an upper bound on it where it is not `is_exact`."""
    is_exact: Bools
    gain: Floats
    """From the best deviation that was found: a lower bound on the regret."""
    is_proven: bool
    endings: dict[str, list[int]]
    """Each reason why the search did not come to rest, with its hours from 1."""
    steps: int
    starts: int
    schedules: int
    """Like `steps` and `starts`, the most in any one game: those whose regret was worked out."""


@dataclass(frozen=True)
class _Part:
    hours: range
    judged: Judged
    ending: str
    counts: tuple[int, int, int]


def find_equilibrium(
    game: Game,
    method: str = METHODS[0],
    deadline: float = math.inf,
    progress: Progress = no_progress,
) -> Equilibrium:
    """Raises `NoOptimum` if no schedule clears the market. `deadline` is by `time.monotonic`."""
    with one_blas_thread():
        progress("Clearing the market with price takers", 0, 0)
        task = _find_root if method == "complementarity" else Rounds.iterate
        return _searched(game, game.price_taking(), task, deadline, progress)


def certify(game: Game, dg_mw: Floats, deadline: float = math.inf) -> Equilibrium:
    """The regrets of a given schedule."""
    with one_blas_thread():
        return _searched(game, dg_mw, lambda search: search.prove(dg_mw), deadline, no_progress)


def _searched(
    game: Game,
    start_mw: Floats,
    task: Callable[[Rounds], None],
    deadline: float,
    progress: Progress,
) -> Equilibrium:
    parts: list[_Part] = []
    waiting = horizons(game, deadline)
    while waiting:
        search = Rounds(waiting.pop(0), start_mw)  # its regions are freed with it
        hours = search.horizon.hours
        progress(
            "Seeking the equilibrium", hours.start, game.study.periods * bool(parts or waiting)
        )
        try:
            task(search)
        except Unfinished as reason:
            search.ending = str(reason)
        except Blocked:
            search.ending = "the market is too near to having no solution"
        if len(hours) > 1 and math.isinf(search.best.regret):
            with suppress(Unfinished, Blocked):
                search.bound(search.best)
        counts = search.rounds, search.starts, search.judged
        parts.append(_Part(hours, search.best, search.ending, counts))
    return _certified(game, parts)


def _find_root(search: Rounds) -> None:
    def keep(dg_mw: Floats) -> None:
        search.best, search.rounds = search.unjudged(dg_mw), search.rounds + 1

    error = complementarity.find_root(search.horizon, search.best.dg_mw, keep)
    search.prove(search.best.dg_mw)
    if search.best.regret > LEAST_TOLERANCE:
        search.ending = (
            "the root of the KKT equations is only a stationary point"
            if error < complementarity.ROOT
            else "Levenberg-Marquardt found no root of the KKT equations, as happens at a kink"
        )


def _certified(game: Game, parts: list[_Part]) -> Equilibrium:
    dg_mw = np.vstack([part.judged.dg_mw[part.hours] for part in parts])
    market, cleared = clear_market(game.market(dg_mw))
    if cleared is None:
        raise NoOptimum(market.summary["message"])
    outcome = game.outcome(dg_mw, cleared)
    accounts = game.accounts(outcome)
    profit, tolerance = accounts["profit"], accounts["tolerance"]
    walked = np.array([part.judged.best_profit for part in parts])
    best_profit = np.fmin(walked, [part.judged.ceiling + 0 * profit for part in parts])
    # A search that falls short of the profit in hand has missed something, and proves nothing.
    is_short = best_profit.sum(axis=0) < profit - tolerance
    best_profit[:, is_short] = np.inf
    is_exact = ~np.any([part.judged.is_open for part in parts], axis=0) & ~is_short
    for disco in np.flatnonzero(~is_exact):
        hourly = profit_ceiling(game, int(disco), dg_mw)
        ceilings = [hourly[part.hours].sum() for part in parts]
        best_profit[:, disco] = np.fmin(best_profit[:, disco], ceilings)
    regret = np.maximum(best_profit.sum(axis=0) - profit, 0)
    gain = np.minimum(np.sum([part.judged.gain for part in parts], axis=0), regret)
    is_proven = bool((regret <= tolerance).all() and gain.max() <= LEAST_TOLERANCE)
    endings: dict[str, list[int]] = {}
    for part in parts:
        if part.ending and not is_proven:
            endings.setdefault(part.ending, []).extend(hour + 1 for hour in part.hours)
    counts = np.max([part.counts for part in parts], axis=0).tolist()
    return Equilibrium(market, outcome, regret, is_exact, gain, is_proven, endings, *counts)

"""Find a schedule, clear the market at it, and bound each Disco's regret there."""

import math
from dataclasses import dataclass

import numpy as np

from cases.arrays import Bools, Floats
from cases.result import Progress, Result, no_progress
from dcuc.equilibrium import complementarity
from dcuc.equilibrium.ceiling import profit_ceiling
from dcuc.equilibrium.game import Game, Outcome
from dcuc.equilibrium.horizon import Horizon
from dcuc.equilibrium.iteration import Judged, Search
from dcuc.equilibrium.pivoting import Blocked, Unfinished
from dcuc.market.clearing import BLAS, clear_market
from dcuc.programs.program import NoOptimum

METHODS = ("best-response", "complementarity")


@dataclass(frozen=True)
class Equilibrium:
    """The best schedule that was found. It is an equilibrium if `is_proven`."""

    market: Result
    """Of `game.market(outcome.dg_mw)`."""
    outcome: Outcome
    regret: Floats
    """Each Disco's, or an upper bound on it where it is not `is_exact`."""
    is_exact: Bools
    gain: Floats
    """From the best deviation that was found: a lower bound on the regret."""
    is_proven: bool
    ending: str
    """Why the search ended, unless it came to rest."""
    steps: int


def find_equilibrium(
    game: Game,
    method: str = METHODS[0],
    deadline: float = math.inf,
    progress: Progress = no_progress,
) -> Equilibrium:
    """Raises `NoOptimum` if no schedule clears the market. `deadline` is by `time.monotonic`."""
    with BLAS.limit(limits=1):
        progress("Clearing the market with price takers", 0, 0)
        search = Search(Horizon(game, deadline), game.price_taking(), progress)
        try:
            if method == "complementarity":
                _find_root(search)
            else:
                search.iterate()
        except Unfinished as reason:
            search.ending = str(reason)
        except Blocked:
            search.ending = "the market is too near to having no solution"
        return _certified(game, search.best, search)


def certify(game: Game, dg_mw: Floats, deadline: float = math.inf) -> Equilibrium:
    """The regrets of a given schedule."""
    with BLAS.limit(limits=1):
        search = Search(Horizon(game, deadline), dg_mw, no_progress)
        try:
            search.prove(dg_mw)
        except (Unfinished, Blocked) as reason:
            search.ending = str(reason)
        return _certified(game, search.best, search)


def _find_root(search: Search) -> None:
    error = math.inf
    for dg_mw, residual in complementarity.iterates(search.horizon, search.best.dg_mw):
        search.progress("Solving the KKT equations", search.rounds, 0)
        search.best, search.rounds, error = search.unjudged(dg_mw), search.rounds + 1, residual
    search.progress("Finding each Disco's regret", 0, 0)
    search.prove(search.best.dg_mw)
    search.ending = (
        "this root of the KKT equations is only a stationary point"
        if error < complementarity.ROOT
        else f"the KKT equations stalled at a residual of {error:.2g}"
    )


def _certified(game: Game, judged: Judged, search: Search) -> Equilibrium:
    market, cleared = clear_market(game.market(judged.dg_mw))
    if cleared is None:
        raise NoOptimum(market.summary["message"])
    outcome = game.outcome(judged.dg_mw, cleared)
    accounts = game.accounts(outcome)
    profit, tolerance = accounts["profit"], accounts["tolerance"]
    # A walk that falls short of the profit in hand has missed something, and proves nothing.
    is_exact, best_profit = judged.best_profit >= profit - tolerance, judged.best_profit.copy()
    for disco in np.flatnonzero(~is_exact):
        best_profit[disco] = profit_ceiling(game, int(disco), judged.dg_mw)
    regret = np.maximum(best_profit - profit, 0)
    is_proven = bool((regret <= tolerance).all())
    ending = "" if is_proven else search.ending
    gain = np.minimum(judged.gain, regret)
    return Equilibrium(market, outcome, regret, is_exact, gain, is_proven, ending, search.rounds)

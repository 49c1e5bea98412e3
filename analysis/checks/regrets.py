"""No Disco's regret is understated.

A scan that shares nothing with the search looks for a deviation that pays more: it tries DG
schedules, and has the DC market clear each. It can refute a regret, but cannot prove one. So the
search is run again too, as far as the time for a check allows.
"""

import time
from collections.abc import Iterator

import numpy as np

from analysis.checks.condition import Condition, not_verified, same_figures
from analysis.checks.summary import time_to_solve_again
from cases.arrays import Floats
from cases.clock import Clock
from cases.results.result import Result, plain
from dcuc.equilibrium import Game, Play
from dcuc.equilibrium.game import LEAST_TOLERANCE
from dcuc.equilibrium.solving import certify
from dcuc.market.clearing import solve_market
from dcuc.solving import NoOptimum
from opf.solving.cores import one_blas_thread

# Shares of a DG's range: the outputs to try, and then steps from the present one.
_LEVELS, _STEPS = (0, 1, 0.5, 0.25, 0.75), (0.05, -0.05, 0.002, -0.002)


def conditions(game: Game, outcome: Play, result: Result) -> Iterator[Condition]:
    names, accounts, table = game.discos.names, game.accounts(outcome), result.tables["discos"]
    stated, found, is_exact = (
        table[n].to_numpy(float) for n in ("regret", "regret_found", "exact")
    )
    is_optimal = result.status == "optimal"

    def largest(condition: str, excess: Floats) -> Condition:
        ratio = np.nan_to_num(excess / accounts["tolerance"], nan=np.inf)
        return Condition(condition, max(float(ratio.max()), 0.0), 1.0, names[np.argmax(ratio)])

    figures = {"max_regret": None if np.isinf(stated.max()) else stated.max()}
    figures["regret_is_exact"] = is_exact.all()
    told = result.summary | {"max_regret": plain(result.summary["max_regret"])}
    yield same_figures("the summary has the Discos' regrets", told, figures)
    yield largest("each regret is at least what was found", np.maximum(found - stated, -found))
    with one_blas_thread():
        gain = scan(game, outcome, time_to_solve_again(result, 0.3))
    yield largest("a scan finds no gain above a regret", gain - stated)

    try:
        seconds = time_to_solve_again(result, 0.2).left
        again = certify(game, outcome.dg_mw, time.monotonic() + seconds)
    except NoOptimum:
        yield Condition("the market clears at the DG schedule", 1.0, 0.0)
        return
    at_other_prices = game.accounts(again.outcome)["profit"] - accounts["profit"]
    least = np.where(again.is_exact, again.regret, again.gain) + at_other_prices
    yield largest("no regret is understated", least - stated)
    is_known = again.is_exact & (is_exact == 1)
    yield largest("no exact regret is overstated", np.where(is_known, stated - least, 0) / 2)
    if is_optimal:
        yield largest("no Disco gains by deviating", np.max([least, gain, stated], axis=0))
        yield Condition("no deviation that was found pays", again.gain.max(), LEAST_TOLERANCE)
    if not is_known.all():
        why = "no deviation was found that refutes it, but only the whole search can prove it"
        yield not_verified(why, "discos.regret", "summary.max_regret")
    yield not_verified("it records the search", "discos.regret_found", "discos.exact")


def scan(game: Game, outcome: Play, clock: Clock) -> Floats:
    """By Disco, the most that a schedule which was tried adds to its profit.

    One clearing tries a DG at one level in all hours. Each hour then takes the level that paid
    best in it, and that schedule is cleared too, since the hours may be linked.
    """
    discos, dg, now = game.discos, game.discos.dg, outcome.dg_mw
    before, span = _hourly_profits(game, outcome), dg.max_mw - dg.min_mw
    owner, gain = discos.owner[dg.site], np.zeros(len(discos))
    hourly_gain, best = np.zeros(now.shape), now.copy()

    def tried(disco: int, dg_mw: Floats) -> Floats:
        try:
            played = game.outcome(dg_mw, solve_market(game.market(dg_mw)))
        except NoOptimum:
            return np.zeros(len(now))
        change = (_hourly_profits(game, played) - before)[:, disco]
        gain[disco] = max(gain[disco], change.sum())
        return change

    outputs = [dg.min_mw + share * span for share in _LEVELS]
    outputs += [np.clip(now + share * span, dg.min_mw, dg.max_mw) for share in _STEPS]
    for output in outputs:
        for unit in np.flatnonzero((output != now).any(axis=0)):
            if clock.left:
                change = tried(owner[unit], np.where(np.arange(len(dg)) == unit, output, now))
                pays = change > hourly_gain[:, unit] + 1e-9
                hourly_gain[pays, unit], best[pays, unit] = change[pays], output[pays, unit]
    for disco in np.unique(owner[hourly_gain.any(axis=0)]):
        own = hourly_gain * (owner == disco)
        # Of its DGs, the one that pays most in each hour; and then the best hour alone.
        for chosen in (own == own.max(axis=1, keepdims=True), own == own.max()):
            tried(disco, np.where(chosen & (own > 0), best, now))
    return gain


def _hourly_profits(game: Game, outcome: Play) -> Floats:
    """(period, Disco)."""
    discos, mw = game.discos, game.acquisition(outcome)
    earned = discos.retail_price * (mw["load_mw"] - mw["interrupted_mw"])
    earned -= discos.at_sites(discos.dg, discos.dg.cost(outcome.dg_mw))
    earned -= mw["lmp_p"] * mw["market_mw"]
    return game.study.step_hours * earned @ (discos.owner[:, None] == np.arange(len(discos)))

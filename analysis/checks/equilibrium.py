"""An equilibrium rests on an optimal market, adds up, and understates no Disco's regret."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.checks import dc_network, market
from analysis.checks.condition import Condition, worst
from analysis.checks.elements import Elements
from analysis.discos import tables as disco_tables
from analysis.discos.run import read_game
from cases.arrays import Floats
from cases.declared import Settings
from cases.errors import InputError
from cases.results.result import Result
from cases.results.tables import bid_table, hourly, market_totals
from dcuc.equilibrium import Game, Play
from dcuc.equilibrium.game import LEAST_TOLERANCE
from dcuc.equilibrium.solving import certify
from dcuc.solving import NoOptimum

_TOLERANCE = 1e-7


def conditions(result: Result) -> Iterator[Condition]:
    game = read_game(result.inputs)
    study, discos = game.study, game.discos
    dg_mw, interrupted_mw = (
        _numbers(result, name, "p_mw", (study.periods, len(getattr(discos, name))))
        for name in ("dg", "interruptible")
    )
    outcome = Play(dg_mw, interrupted_mw, hourly(study, result.tables, "buses", "lmp_p"))
    beyond_mw = np.maximum(discos.dg.min_mw - dg_mw, dg_mw - discos.dg.max_mw)
    limits = worst("DG limits", beyond_mw, _TOLERANCE, "dg", np.arange(1, len(discos.dg) + 1))
    yield limits
    if limits.passed:
        yield from _market(game, outcome, result)
        yield from _accounts(game, outcome, result)
        yield from _regrets(game, outcome, result)


def _numbers(result: Result, table: str, column: str, shape: tuple[int, ...]) -> Floats:
    try:
        return result.tables[table][column].to_numpy(dtype=float).reshape(shape)
    except (TypeError, ValueError):
        raise InputError(
            f'{table}.csv, column "{column}": {np.prod(shape)} numbers belong there'
        ) from None


def _market(game: Game, outcome: Play, result: Result) -> Iterator[Condition]:
    """The DC market's own conditions, with the interruptible load as the bids that it was."""
    study = game.market(outcome.dg_mw).study
    left_mw = game.discos.interruptible.max_mw - outcome.interrupted_mw
    bids = {
        name: np.hstack([hourly(game.study, result.tables, "bids", name), more])
        for name, more in (("p_mw", left_mw), ("mu_energy", 0 * left_mw))
    }
    costs = {"cost_p": hourly(study, result.tables, "generators", "cost_p")}
    summary = result.summary | market_totals(
        study, {"generators": costs, "bids": bids}, Elements(study, result.tables).costs
    )
    cleared = replace(
        result, summary=summary, tables=result.tables | {"bids": bid_table(study, **bids)}
    )
    yield from dc_network.conditions(study, cleared)
    yield from market.conditions(study, cleared)


def _accounts(game: Game, outcome: Play, result: Result) -> Iterator[Condition]:
    discos = game.discos
    tables: dict[str, dict[str, Floats]] = {
        "acquisition": game.acquisition(outcome),
        "discos": game.accounts(outcome),
        "dg": {"cost": discos.dg.cost(outcome.dg_mw)},
        "interruptible": {"cost": discos.interruptible.cost(outcome.interrupted_mw)},
    }
    for table, columns in tables.items():
        gaps = {
            name: _gap(_numbers(result, table, name, values.shape), values)
            for name, values in columns.items()
        }
        name = max(gaps, key=gaps.__getitem__)
        yield Condition(f"{table}.csv follows from the schedule", gaps[name], _TOLERANCE, name)
    labels = disco_tables.acquisition_table(game, outcome)[["hour", "disco", "bus"]]
    is_named = labels.astype(str).equals(result.tables["acquisition"][list(labels)].astype(str))
    is_named &= tuple(result.tables["discos"]["disco"].astype(str)) == discos.names
    yield Condition("rows follow the discos table", float(not is_named), 0.0)
    totals = disco_tables.totals(game, outcome, result)
    stated = pd.to_numeric([result.summary[n] for n in disco_tables.TOTALS], errors="coerce")
    expected = np.array([totals[name] for name in disco_tables.TOTALS])
    yield Condition("the totals", _gap(stated, expected), _TOLERANCE)


def _gap(stated: Floats, expected: Floats) -> float:
    gaps = np.abs(stated - expected) / (1 + np.abs(expected))
    return float(np.nan_to_num(gaps, nan=np.inf).max(initial=0))


def _regrets(game: Game, outcome: Play, result: Result) -> Iterator[Condition]:
    """Every best response is found again. Where that cannot be finished, only a deviation that
    was found can refute a bound, and `optimal` does not pass."""
    names, tolerance = game.discos.names, game.accounts(outcome)["tolerance"]
    stated = _numbers(result, "discos", "regret", (len(names),))
    is_optimal = result.status == "optimal"
    seconds = game.study.settings.equilibrium_time_limit
    seconds = max(seconds, Settings().equilibrium_time_limit) if is_optimal else seconds
    try:
        again = certify(game, outcome.dg_mw, time.monotonic() + seconds)
    except NoOptimum:
        yield Condition("the market clears at the DG schedule", 1.0, 0.0)
        return
    at_other_prices = game.accounts(again.outcome)["profit"] - game.accounts(outcome)["profit"]
    regret = np.where(again.is_exact | is_optimal, again.regret, again.gain) + at_other_prices

    def largest(condition: str, excess: Floats) -> Condition:
        ratio = np.nan_to_num(excess / tolerance, nan=np.inf)
        return Condition(condition, max(float(ratio.max()), 0.0), 1.0, names[np.argmax(ratio)])

    yield largest("no regret is understated", regret - stated)
    if is_optimal:
        yield largest("no Disco gains by deviating", np.maximum(regret, stated))
        yield Condition("no deviation that was found pays", again.gain.max(), LEAST_TOLERANCE)
    most = result.summary["max_regret"]
    is_same = np.isinf(stated.max()) if most is None else np.isclose(most, stated.max())
    yield Condition("max_regret is the largest regret", float(not is_same), 0.0)

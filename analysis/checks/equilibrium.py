"""An equilibrium rests on an optimal market, adds up, and understates no Disco's regret."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.checks import clear, comparisons, regrets
from analysis.checks.condition import Condition, not_verified, same_figures, same_table, worst
from analysis.checks.elements import Elements
from analysis.checks.summary import OF_THE_RUN
from analysis.discos import tables as disco_tables
from analysis.discos.run import read_game
from cases.arrays import Floats
from cases.errors import InputError
from cases.results.result import Result
from cases.results.tables import bid_table, hourly, market_totals
from dcuc.equilibrium import Game, Play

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
    if not limits.passed:
        return
    for conditions_of in (_market, _accounts, regrets.conditions, comparisons.conditions):
        is_right = True
        for found in conditions_of(game, outcome, result):
            is_right &= found.passed
            yield found
        if not is_right:  # what follows rests on it
            return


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
    yield from clear.of_study(study, cleared)
    own = bid_table(game.study, p_mw=bids["p_mw"][:, : len(game.study.bids)])
    yield same_table("bids are the study's", result.tables["bids"], own, "bids.csv")
    stated = {name: summary[name] for name in ("shifted_mwh", "unserved_mwh")}
    yield same_figures("the bids' energy", result.summary, stated)


def _accounts(game: Game, outcome: Play, result: Result) -> Iterator[Condition]:
    expected = disco_tables.schedule_tables(game, outcome)
    expected["discos"] = pd.DataFrame({"disco": game.discos.names, **game.accounts(outcome)})
    for name, table in expected.items():
        file = f"{name}.csv"
        yield same_table(f"{file} follows from the schedule", result.tables[name], table, file)
    figures = disco_tables.totals(game, outcome, result)
    figures["method"] = result.inputs.typed.equilibrium_method
    yield same_figures("the totals", result.summary, figures)
    yield not_verified(OF_THE_RUN, "summary.steps", "summary.starts", "summary.schedules_judged")

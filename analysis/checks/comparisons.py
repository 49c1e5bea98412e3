"""An equilibrium's comparisons and profit curves, by clearing the market at their DG again."""

import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

from analysis.checks.condition import Condition, not_verified, same_figures, same_table
from analysis.checks.summary import time_to_solve_again
from analysis.discos.curves import profit_curves
from analysis.discos.tables import Variant, compared_games, comparison_tables, curve_table
from cases.arrays import Floats
from cases.results.result import Result
from dcuc.equilibrium import Game, Play
from dcuc.market.clearing import clear_market

_SOLVED = ("optimal", "feasible")
_TOLERANCE = 1e-6


def conditions(game: Game, outcome: Play, result: Result) -> Iterator[Condition]:
    yield from _cases(game, outcome, result)
    yield from _curves(game, outcome, result)


def _cases(game: Game, outcome: Play, result: Result) -> Iterator[Condition]:
    tables, told = result.tables, result.tables["comparison"].set_index("case")
    regret = tables["discos"]["regret"].to_numpy(float)
    cases, skipped = [Variant("DG and IL", result.status, game, outcome, result, regret)], []
    for name, played in compared_games(game).items():
        if (status := told["status"][name]) not in _SOLVED:
            cases.append(Variant(name, status, played))
            continue
        dg_mw = _schedule(played, tables["comparison_acquisition"], name)
        market, cleared = clear_market(played.market(dg_mw))
        if cleared is None:
            yield Condition("each comparison clears the market", 1.0, 0.0, name)
            return
        regret = tables["comparison_discos"].query("case == @name")["regret"].to_numpy(float)
        cases.append(Variant(name, status, played, played.outcome(dg_mw, cleared), market, regret))
        if not cleared.outcome.columns["buses"]["unique_p"].all():
            skipped.append(name)
    for name, table in comparison_tables(game, cases).items():
        stored, true = (t[~t["case"].isin(skipped)] for t in (tables[name], table))
        yield same_table(f"{name}.csv, when cleared again", stored, true, f"{name}.csv", _TOLERANCE)
    if skipped:
        yield not_verified("the prices of some comparisons are not unique", "comparison*.*")
    why = "the other cases' regrets are not searched again"
    yield not_verified(
        why, "comparison.status", "comparison.max_regret", "comparison_discos.regret"
    )
    figures = {"cost_of_strategy": result.objective - told["objective"]["price taking"]}
    yield same_figures("the cost of strategy", result.summary, figures)


def _schedule(game: Game, acquisitions: pd.DataFrame, case: str) -> Floats:
    """Each site's output, shared among its DGs at least cost, as their owner would."""
    dg = game.discos.dg
    site_mw = acquisitions["dg_mw"][acquisitions["case"] == case].to_numpy(float)
    site_mw = site_mw.reshape(game.study.periods, -1)

    def offered(price: Floats) -> Floats:
        return np.clip(
            (price[:, dg.site] - dg.b) / np.maximum(2 * dg.a, 1e-9), dg.min_mw, dg.max_mw
        )

    low, high = (np.full(site_mw.shape, side) for side in (-1e6, 1e6))
    for _ in range(70):
        middle = (low + high) / 2
        is_short = game.discos.at_sites(dg, offered(middle)) < site_mw
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    least, most = (game.discos.at_sites(dg, offered(price)) for price in (low, high))
    share = np.clip((site_mw - least) / np.maximum(most - least, 1e-300), 0, 1)[:, dg.site]
    return offered(low) + share * (offered(high) - offered(low))


def _curves(game: Game, outcome: Play, result: Result) -> Iterator[Condition]:
    deadline = time.monotonic() + time_to_solve_again(result, 0.2).left
    true = curve_table(game, outcome, profit_curves(game, outcome, deadline))
    stored = result.tables["profit_curves"]
    if len(stored) > len(true):
        why = "drawing them again would take longer than a check may"
        yield not_verified(why, "profit_curves.*")
        stored = stored[stored["dg"].isin(true["dg"])]
    elif len(stored) < len(true):  # the time limit left some out
        true = true[true["dg"].isin(stored["dg"])]
    yield same_table("the profit curves", stored, true, "profit_curves.csv", _TOLERANCE)

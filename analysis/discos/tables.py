"""The tables and totals of `equilibrium`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from analysis.discos.curves import Curve
from cases.arrays import Floats, Ints
from cases.results.result import Result
from cases.results.tables import hourly, long_table
from dcuc.equilibrium import Equilibrium, Game, Play

CASES = ("no DG or IL", "DG alone", "IL alone", "DG and IL", "separate hours", "price taking")
TOTALS: tuple[str, ...] = ("objective", "operating_cost", "generator_payment", "purchase_cost")
TOTALS += ("interruption_payment", "merchandise_surplus", "dg_mwh", "interrupted_mwh")


@dataclass(frozen=True)
class Variant:
    """One of the comparisons. It has no outcome if it was not solved."""

    name: str
    status: str
    game: Game
    outcome: Play | None = None
    market: Result | None = None
    regret: Floats | None = None


def compared_games(game: Game) -> dict[str, Game]:
    """By case, without "DG and IL", which is `game`."""
    games = {
        "no DG or IL": game.without("dg", "interruptible"),
        "IL alone": game.without("dg"),
        "DG alone": game.without("interruptible"),
        "price taking": game,
    }
    if np.isfinite([game.study.units.ramp_up_mw_per_h, game.study.units.ramp_down_mw_per_h]).any():
        games["separate hours"] = game.without_ramps()
    return games


def result_tables(game: Game, found: Equilibrium) -> dict[str, pd.DataFrame]:
    accounts, bids = game.accounts(found.outcome), found.market.bids
    is_own = bids["bid"] <= len(game.study.bids)  # the rest stand for interruptible load
    regrets = {"regret": found.regret, "regret_found": found.gain, "exact": found.is_exact}
    return {
        **found.market.tables,
        "bids": bids[is_own].reset_index(drop=True),
        "discos": pd.DataFrame(
            {"disco": game.discos.names, "profit": accounts.pop("profit"), **regrets, **accounts}
        ),
        **schedule_tables(game, found.outcome),
    }


def schedule_tables(game: Game, outcome: Play) -> dict[str, pd.DataFrame]:
    tables = {"acquisition": acquisition_table(game, outcome)}
    for name, p_mw in (("dg", outcome.dg_mw), ("interruptible", outcome.interrupted_mw)):
        resources = getattr(game.discos, name)
        labels = {name: np.arange(1, len(resources) + 1), **site_labels(game, resources.site)}
        tables[name] = long_table(len(p_mw), **labels, p_mw=p_mw, cost=resources.cost(p_mw))
    return tables


def site_labels(game: Game, sites: Ints) -> dict[str, np.ndarray]:
    discos = game.discos
    return {
        "disco": np.array(discos.names, dtype=object)[discos.owner[sites]],
        "bus": game.study.network.buses.numbers[discos.bus[sites]],
    }


def acquisition_table(game: Game, outcome: Play) -> pd.DataFrame:
    labels = site_labels(game, np.arange(len(game.discos.bus)))
    return long_table(game.study.periods, **labels, **game.acquisition(outcome))


def totals(game: Game, outcome: Play, market: Result) -> dict[str, Any]:
    """Over the horizon. Purchases are those of all load, whether or not it is a Disco's."""
    study, discos = game.study, game.discos

    def column(table: str, name: str) -> Floats:
        return hourly(study, market.tables, table, name)

    def total(values: Floats) -> float:
        return study.step_hours * float(values.sum())

    bid_mw = market.bids["p_mw"].to_numpy(float).reshape(study.periods, -1)[:, : len(study.bids)]
    parts = {
        "generation_cost": total(column("generators", "cost_p")),
        "dg_cost": total(discos.dg.cost(outcome.dg_mw)),
        "interruption_cost": total(discos.interruptible.cost(outcome.interrupted_mw)),
    }
    operating_cost, benefit = sum(parts.values()), total(study.bids.benefit(bid_mw))
    lmp, interrupted_at = outcome.lmp, discos.bus[discos.interruptible.site]
    purchases = total(lmp * column("buses", "load_mw"))
    to_generators = total(lmp[:, study.generators.bus] * column("generators", "p_mw"))
    to_interrupted = total(lmp[:, interrupted_at] * outcome.interrupted_mw)
    return {
        "objective": operating_cost - benefit,
        "parts": parts | {"benefit": benefit},
        "operating_cost": operating_cost,
        "generator_payment": to_generators,
        "purchase_cost": purchases,
        "interruption_payment": to_interrupted,
        "merchandise_surplus": purchases - to_generators - to_interrupted,
        "dg_mwh": total(outcome.dg_mw),
        "interrupted_mwh": total(outcome.interrupted_mw),
    }


def curve_table(game: Game, outcome: Play, curves: Iterable[Curve]) -> pd.DataFrame:
    dg, profit = game.discos.dg, game.accounts(outcome)["profit"]
    labels, owner = site_labels(game, dg.site), game.discos.owner[dg.site]
    rows = [
        (k + 1, labels["disco"][k], labels["bus"][k], hour + 1, mw, profit[owner[k]] + change,
         mw == outcome.dg_mw[hour, k])
        for k, hour, outputs, changes in curves
        for mw, change in zip(outputs, changes)
    ]  # fmt: skip
    return pd.DataFrame(rows, columns=["dg", "disco", "bus", "hour", "dg_mw", "profit", "chosen"])


def comparison_tables(game: Game, cases: list[Variant]) -> dict[str, pd.DataFrame]:
    rows, profits, acquisitions = [], {}, {}
    for case in sorted(cases, key=lambda case: CASES.index(case.name)):
        row: dict[str, Any] = {"case": case.name, "status": case.status}
        if case.outcome is not None and case.market is not None:
            regret = np.full(len(game.discos), np.nan) if case.regret is None else case.regret
            row |= totals(case.game, case.outcome, case.market) | {"max_regret": regret.max()}
            profit = case.game.accounts(case.outcome)["profit"]
            columns = {"disco": game.discos.names, "profit": profit, "regret": regret}
            profits[case.name] = pd.DataFrame(columns)
            acquisitions[case.name] = acquisition_table(case.game, case.outcome)
        rows.append(row)

    def stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(tables, names=["case", None]).reset_index(0).reset_index(drop=True)

    return {
        "comparison": pd.DataFrame(rows, columns=["case", "status", *TOTALS, "max_regret"]),
        "comparison_discos": stacked(profits),
        "comparison_acquisition": stacked(acquisitions),
    }

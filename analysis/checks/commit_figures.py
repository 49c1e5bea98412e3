"""What else a result of `commit` says, once its schedule and its prices are known to be right."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from analysis.checks import layout, market, price_sets, summary
from analysis.checks.commit_tables import Stored
from analysis.checks.condition import Condition, not_verified, same_figures, same_table
from analysis.checks.tangent import Offers, Tangent
from analysis.clearing.settlement import profit_table
from analysis.commitment.ac_check import ac_check_summary
from cases.results.tables import long_table
from cases.study.schedule import Commitment
from opf.model.tolerances import AT_LIMIT_MW


def conditions(stored: Stored) -> Iterator[Condition]:
    study, result = stored.study, stored.result
    yield from layout.conditions(study, result.tables)
    yield from summary.horizon(study, result)
    yield from market.settlement(study, result)
    yield from _tables(stored)
    yield from _figures(stored)
    yield from _models(stored)
    if study.settings.ac_check:
        yield from _ac_check(stored)
    tangent = Tangent(stored.elements, result.tables, _offers(stored))
    yield from price_sets.conditions(
        tangent, result.tables, result.summary["model"] == "nonnegative"
    )
    if not tangent.is_optimum:
        why = "they are of the pricing LP's own dispatch, which is not stored"
        yield not_verified(why, "generators.mu_ramp_*")


def _offers(stored: Stored) -> Offers:
    corners, p_mw, slopes = stored.curve[0], stored.p_mw, stored.slopes
    is_wide = np.diff(corners, axis=0) > 1e-9
    below = np.where(is_wide & (corners[:-1] < p_mw - AT_LIMIT_MW), slopes, -np.inf).max(axis=0)
    above = np.where(is_wide & (corners[1:] > p_mw + AT_LIMIT_MW), slopes, np.inf).min(axis=0)
    below, above = (np.where(np.isinf(a), b, a) for a, b in ((below, above), (above, below)))
    below, above = (np.where(np.isinf(side), 0, side) for side in (below, above))
    return Offers(*stored.limits_mw, below, above, 0 * p_mw, stored.on & stored.was_on)


def _tables(stored: Stored) -> Iterator[Condition]:
    study, terms, tables = stored.study, stored.terms, stored.result.tables
    spin_mw = stored.on * np.clip(terms.high_mw - stored.p_mw, 0, terms.spin_mw)
    missed = np.abs(stored("generators", "spin_mw") - spin_mw)
    yield stored.by_unit("each unit's reserve is as reported", missed, 1e-4)
    told = stored("generators", "available_mw")
    missed = np.where(
        study.generators.has_availability, np.abs(told - terms.high_mw), ~np.isnan(told)
    )
    yield stored.by_unit("availability is the study's", missed, 1e-6)
    required = {f"{n}_required_mw": getattr(terms, f"{n}_mw") for n in ("spinning", "operating")}
    commitment = Commitment.of(stored.on, study.generators, study.units)
    expected = {
        "reserves": pd.DataFrame({"hour": np.arange(study.periods) + 1, **required}),
        "shifts": long_table(study.periods, bus=study.network.buses.numbers[terms.shiftable.bus]),
        "profits": profit_table(study, tables, commitment),
    }
    for name, table in expected.items():
        yield same_table(f"{name}.csv follows the study", tables[name], table, f"{name}.csv")


def _figures(stored: Stored) -> Iterator[Condition]:
    study, told, step = stored.study, stored.result.summary, stored.study.step_hours
    running, settings = stored("generators", "cost_p"), study.settings
    true_cost = stored.on * study.generators.costs.value(stored.p_mw)
    figures: dict[str, Any] = {
        "wind_mwh": step * stored.p_mw[:, study.generators.has_availability].sum(),
        "approximation_error": step * (running - true_cost).sum(),
        "parts": {
            "generation_cost": step * running.sum(),
            "switching_cost": stored("generators", "switching_cost").sum(),
            **stored.elements.costs,
        },
        "settings": {name: getattr(settings, name) for name in ("gap", "segments", "solver")},
    }
    figures["settings"]["method"] = settings.commit_method
    if "unfinished_model" not in told:
        simpler = "shifting" if settings.shift_penalty else "ncuc"
        figures["model"] = "nonnegative" if settings.nonnegative else simpler
        figures["shift_penalty"] = (None, *settings.shift_penalty)[-1]
        if settings.nonnegative:
            figures["reserve_redispatch_cost"] = 0.0
    yield same_figures("the totals follow from the tables", told, figures, 1e-7)
    names = "interrupted", "incumbents", "multiplier_limit", "unfinished_model"
    yield not_verified(summary.OF_THE_RUN, *(f"summary.{name}" for name in names))


def _models(stored: Stored) -> Iterator[Condition]:
    tables, told = stored.result.tables, stored.result.summary
    plain = tables["models"].iloc[0]
    for name in {"models", "penalties"} & set(tables):
        rows = tables[name]
        expected = pd.DataFrame({"objective": rows["operating_cost"] + rows["penalty_cost"]})
        expected["penalty_cost"] = rows["shift_penalty"].fillna(0) * rows["shifted_mwh"]
        moved = rows["shifted_mwh"].where(rows["shifted_mwh"] > 1e-6)
        expected["sensitivity_index"] = (rows["wind_mwh"] - plain["wind_mwh"]) / moved
        yield same_table(f"each row of {name}.csv adds up", rows, expected, f"{name}.csv", 1e-7)
    own = tables["models"][tables["models"]["model"] == told["model"]].tail(1)
    expected = pd.DataFrame([{name: told[name] for name in ("min_lmp", "shift_penalty")}])
    expected["gap"] = np.inf if told["gap"] is None else told["gap"]
    if told["status"] == "optimal":
        expected["status"] = "optimal"
    yield same_table("models.csv has the reported model", own, expected, "models.csv")
    yield from _ranking(stored)
    if "lmp_before" in tables["buses"]:
        yield from _before(stored)
    if len(tables["models"]) > 1:
        why = "the other models' schedules are not stored"
        names = "models.*", "penalties.*", "buses.lmp_before", "*.p_before_mw"
        yield not_verified(why, *names)


def _ranking(stored: Stored) -> Iterator[Condition]:
    """A model's bound is below the cost, at its own penalty, of any schedule that it admits."""
    tables = stored.result.tables
    rows = pd.concat([tables[name] for name in ("models", "penalties") if name in tables])
    rows = rows[rows["objective"].notna()]
    objective, gap, penalty, cost, moved = (
        rows[name].to_numpy(float)
        for name in ("objective", "gap", "shift_penalty", "operating_cost", "shifted_mwh")
    )
    size, is_priced = np.maximum(np.abs(objective), 1), (rows["model"] == "nonnegative").to_numpy()
    admits = ~np.isnan(penalty)[:, None] | np.isnan(penalty)
    # The bound of the price condition rests on a big-M, which another penalty's prices may pass.
    admits &= ~is_priced[:, None] | np.eye(len(rows), dtype=bool)
    would_cost = cost + np.nan_to_num(penalty)[:, None] * moved
    beaten = np.where(admits, (objective[:, None] - would_cost) / size[:, None] - gap[:, None], 0)
    yield Condition("no model's bound is above a schedule that it admits", beaten.max(), 1e-6)
    beyond = np.where(rows["status"] == "optimal", gap - stored.study.settings.gap, 0)
    yield Condition("each optimal model is within the gap asked for", max(beyond.max(), 0), 1e-6)
    negative = np.where(is_priced, -rows["min_lmp"].to_numpy(float), 0)
    yield Condition("the price condition holds in its models", max(negative.max(), 0), 1e-4)


def _before(stored: Stored) -> Iterator[Condition]:
    """The first row of models.csv, from the plain model's prices and outputs."""
    study, step = stored.study, stored.study.step_hours
    lmp, p_mw = stored("buses", "lmp_before"), stored("generators", "p_before_mw")
    expected = {
        "wind_mwh": step * p_mw[:, study.generators.has_availability].sum(),
        "consumer_payment": step * (lmp * study.fixed_mw).sum(),
        "min_lmp": lmp.min(),
        "shifted_mwh": 0.0,
    }
    plain, name = stored.result.tables["models"].head(1), "the plain model's row has its figures"
    yield same_table(name, plain, pd.DataFrame([expected]), "models.csv", 1e-7)


def _ac_check(stored: Stored) -> Iterator[Condition]:
    study, tables, dc = stored.study, stored.result.tables, stored("buses", "lmp_p")
    ac = stored.column("ac_buses", "lmp_ac", dc.shape)
    buses = long_table(len(dc), bus=study.network.buses.numbers, lmp_dc=dc, difference=ac - dc)
    hours = {"hour": np.arange(len(dc)) + 1, "min_lmp_ac": ac.min(axis=1)}
    hours["largest_difference"] = np.abs(ac - dc).max(axis=1)
    for name, table in (("ac_buses", buses), ("ac_hours", pd.DataFrame(hours))):
        yield same_table(f"{name}.csv adds up", tables[name], table, f"{name}.csv")
    figures = {n: v for n, v in ac_check_summary(tables).items() if n != "finding"}
    yield same_figures("the AC check's totals", stored.result.summary, {"ac_check": figures})
    names = "ac_buses.lmp_ac", "ac_buses.vm_pu", "ac_hours.status", "ac_hours.losses_mw"
    yield not_verified("the AC dispatch is not stored", *names, "ac_diagnosis.*")
    yield not_verified(summary.OF_THE_RUN, "summary.ac_check.finding")

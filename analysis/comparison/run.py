"""`compare`: how far the DC prices are from the AC prices, where, and why.

Every difference is AC less DC.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.clearing.run import clear_study, noting_unused_columns
from analysis.running import Out, documented, run, start_clock
from cases.clock import command_start
from cases.results.result import Progress, Result, no_progress
from cases.results.tables import hourly
from cases.study import Study, build_study
from cases.study.inputs import Inputs, gather

PRICE_PARTS = ("energy", "loss", "congestion", "voltage")
MODELS = {"ac": "AC", "dc": "DC", "lossless": "lossless DC"}
# Below this, in money per MWh, a shadow price is an interior-point solver's remainder.
_CONGESTED = 1e-4


@documented
def compare(
    study: Any,
    *,
    out: Out = None,
    report: bool = True,
    progress: Progress | None = None,
    **tables_and_settings: Any,
) -> Result:
    """Clear the market in AC and in DC, and set the results side by side.

    The arguments are those of `clear`, without `model`. With `losses`, the DC model has marginal
    losses, and the lossless one is cleared as well, to show how much of the error they remove.
    """

    def solve() -> Result:
        started = command_start()
        inputs = gather(study, **tables_and_settings).with_settings(model=None).used_by("compare")
        read = noting_unused_columns(build_study(inputs))
        start_clock(read, started, out, report, models=3)
        return _compared(read, progress or no_progress)

    return run("compare", solve, out, report)


def inputs_of(model: str, inputs: Inputs) -> Inputs:
    """What `clear` would be given for one of the `MODELS`."""
    network = "ac" if model == "ac" else "dc"
    own = replace(inputs.used_by("clear", network), notes=inputs.notes).with_settings(model=network)
    return own.with_settings(losses=None) if model == "lossless" else own


def _compared(study: Study, progress: Progress) -> Result:
    runs: dict[str, Result] = {}
    in_dc, commits = ["dc", *(["lossless"] if study.settings.losses else [])], study.settings.commit
    # DC first: it is quick, and refuses some cases that AC takes. But AC chooses the schedule.
    for model in ["ac", *in_dc] if commits else [*in_dc, "ac"]:
        own = replace(study, inputs=inputs_of(model, study.inputs))
        if commits and runs:
            own = own.on_schedule(hourly(study, runs["ac"].tables, "generators", "on") == 1)
        one = clear_study(own, progress)
        if commits and runs and one.solved:
            one.summary.update(status="feasible", bound=None, gap=None)
        if not one.solved:
            message = f"Nothing to compare, for want of a solution in {MODELS[model]}. "
            summary = {**one.summary, "message": message + one.summary.get("message", "")}
            done = {f"{m}_{n}": t for m, each in runs.items() for n, t in each.tables.items()}
            kept = done if summary.get("out_of_time") else {}
            return Result(summary, one.tables | kept, study.inputs)
        runs[model] = one

    tables = comparison_tables({model: one.tables for model, one in runs.items()}, study.step_hours)
    notes = [*study.notes]
    for model, one in runs.items():
        tables |= {f"{model}_{name}": table for name, table in one.tables.items()}
        more = [note for note in one.summary["notes"] if note not in study.notes]
        notes += [f"{MODELS[model]}: {note}" for note in more if model != "lossless"]
    summary = {
        "status": "optimal"
        if all(one.status == "optimal" for one in runs.values())
        else "feasible",
        "objective": runs["ac"].objective,
        "periods": study.periods,
        "step_hours": study.step_hours,
        "price_error": price_errors(tables["prices"]),
        "residuals": runs["ac"].summary["residuals"],
        **{model: one.summary for model, one in runs.items()},
        "notes": notes,
    }
    return Result(summary, tables, study.inputs)


def comparison_tables(
    runs: Mapping[str, Mapping[str, pd.DataFrame]], step_hours: float
) -> dict[str, pd.DataFrame]:
    """From each model's own tables."""
    ac, dc = runs["ac"], runs["dc"]
    return {
        "prices": _prices(ac["buses"], dc["buses"], runs.get("lossless", {}).get("buses")),
        "congested_lines": _congested_lines(ac["branches"], dc["branches"]),
        "dispatch": _power(ac["generators"], dc["generators"], ["hour", "gen", "bus"]),
        "cleared_bids": _power(ac["bids"], dc["bids"], ["hour", "bid", "bus", "kind"]),
        "payments": _payments(ac["buses"], dc["buses"], step_hours),
    }


def price_errors(prices: pd.DataFrame) -> dict[str, float]:
    error = prices["difference"].abs()
    figures = {"mean": error.mean(), "rms": np.sqrt((error**2).mean()), "largest": error.max()}
    if "difference_lossless" in prices:
        before = prices["difference_lossless"].abs().mean()
        removed = 1 - error.mean() / before if before > _CONGESTED else 0.0
        figures |= {"mean_lossless": before, "share_removed_by_losses": removed}
    return {name: float(value) for name, value in figures.items()}


def _prices(ac: pd.DataFrame, dc: pd.DataFrame, lossless: pd.DataFrame | None) -> pd.DataFrame:
    prices = ac[["hour", "bus"]].assign(
        lmp_ac=ac["lmp_p"],
        lmp_dc=dc["lmp_p"],
        difference=ac["lmp_p"] - dc["lmp_p"],
        **{f"difference_{part}": ac[part] - dc.get(part, 0.0) for part in PRICE_PARTS},
        unique=dc["unique_p"] & ac.get("unique_p", True),
    )
    if lossless is not None:
        prices["lmp_dc_lossless"] = lossless["lmp_p"]
        prices["difference_lossless"] = ac["lmp_p"] - lossless["lmp_p"]
    return prices


def _congested_lines(ac: pd.DataFrame, dc: pd.DataFrame) -> pd.DataFrame:
    in_ac, in_dc = (
        table.filter(["shadow_price", "mu_angle_min", "mu_angle_max"]).max(axis=1) > _CONGESTED
        for table in (ac, dc)
    )
    lines = ac[["hour", "branch", "from_bus", "to_bus", "limit_mva"]].assign(
        congested_in=np.select([in_ac & in_dc, in_ac], ["both", "ac"], "dc"),
        shadow_price_ac=ac["shadow_price"],
        shadow_price_dc=dc["shadow_price"],
        p_from_mw_ac=ac["p_from_mw"],
        q_from_mvar_ac=ac["q_from_mvar"],
        p_from_mw_dc=dc["p_from_mw"],
    )
    return lines[in_ac | in_dc].reset_index(drop=True)


def _power(ac: pd.DataFrame, dc: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return ac[keys].assign(
        p_mw_ac=ac["p_mw"], p_mw_dc=dc["p_mw"], difference=ac["p_mw"] - dc["p_mw"]
    )


def _payments(ac: pd.DataFrame, dc: pd.DataFrame, step_hours: float) -> pd.DataFrame:
    """What each bus's load pays for real power over the horizon, and in AC for reactive power."""
    hourly = pd.DataFrame(
        {
            "energy_mwh_ac": ac["load_mw"],
            "energy_mwh_dc": dc["load_mw"],
            "payment_ac": ac["load_mw"] * ac["lmp_p"],
            "payment_dc": dc["load_mw"] * dc["lmp_p"],
            "difference": ac["load_mw"] * ac["lmp_p"] - dc["load_mw"] * dc["lmp_p"],
            "reactive_payment_ac": ac["load_mvar"] * ac["lmp_q"],
        }
    )
    return (step_hours * hourly.groupby(ac["bus"], sort=False).sum() + 0.0).reset_index()

"""`explain`: each congested line's price, split into its causes."""

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from analysis.clearing.run import cleared_by, noting_unused_columns
from analysis.congestion.tables import explain_dc
from analysis.running import Out, documented, run, start_clock
from cases.clock import command_start
from cases.errors import InputError
from cases.results.result import Progress, Result, no_progress
from cases.study import Study, build_study
from cases.study.inputs import Inputs, gather
from dcuc.congestion import CONSTANTS, PARTS
from dcuc.market import clear_dc


@documented
def explain(
    study: Any,
    *,
    out: Out = None,
    report: bool = True,
    progress: Progress | None = None,
    **tables_and_settings: Any,
) -> Result:
    """Clear the lossless DC market, and split each congested line's multiplier into five parts.

    `study` is as for `clear`. A list of ratios clears the market once for each; every table then
    starts with the column `ratio`, and the table `sweep` sums up each run.
    """

    def solve() -> Result:
        started = command_start()
        if tables_and_settings.get("losses") or tables_and_settings.get("model") == "ac":
            raise InputError("explain splits the prices of the lossless DC model only")
        inputs = gather(study, **tables_and_settings).with_settings(model=None)
        inputs = inputs.used_by("explain").with_settings(model="dc")
        ratios, read = inputs.typed.ratio, noting_unused_columns(build_study(inputs))
        start_clock(read, started, out, report, len(ratios) if isinstance(ratios, list) else 1)
        if isinstance(ratios, list):
            inputs = replace(read.inputs, notes=read.notes)
            return _swept(inputs, sorted(set(ratios)), progress or no_progress)
        return _explained(read, progress or no_progress)

    return run("explain", solve, out, report)


def _explained(study: Study, progress: Progress) -> Result:
    explained, cleared = (partial(model, progress=progress) for model in (explain_dc, clear_dc))
    return cleared_by(explained, study, progress, cleared)


def _swept(inputs: Inputs, ratios: list[float], progress: Progress) -> Result:
    if "demand_bids" not in inputs.tables:
        raise InputError("--ratio: the study has no demand_bids table whose ratio it could set")
    runs: dict[float, Result] = {}
    for ratio in ratios:
        progress("Sweeping the ratio", len(runs), len(ratios))
        runs[ratio] = _explained(build_study(inputs.with_settings(ratio=ratio)), no_progress)
    solved = {ratio: one for ratio, one in runs.items() if one.solved}
    notes = [note for one in runs.values() for note in one.summary["notes"]]
    failures = [
        f"At ratio {r:g}: {one.summary['message']}" for r, one in runs.items() if r not in solved
    ]
    if not solved:
        first = runs[ratios[0]]
        return Result({**first.summary, "message": failures[0]}, first.tables, inputs)

    last = solved[max(solved)]
    summary = {
        **last.summary,
        "notes": notes + failures,
        "runs": [{"ratio": ratio, **one.summary} for ratio, one in solved.items()],
    }
    return Result(summary, swept_tables(runs), inputs)


def swept_tables(runs: dict[float, Result]) -> dict[str, pd.DataFrame]:
    solved = {ratio: one.tables for ratio, one in runs.items() if one.solved}
    tables = {
        name: _stacked({ratio: own[name] for ratio, own in solved.items()})
        for name in solved[max(solved)]
    }
    tables["congestion"] = _with_idle_lines(tables["congestion"], tables["branches"])
    return {"sweep": pd.DataFrame([_totals(*each) for each in runs.items()]), **tables}


def _stacked(tables: dict[float, pd.DataFrame]) -> pd.DataFrame:
    filled = {ratio: table for ratio, table in tables.items() if len(table)} or tables
    return pd.concat(filled, names=["ratio", None]).reset_index(0).reset_index(drop=True)


def _with_idle_lines(congestion: pd.DataFrame, branches: pd.DataFrame) -> pd.DataFrame:
    """A line that is congested at some ratio gets a row of zeros at the others."""
    keys, names = ["ratio", "hour", "branch"], ["from_bus", "to_bus", "limit", "circuits"]
    lines = congestion.drop_duplicates(["hour", "branch"])[["hour", "branch", *names]]
    every = (
        branches[[*keys, "p_from_mw"]].merge(lines).merge(congestion[keys], "left", indicator=True)
    )
    idle = every[every["_merge"] == "left_only"]
    if not len(idle):
        return congestion
    flow = branches.set_index(keys)["p_from_mw"]
    zeros = dict.fromkeys(
        ["multiplier", "multiplier_min", "multiplier_max", *PARTS, *CONSTANTS], 0.0
    )
    ends = branches.drop_duplicates("branch").set_index("branch")["from_bus"]
    joint_mw = [
        sum(
            flow[row.ratio, row.hour, k] * (1 if ends[k] == row.from_bus else -1)
            for k in map(int, str(row.circuits).split(" + "))
        )
        for row in idle.itertuples()
    ]
    idle = idle.assign(**zeros, unique=True, flow_mw=joint_mw)[congestion.columns]
    return pd.concat([congestion, idle]).sort_values(keys, ignore_index=True)


def _totals(ratio: float, result: Result) -> dict[str, Any]:
    totals = {"ratio": ratio, "status": result.status, "objective": result.objective}
    if not result.solved:
        return totals
    step, lines, bids = result.summary["step_hours"], result.congestion, result.bids
    return totals | {
        "congested": len(lines),
        "congestion_rent": step * (lines["multiplier"] * lines["flow_mw"].abs()).sum(),
        "cleared_mwh": step * bids.loc[bids["kind"] == "demand", "p_mw"].sum(),
    }

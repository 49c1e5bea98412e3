"""`sweep`: a batch of markets over the load participation factor and other settings."""

import math
import os
import time
from collections import Counter
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.clearing.run import market_study
from analysis.running import Out, described, documented, report_in_time
from analysis.sweeps.batch import solve_all
from analysis.sweeps.measures import Record, sweep_tables
from analysis.sweeps.plan import AXES, Plan, Run, make_plan, run_inputs, run_key, study_key
from analysis.sweeps.runs import NOT_RUN, following
from analysis.sweeps.storage import AT_MIDNIGHT
from analysis.sweeps.store import Store
from cases.clock import command_start
from cases.declared.values import checked, whole
from cases.errors import InputError, suggestion
from cases.results.result import Progress, Result, load_result, no_progress
from cases.study.inputs import gather
from opf.ac.clearing import checked_job

_CLOSING_S, _CLOSING_S_PER_RUN = 4.0, 0.003  # to end a cluster, and write the tables and the report


@documented
def sweep(
    study: Any,
    *,
    out: Out = None,
    report: bool = True,
    progress: Progress | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    **tables_and_settings: Any,
) -> Result:
    """Clear the market once for each `lpf`, crossed with the other axes.

    It takes the tables and settings of `clear`, with `lpf` as a list. `bus`, `price` and `slope`
    make or change the bids. `vary` maps `model`, `price`, `slope`, `reactive_cost`, `load_scale` or
    `storage_scale` to a list of values, and `each_bus` and `each_day` add those axes.

    With `out`, each run is stored there as it ends, and the same call goes on from what is stored.
    `workers` is the size of a local cluster; `scheduler` is a Dask address or `Client`.
    """
    started, progress = command_start(), progress or no_progress
    if workers is not None:
        workers = checked(workers, whole(1), "--workers")
        if scheduler is not None:
            raise InputError("--workers sizes a local cluster, so it does not go with --scheduler")
    plan = make_plan(gather(study, **tables_and_settings))
    # Bad input stops the sweep here, and does not fill every row.
    checked_job(market_study(run_inputs(plan.base, plan.runs[0])))
    shared = study_key(plan.base)
    keys = [run_key(shared, run) for run in plan.runs]
    store = None if out is None else Store(Path(out))

    with store.claimed(shared, plan.base) if store else nullcontext():
        records = {key: found for key in keys if store and (found := store.record(key))}
        chains = [_to_do(chain, shared, records) for chain in plan.sequences]
        resumed = len(records)
        limit = plan.inputs.typed.time_limit or math.inf
        closing_s = min(_CLOSING_S + _CLOSING_S_PER_RUN * len(keys), 0.3 * limit)
        deadline = time.time() + limit - closing_s - (time.perf_counter() - started)
        progress("Runs", resumed, len(keys))
        with closing(solve_all(plan.base, chains, workers, scheduler, deadline)) as finishing:
            for run, finished in finishing:
                if store and finished.packed:
                    store.put(run_key(shared, run), finished.packed)
                records[run_key(shared, run)] = finished.record
                progress("Runs", len(records), len(keys))
        result = described("sweep", _result(plan, keys, records, resumed), started)
        if store:
            store.publish(result, report_in_time(result) if report else None)
            result = replace(result, folder=store.folder)
    return result


def load_run(sweep: Result | str | os.PathLike[str], run: str | None = None, **axes: Any) -> Result:
    """The full result of one run: by its `run` key, or by its settings, such as `lpf=0.04`."""
    folder = sweep.folder if isinstance(sweep, Result) else Path(sweep)
    if folder is None:
        raise InputError("this sweep kept no runs; give it `out`, a folder to store them in")
    if run is None:
        table = (sweep if isinstance(sweep, Result) else load_result(folder)).tables["sweep"]
        known = [name for name in AXES if name in table]
        for name, value in axes.items():
            if name not in known:
                raise InputError(
                    f'{folder}: the sweep has no axis "{name}"; {suggestion(name, known)}'
                )
            table = table[table[name] == value]
        if len(table) != 1:
            raise InputError(f"{folder}: {len(table)} runs match; name one by {', '.join(known)}")
        run = table["run"].iloc[0]
    return Store(folder).load(str(run))


def _to_do(chain: list[Run], shared: str, records: dict[str, Record]) -> list[Run]:
    """The runs that are not stored. Once a day must be solved again, so must those after it."""
    if "state" not in chain[0]:
        return [run for run in chain if run_key(shared, run) not in records]
    while chain and (record := records.get(run_key(shared, chain[0]))):
        if record.get("from_state") != chain[0]["state"]:
            break
        chain = following(chain, record)
    for run in chain:
        records.pop(run_key(shared, run), None)
    return chain


def _on_commitment(plan: Plan, table: pd.DataFrame) -> list[str]:
    notes = []
    if count := (table["status"] == "feasible").sum():
        what = "schedules" if plan.base.typed.commit else "stores' directions"
        notes.append(
            f"The {what} of {count} runs are not proved best. A difference between two runs "
            "that is smaller than their gaps may come from the search alone."
        )
    if plan.carries_state:
        notes.append(
            "Each day starts with the units as the day before left them. After a day with no "
            "solution, they start on and free."
        )
    return notes


def _result(plan: Plan, keys: list[str], records: dict[str, Record], resumed: int) -> Result:
    tables = sweep_tables(plan, keys, [records.get(key, NOT_RUN) for key in keys])
    table = tables["sweep"]
    is_late = table["status"] == NOT_RUN["status"]
    unsolved, notes = table[~table["status"].isin(["optimal", "feasible"]) & ~is_late], []
    summary: dict[str, Any] = {
        "status": "optimal" if (table["status"] == "optimal").all() else "feasible",
        **plan.span,
        "runs": dict(Counter(table["status"])),
        "runs_resumed": resumed,
    }
    if len(unsolved):
        first = f"The first, at LPF {unsolved['lpf'].iloc[0]:g}: {unsolved['message'].iloc[0]}"
        notes.append(f"{len(unsolved)} of {len(table)} runs have no solution. {first}")
    if is_late.any():
        notes.append(
            f"The time limit left {is_late.sum()} of {len(table)} runs undone. With --out, the "
            "same command goes on from what is stored."
        )
    if len(unsolved) + is_late.sum() == len(table):
        status = "infeasible" if (table["status"] == "infeasible").all() else "failed"
        summary |= {"status": status, "message": " ".join(notes)}
    else:
        summary["notes"] = notes + _on_commitment(plan, table)
        if "day" in table and "storage_profit" in table:
            summary["notes"].append(AT_MIDNIGHT)
    return Result(summary, tables, plan.inputs)

"""One run of a sweep: solving it, and packing it as one file's worth of bytes.

A run's file is a NumPy `.npz` archive. Its entry `about` is JSON (the format version, the run, its
record and its summary), and every other entry is one column, named `table/column`.
"""

import io
import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analysis.clearing.run import clear_study, market_study
from analysis.running import described
from analysis.sweeps.carrying import final_state
from analysis.sweeps.measures import Record, record_of
from analysis.sweeps.plan import Run, run_inputs
from cases.clock import Clock, keeping_to
from cases.errors import InputError
from cases.results.result import FORMAT_VERSION, Result
from cases.study.inputs import Inputs
from opf.ac.clearing import Chain


@dataclass(frozen=True)
class Finished:
    record: Record
    packed: bytes | None
    """None for a run that crashed or had no time, so that the next sweep tries it again."""


NOT_RUN: Record = {"status": "not run", "message": "the time limit ran out"}


def solve_run(base: Inputs, run: Run, chain: Chain, deadline: float) -> Finished:
    """`deadline` is by `time.time`, which the workers of a cluster share."""
    try:
        started = time.perf_counter()
        study = market_study(run_inputs(base, run))
        if study.settings.commit:  # another schedule's optimum is no start
            chain.last = None
        with keeping_to(Clock().within(deadline - time.time())):
            result = described("clear", clear_study(study, chain=chain), started)
        if result.summary.get("out_of_time"):
            return Finished(NOT_RUN, None)
        record = record_of(study, result)
        if "state" in run:
            record["from_state"] = run["state"]
            record["to_state"] = final_state(study, result) if result.solved else None
        return Finished(record, _pack(run, record, result))
    except Exception as error:  # one run's fault must not end the batch
        return crashed(error)


def following(chain: list[Run], record: Record) -> list[Run]:
    """The rest of a chain, once its first run has ended so."""
    if chain[1:] and "state" in chain[1]:
        return [{**chain[1], "state": record.get("to_state")}, *chain[2:]]
    return chain[1:]


def crashed(error: BaseException) -> Finished:
    reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Finished({"status": "failed", "message": reason}, None)


def _pack(run: Run, record: Record, result: Result) -> bytes:
    about = {
        "format_version": FORMAT_VERSION,
        "run": run,
        "record": record,
        "summary": result.stored_summary(),
    }
    entries: dict[str, Any] = {"about": np.frombuffer(json.dumps(about).encode(), dtype=np.uint8)}
    for name, table in result.tables.items():
        for column, series in table.items():
            values = series.to_numpy()
            entries[f"{name}/{column}"] = values.astype(str) if values.dtype == object else values
    packed = io.BytesIO()
    np.savez(packed, **entries)
    return packed.getvalue()


def read_about(path: Path) -> dict[str, Any]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        about: dict[str, Any] = json.loads(archive["about"].tobytes())
    return about


def read_tables(path: Path) -> dict[str, pd.DataFrame]:
    columns: dict[str, dict[str, np.ndarray]] = {}
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        for entry in archive.files[1:]:
            table, column = entry.split("/")
            columns.setdefault(table, {})[column] = archive[entry]
    return {name: pd.DataFrame(table) for name, table in columns.items()}

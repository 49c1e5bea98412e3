"""A sweep is right if each stored run is, and its tables say what the runs say."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from analysis.checks import clear
from analysis.checks.condition import Condition
from analysis.sweeps.measures import Record, record_of, sweep_tables
from analysis.sweeps.plan import make_plan
from analysis.sweeps.run import load_run
from cases.results.result import Result
from cases.study import build_study


def conditions(result: Result) -> Iterator[Condition]:
    plan, rows = make_plan(result.inputs), result.tables["sweep"]
    if len(rows) != len(plan.runs):
        yield Condition("there is a row for every run", 1.0, 0.0, "sweep.csv")
        return
    worst: dict[str, Condition] = {}
    records: list[Record] = []
    for number, row in enumerate(rows.to_dict("records"), start=1):
        if row["status"] not in ("optimal", "feasible"):
            records.append({"status": row["status"]})
            continue
        run = load_run(result, row["run"])
        records.append(record_of(build_study(run.inputs), run))
        for found in clear.conditions(run) if run.solved else ():
            before = worst.get(found.condition)
            if before is None or (before.passed and not found.residual <= before.residual):
                worst[found.condition] = replace(found, where=f"run {number}, {found.where}")
    yield from worst.values()
    for name, table in sweep_tables(plan, rows["run"].tolist(), records).items():
        expected = table.select_dtypes("number")
        stored = result.tables[name][list(expected)]
        same = stored.shape == expected.shape and np.allclose(
            stored.to_numpy(float), expected.to_numpy(float), rtol=1e-9, atol=1e-9, equal_nan=True
        )
        yield Condition(f"{name}.csv follows from the runs", float(not same), 0.0)

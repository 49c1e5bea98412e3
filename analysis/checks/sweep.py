"""A sweep is right if each stored run is, and its tables say what the runs say."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from analysis.checks import clear, summary
from analysis.checks.condition import Condition, NotVerified, not_verified, same_figures, same_table
from analysis.sweeps.measures import Record, record_of, sweep_tables
from analysis.sweeps.plan import make_plan
from analysis.sweeps.run import load_run
from cases.results.result import Result
from cases.results.tables import cleared_study
from cases.study import build_study


def conditions(result: Result) -> Iterator[Condition]:
    plan, rows = make_plan(result.inputs), result.tables["sweep"]
    if len(rows) != len(plan.runs):
        yield Condition("there is a row for every run", 1.0, 0.0, "sweep.csv")
        return
    records: list[Record] = []
    worst: dict[str, Condition] = {}
    for number, row in enumerate(rows.to_dict("records"), start=1):
        if row["status"] not in ("optimal", "feasible"):
            records.append({"status": row["status"]})
            continue
        run = load_run(result, row["run"])
        study = build_study(run.inputs)
        records.append(record_of(study, run))
        if not run.solved:
            continue
        study = cleared_study(run.inputs, run.tables) if study.settings.commit else study
        for found in (*clear.of_study(study, run), *summary.digest(run)):
            before = worst.get(found.condition)
            if before is None or (before.passed and not found.residual <= before.residual):
                where = f"run {number}, {found.where}".removesuffix(", ")
                worst[found.condition] = replace(found, where=where)
    yield from (found for found in worst.values() if not isinstance(found, NotVerified))
    for name, table in sweep_tables(plan, rows["run"].tolist(), records).items():
        expected = table.drop(columns="message", errors="ignore")
        yield same_table(
            f"{name}.csv follows from the runs", result.tables[name], expected, f"{name}.csv"
        )
    figures: dict[str, object] = {**plan.span, "runs": Counter(rows["status"]), "objective": None}
    figures["status"] = "optimal" if (rows["status"] == "optimal").all() else "feasible"
    yield same_figures("the summary follows from the runs", result.summary, figures)
    yield not_verified(summary.OF_THE_RUN, "sweep.message", "summary.runs_resumed")
    why = "it rests on each run's search"
    yield not_verified(why, "sweep.gap", "sweep.estimated_gap")

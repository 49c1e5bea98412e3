"""Solve a feeder under each of its schemes, and set the results side by side."""

from dataclasses import replace
from typing import Any

import pandas as pd

from analysis.checks import Verdict
from analysis.checks.feeder import study_conditions
from analysis.feeders.figures import overload_message, power_flow_figures, scheme_figures
from analysis.feeders.tables import overload_table, power_flow_table, schedule_tables
from cases.errors import InputError, listing
from cases.results.result import Progress, Result
from cases.study.feeder.power_flow import run_power_flow
from cases.study.feeder.reading import Reading
from cases.study.feeder.study import Tariff
from opf.feeder.neutral import revenue_neutral
from opf.feeder.solve import Solution, solve_scheme
from opf.solving.pyomo import Solver


def compare_schemes(reading: Reading, progress: Progress) -> Result:
    study, settings = reading.study, reading.inputs.typed
    solver = Solver(settings.solver, settings.time_limit)
    neutral = settings.revenue_neutral
    if neutral and len(study.tariffs) < 2:
        raise InputError("--revenue-neutral: the tariff has one scheme, and no other to match it")

    solutions: list[Solution] = []
    for done, tariff in enumerate(study.tariffs):
        progress("Scheduling", done, len(study.tariffs))
        if neutral and solutions:
            solutions.append(revenue_neutral(study, tariff, solutions[0].objective, solver))
        else:
            solutions.append(solve_scheme(study, tariff, solver))
        if not solutions[-1].solved:
            return _unsolved(reading, solutions[-1])

    schemes, parts = {}, {}
    for done, (tariff, solution) in enumerate(zip(study.tariffs, solutions)):
        progress("Running OpenDSS" if reading.circuit else "Billing", done, len(solutions))
        schemes[tariff.name], parts[tariff.name] = _outcome(reading, tariff, solution)
    tables = {
        name: pd.concat({scheme: part[name] for scheme, part in parts.items()}, names=["scheme"])
        .reset_index(level="scheme")
        .reset_index(drop=True)
        for name in parts[study.tariffs[0].name]
    }
    last = schemes[study.tariffs[-1].name]
    summary = {
        "status": "optimal" if all(s.status == "optimal" for s in solutions) else "feasible",
        **{key: last[key] for key in ("objective", "parts", "swing_kw", "unused_renewable_share")},
        "schemes": schemes,
        "intervals": study.baseline_kw.shape[1],
        "step_hours": study.metering.step_hours,
        "notes": [note for name, figures in schemes.items() for note in _notes(name, figures)],
    }
    return _verified(reading, Result(summary, tables, reading.inputs))


def _outcome(
    reading: Reading, given: Tariff, solution: Solution
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """One scheme's figures and tables."""
    feeder, step_hours = reading.study.feeder, reading.study.metering.step_hours
    schedule, tariff = solution.schedule, solution.tariff
    assert schedule is not None
    tables = schedule_tables(schedule, tariff)
    figures = {
        "status": solution.status,
        "objective": solution.objective,
        "base_price": float(tariff.base[:, feeder.energized].mean()),
        "base_shift": float((tariff.base - given.base).mean()),
        **scheme_figures(tables, step_hours),
        "binaries": solution.binaries,
        "rounds": solution.rounds,
        "limits_added": solution.monitored,
    }
    if reading.circuit:
        flow = run_power_flow(reading.circuit, feeder, schedule.power_kw)
        tables["power_flow"] = power_flow_table(schedule, flow)
        figures["power_flow"] = power_flow_figures(tables["power_flow"], step_hours)
    return figures, tables


def _notes(name: str, figures: dict[str, Any]) -> list[str]:
    notes = []
    if figures["status"] != "optimal":
        notes.append(f"Scheme {name}: the solver stopped early, so a cheaper schedule may exist.")
    if intervals := figures.get("power_flow", {}).get("unconverged_intervals"):
        notes.append(f"Scheme {name}: OpenDSS did not converge in intervals {listing(intervals)}.")
    return notes


def _unsolved(reading: Reading, solution: Solution) -> Result:
    tables, message = {}, f"Scheme {solution.tariff.name}: {solution.reason}."
    if solution.schedule is not None:
        tables["diagnosis"] = overload_table(solution.schedule)
        message = overload_message(tables["diagnosis"])
    study = reading.study
    span = {"intervals": study.baseline_kw.shape[1], "step_hours": study.metering.step_hours}
    return Result({"status": solution.status, "message": message, **span}, tables, reading.inputs)


def _verified(reading: Reading, result: Result) -> Result:
    """`result` with its residuals, and no longer solved if `check` would reject it."""
    conditions = study_conditions(reading.study, result)
    summary = result.summary | {"residuals": {c.condition: c.residual for c in conditions}}
    if failed := [vars(c) | {"passed": False} for c in conditions if not c.passed]:
        message = f"The solver's schedule was {Verdict(pd.DataFrame(failed))}."
        summary |= {"status": "failed", "objective": None, "message": message}
    return replace(result, summary=summary)

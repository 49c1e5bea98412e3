"""Solve a feeder under each of its schemes, and set the results side by side."""

from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import pandas as pd

from analysis.checks import Verdict
from analysis.checks.feeder import study_conditions
from analysis.feeders.diagnosis import diagnose
from analysis.feeders.figures import power_flow_figures, scheme_figures
from analysis.feeders.notes import scheme_notes
from analysis.feeders.tables import binding_table, power_flow_table, schedule_tables
from cases.arrays import Floats
from cases.errors import InputError, listing
from cases.results.result import Progress, Result
from cases.study.feeder.power_flow import PowerFlow, run_power_flow
from cases.study.feeder.reading import Reading
from cases.study.feeder.study import Tariff
from opf.feeder.bill import total_cost
from opf.feeder.clock import OUT_OF_TIME, Clock
from opf.feeder.neutral import ROUGH_STEPS, revenue_neutral
from opf.feeder.solve import Solution, solve_scheme
from opf.feeder.voltages import Limited, VoltageLimits, solve_within
from opf.solving.pyomo import Solver


def compare_schemes(reading: Reading, deadline: float, progress: Progress) -> Result:
    study = reading.study
    solutions = _solutions(reading, Clock(Solver(reading.inputs.typed.solver), deadline), progress)
    if not solutions[-1].solved:
        if len(solutions) == 1 or OUT_OF_TIME not in solutions[-1].reason:
            return _unsolved(reading, solutions[-1])
        solutions.pop()

    schemes, parts, notes = {}, {}, []
    for done, (tariff, solution) in enumerate(zip(study.tariffs, solutions)):
        progress("Running OpenDSS" if reading.circuit else "Billing", done, len(solutions))
        schemes[tariff.name], parts[tariff.name], own = _outcome(reading, tariff, solution)
        notes += [f"Scheme {tariff.name}: {note}" for note in own]
    tables = {
        name: pd.concat({scheme: part[name] for scheme, part in parts.items()}, names=["scheme"])
        .reset_index(level="scheme")
        .reset_index(drop=True)
        for name in parts[study.tariffs[0].name]
    }
    last = list(schemes.values())[-1]
    summary = {
        "status": "optimal" if all(s.status == "optimal" for s in solutions) else "feasible",
        **{key: last[key] for key in ("objective", "parts", "swing_kw", "unused_renewable_share")},
        "schemes": schemes,
        **_about(reading),
        "notes": notes,
    }
    if unfinished := [tariff.name for tariff in study.tariffs[len(solutions) :]]:
        summary |= {"status": "feasible", "unfinished_schemes": unfinished}
        notes.insert(0, f"The time limit left these schemes unsolved: {listing(unfinished)}.")
    return _verified(reading, Result(summary, tables, reading.inputs))


def _solutions(reading: Reading, clock: Clock, progress: Progress) -> list[Solution]:
    """Of each scheme in turn, up to the first that is not solved."""
    study, neutral = reading.study, reading.inputs.typed.revenue_neutral
    if neutral and len(study.tariffs) < 2:
        raise InputError("--revenue-neutral: the tariff has one scheme, and no other to match it")
    limits = _voltage_limits(reading, progress)

    def solve(tariff: Tariff, share: float) -> Solution:
        if limits:
            return solve_within(study, tariff, clock, limits, share)
        return solve_scheme(study, tariff, clock, share=share)

    solutions: list[Solution] = []
    for done, tariff in enumerate(study.tariffs):
        progress("Scheduling", done, len(study.tariffs))
        share = 1 / (len(study.tariffs) - done)
        if neutral and solutions:
            step = partial(solve, share=share / ROUGH_STEPS)
            solutions.append(revenue_neutral(study, tariff, solutions[0].objective, step))
        else:
            solutions.append(solve(tariff, share))
        if not solutions[-1].solved:
            break
    return solutions


def _voltage_limits(reading: Reading, progress: Progress) -> VoltageLimits | None:
    band, circuit, rounds = reading.inputs.typed.voltage_limits, reading.circuit, count(1)
    if band is None:
        return None
    if circuit is None:
        raise InputError("--voltage-limits needs an OpenDSS circuit; give it as --network FILE")
    if bare := circuit.topology.without_base:
        raise InputError(
            f"--voltage-limits: {circuit.path.name} gives no base voltage to bus "
            f"{listing(bare, 3)}; end it with Set VoltageBases=[...] and CalcVoltageBases"
        )

    def power_flow(power_kw: Floats) -> PowerFlow:
        progress(f"Keeping the voltage limits, round {next(rounds)}", 0, 0)
        return run_power_flow(circuit, reading.study.feeder, power_kw, linearise=True)

    return VoltageLimits((band[0], band[1]), power_flow)


def _outcome(
    reading: Reading, given: Tariff, solution: Solution
) -> tuple[dict[str, Any], dict[str, pd.DataFrame], list[str]]:
    """One scheme's figures, tables and notes."""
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
    flow, band = None, reading.inputs.typed.voltage_limits
    if isinstance(solution, Limited) and solution.flow and solution.unlimited and band:
        flow, unlimited = solution.flow, total_cost(solution.unlimited, tariff)
        tables["voltages"] = binding_table(solution.binding, flow, band)
        figures["voltage_limits"] = {
            "cost": total_cost(schedule, tariff) - unlimited,
            "objective_without": unlimited,
            "power_flows": solution.power_flows,
        }
    elif reading.circuit:
        flow = run_power_flow(reading.circuit, feeder, schedule.power_kw)
    if flow:
        tables["power_flow"] = power_flow_table(schedule, flow)
        figures["power_flow"] = power_flow_figures(tables["power_flow"], step_hours)
    return figures, tables, list(scheme_notes(solution, flow, has_limits=band is not None))


def _about(reading: Reading) -> dict[str, Any]:
    study, baseline = reading.study, reading.circuit and reading.circuit.baseline
    span = {"intervals": study.baseline_kw.shape[1], "step_hours": study.metering.step_hours}
    return span | ({"untouched_circuit": baseline.figures} if baseline else {})


def _unsolved(reading: Reading, solution: Solution) -> Result:
    message, diagnosis = diagnose(solution, reading.inputs.typed.voltage_limits)
    tables = {} if diagnosis is None else {"diagnosis": diagnosis}
    if isinstance(solution, Limited) and solution.schedule:
        tables["closest_schedule"] = schedule_tables(solution.schedule, solution.tariff)["schedule"]
    summary = {"status": solution.status, "message": message, **_about(reading)}
    return Result(summary, tables, reading.inputs)


def _verified(reading: Reading, result: Result) -> Result:
    """`result` with its residuals, and no longer solved if `check` would reject it."""
    conditions = study_conditions(reading.study, result)
    summary = result.summary | {"residuals": {c.condition: c.residual for c in conditions}}
    if failed := [vars(c) | {"passed": False} for c in conditions if not c.passed]:
        message = f"The solver's schedule was {Verdict(pd.DataFrame(failed))}."
        summary |= {"status": "failed", "objective": None, "message": message}
    return replace(result, summary=summary)

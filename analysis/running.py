"""What every solving command does around its model: time it, describe it, report it, store it."""

import math
import os
import platform
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib import metadata
from inspect import cleandoc
from pathlib import Path
from typing import Any, TypeVar

from cases.clock import Clock, OutOfTime, command_clock, command_start, keeping_to, stop_by
from cases.declared import taken_by
from cases.formats.case import Case
from cases.results.folders import check_replaceable
from cases.results.result import FORMAT_VERSION, Result, plain
from cases.study import Study
from cases.study.inputs import Inputs

Command = TypeVar("Command", bound=Callable[..., Any])
Out = str | os.PathLike[str] | None

_LIBRARIES: tuple[str, ...] = (
    "gridclear",
    "numpy",
    "scipy",
    "pandas",
    "pypower",
    "cyipopt-wheels",
    "cyipopt",
)
_LIBRARIES += ("qdldl", "highspy", "clarabel", "pyomo")
# Generous, for a busy machine: to price one row of a result, and to draw a report.
_ROW_S, _REPORT_S = 1e-5, 3.0


def documented(command: Command) -> Command:
    """Add the command's declared settings and tables to its docstring."""
    lines = [f"{name}: {one.described}" for name, one in taken_by(command.__name__).items()]
    command.__doc__ = "\n".join([cleandoc(command.__doc__ or ""), "", *lines])
    return command


def run(command: str, solve: Callable[[], Result], out: Out, report: bool) -> Result:
    """Call `solve`, which reads the study and solves it, and store its result in `out`, if given.

    The model's summary needs `status`. It may have `notes`, and without a solution a `message`.
    """
    if out is not None:
        check_replaceable(Path(out))
    started = time.perf_counter()
    with keeping_to(command_clock()):
        result = described(command, solve(), started)
    if out is not None:
        result.save(out, report_in_time(result) if report else None)
    return result


def start_clock(study: Study, started: float, out: Out, report: bool, models: int = 1) -> None:
    """Have the solvers stop early enough for the pricing, the tables and the report to follow."""
    if limit := study.settings.time_limit:
        case, is_stored = study.case, out is not None
        rows = models * study.periods * (len(case.bus) + len(case.gen) + len(case.branch))
        closing = _ROW_S * rows * (1 + 3 * is_stored) + _REPORT_S * (is_stored and report)
        stop_by(Clock(started + limit - min(closing, limit / 2)))


def out_of_time(inputs: Inputs, stop: OutOfTime) -> Result:
    message = "the time limit ran out before the market was cleared; allow a longer --time-limit"
    if "finished_buses" in stop.tables:
        hours = stop.tables["finished_buses"]["hour"].nunique()
        message = message.replace("before the market was cleared", "before the end")
        message += f". The {hours} hours that were solved are in the tables finished_*"
    if "schedule" in stop.tables:
        message += ". The schedule that was chosen is in the table schedule, for --schedule"
    return Result(
        {"status": "failed", "message": message, "out_of_time": True}, stop.tables, inputs
    )


def report_in_time(result: Result) -> str | None:
    """No report, and a note, if the command's time is up already."""
    spent_s = max(result.summary["seconds"], time.perf_counter() - command_start())
    if spent_s < (result.inputs.typed.time_limit or math.inf):
        return report_html(result)
    result.summary["notes"].append("No time was left for the report.")
    return None


def described(command: str, result: Result, started: float) -> Result:
    """`result` with the part of the summary that every command has."""
    summary = {
        "format_version": FORMAT_VERSION,
        "command": command,
        "study": result.inputs.name,
        "status": result.status,
        "objective": None,
        **result.summary,
        "notes": list(dict.fromkeys([*result.inputs.notes, *result.summary.get("notes", ())])),
        "seconds": time.perf_counter() - started,
        "settings": {**result.inputs.settings, **result.summary.get("settings", {})},
        "versions": versions(),
    }
    if isinstance(case := result.inputs.case, Case) and case.isolated_load_mw:
        summary["isolated_load_mw"] = case.isolated_load_mw
    return replace(result, summary=plain(summary | {"command": command}))


def report_html(result: Result) -> str:
    from analysis.report import page_of
    from analysis.report.rendering import render

    return render(page_of(result), result.summary)


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found
